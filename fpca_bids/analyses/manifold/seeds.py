"""The seed of a connectivity map: regions of an atlas, mask files, or both."""

from dataclasses import dataclass
from os.path import lexists
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.atlases import Atlas, read_atlas
from fpca_bids.anatomy.overlays import read_marks
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.gifti import with_other_hemisphere
from fpca_bids.formats.text import require_file


@dataclass(frozen=True, eq=False)
class Seed:
    """The points of a seed region, with its name and the files that define it."""

    points: np.ndarray
    """(n_points,) bool."""
    name: str
    sources: tuple[Path, ...]
    notes: tuple[str, ...] = ()


def check_seed(spec: str | Path, atlas: str | Path | None) -> None:
    """Raise the faults that do not depend on a run."""
    files, labels = _split(spec)
    for path in files:
        require_file(path)
    if labels and atlas is None:
        raise UsageError(
            f"The seed {labels!r} is not a file, and there is no --atlas to find it in.",
            "Give --atlas a label file, or --seed-region a mask.",
        )


def read_seed(spec: str | Path, atlas: str | Path | None, geometry: Geometry) -> Seed:
    """Read a seed: a label of `atlas` or a mask file, or several of them joined by `+`."""
    check_seed(spec, atlas)
    files, labels = _split(spec)
    parts = [_from_file(path, geometry, files) for path in files]
    if labels and atlas is not None:
        parts.append(_from_atlas(labels, read_atlas(atlas, geometry)))
    return Seed(
        np.any([part.points for part in parts], axis=0),
        " + ".join(part.name for part in parts),
        tuple(path for part in parts for path in part.sources),
        tuple(note for part in parts for note in part.notes),
    )


def _split(spec: str | Path) -> tuple[list[Path], str]:
    """Separate the files from the labels, which stay joined since one may hold a plus sign."""
    if isinstance(spec, Path) or (_names_file(spec) and lexists(spec)):
        return [Path(spec)], ""
    parts = spec.split("+")
    files = [Path(part.strip()).absolute() for part in parts if _names_file(part)]
    return files, "+".join(part for part in parts if not _names_file(part))


def _names_file(text: str) -> bool:
    """Whether the text ends as the name of a mask file does."""
    return text.strip().lower().removesuffix(".gz").endswith((".gii", ".nii", ".label", ".mgz"))


def _from_atlas(labels: str, atlas: Atlas) -> Seed:
    """Make a seed of one label, or of several joined by `+`."""
    is_one = labels.casefold() in map(str.casefold, atlas.names.values())
    keys = [atlas.find(label) for label in ([labels] if is_one else labels.split("+"))]
    name = " + ".join(atlas.names[key] for key in keys)
    return Seed(np.isin(atlas.labels, keys), name, atlas.sources, atlas.notes)


def _from_file(path: Path, geometry: Geometry, named: list[Path]) -> Seed:
    """Make a seed of a mask's non-zero points. `named` are all the seed's files."""
    marked, notes = read_marks([path], geometry)
    if not marked.any():
        raise DataError(
            f"The seed is empty: it marks 0 of the data's {geometry.n_points:,} points.",
            "Give a mask that is not all zeros, in the same space as the data.",
            path,
        )
    values = read_onto([path], geometry)[marked]
    if not notes and np.ptp(values) > 0.01 * np.abs(values).max():
        n_levels = len(np.unique(values))
        notes.append(
            f"The seed {path.name} holds {n_levels:,} different values besides 0, and all of them "
            "count alike. If it is an atlas, give it to --atlas and a label to --seed-region."
        )
    notes += [
        f"The seed is {path.name} alone. To add {twin.name}, join the two paths with +."
        for twin in with_other_hemisphere(path)
        if twin not in named and _marks_points(twin, geometry)
    ]
    return Seed(marked, path.name, (path,), tuple(notes))


def _marks_points(path: Path, geometry: Geometry) -> bool:
    """Whether the file can be read, and marks any of the data's points."""
    try:
        return bool(np.nan_to_num(read_onto([path], geometry)).any())
    except ValueError:
        return False
