"""One acquisition, with everything known about it before its voxels are read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fpca_bids.formats.geometry import Form, Geometry, region_geometry
from fpca_bids.formats.images import read_header


@dataclass(frozen=True)
class Timing:
    """When each stored volume was acquired, in seconds on the clock of the events."""

    times: np.ndarray
    """(volumes,) increasing. Mid-frame times for PET."""
    repetition_time: float | None = None
    """None when the volumes are unevenly spaced, and for PET."""
    slice_offsets: np.ndarray | None = None
    """(slices,) to add to `times`, by slice index. None once corrected or resampled."""
    slice_axis: int = 2
    durations: np.ndarray | None = None
    """(volumes,) PET frame lengths."""
    time_zero: float = 0.0
    """Where PET's TimeZero lies among `times`."""


@dataclass(frozen=True)
class Run:
    """A BOLD or PET image or region table, and its companion files."""

    images: tuple[Path, ...]
    """One NIfTI, CIFTI or TSV file, or a GIFTI file per hemisphere, left first."""
    form: Form
    """Of what is analysed: "regions" also for an image that is averaged within an atlas."""
    entities: dict[str, str]
    """Short names and values as the file name has them, in order, without desc and hemi."""
    suffix: Literal["bold", "pet"]
    timing: Timing
    preprocessed: bool
    metadata: dict[str, Any] = field(default_factory=dict)
    """The image's sidecars, merged by inheritance."""
    events: Path | None = None
    why_no_events: str = ""
    """The cause and the remedy, where there is an events file that cannot be used."""
    confounds: Path | None = None
    brain_mask: Path | None = None
    grey_matter: Path | None = None
    """The subject's probability map in the image's space, on any grid."""
    notes: tuple[str, ...] = ()
    """Warnings for the console and the report, as whole sentences."""
    respelled: dict[str, str] = field(default_factory=dict)
    """Conditions to rename, since other runs spell them otherwise."""
    repeat_conditions: tuple[tuple[str, ...], ...] = ()
    """The conditions of each of the person's runs of this task, for contrasts that span runs."""
    dynamic_pet: bool = False
    """Whether the frames follow a tracer's kinetics, which the defaults then keep."""
    censored: tuple[int, ...] = ()
    """Stored volumes that are no data: interpolated by XCP-D, or n/a in every region."""
    regions: tuple[str, ...] = ()
    """The names of the regions, in order; empty where voxels or vertices are analysed."""
    atlas: str | Path | None = None
    """What --atlas gave, if the image is averaged within its regions."""
    atlas_files: tuple[Path, ...] = ()

    @property
    def needs_meshes(self) -> bool:
        """Whether it has vertices, whose neighbours only a mesh tells."""
        return self.form in ("gifti", "cifti")

    def geometry(self) -> Geometry:
        """Describe the points that are analysed, from the header alone."""
        space = self.entities.get("space")
        if self.regions:
            return region_geometry(self.regions, space)
        return read_header(self.images, space).geometry

    @property
    def subject(self) -> str:
        """The subject's label, without `sub-`."""
        return self.entities["sub"]

    @property
    def name(self) -> str:
        """The entities as a file name stem, unique among the runs of a study."""
        return "_".join(f"{key}-{value}" for key, value in self.entities.items())
