"""Atlases: a region number for each point of the data, and the regions' names."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.overlays import placement_notes
from fpca_bids.anatomy.region_names import read_names, stored_labels
from fpca_bids.anatomy.templates import (
    ATLAS_SPACES,
    find_cached,
    find_published,
    is_adult_mni,
    is_atlas,
    missing_template,
    surface_template,
)
from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.formats import gifti
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing

_LEFT, _RIGHT = {"left", "lh", "l"}, {"right", "rh", "r"}
_HEMISPHERE_X = {"L": -30.0, "R": 30.0}
_LARGEST_LABEL = 2**24
"""Beyond it, float32 cannot tell neighbouring whole numbers apart."""


@dataclass(frozen=True, eq=False)
class Atlas:
    """A label image on the data's points, with the names of its regions."""

    labels: np.ndarray
    """(n_points,) int, 0 outside every region."""
    names: dict[int, str]
    """Of each region that has a point, in order of number."""
    sources: tuple[Path, ...]
    notes: tuple[str, ...] = ()
    """Warnings of regions that are lost, or may be misplaced or misnamed."""

    def find(self, region: str | int) -> int:
        """Return the number of a region given by name (in any case, if that is clear) or number."""
        text = str(region).strip()
        found = [key for key, name in self.names.items() if name == text]
        found = found or [k for k, name in self.names.items() if name.casefold() == text.casefold()]
        if not found and text.isdecimal() and int(text) in self.names:
            return int(text)
        if len(found) > 1:
            raise UsageError(
                f"The regions {listing(found)} are all called {text!r}.",
                "Give the number of the one that you mean.",
                self.sources[0],
            )
        if not found:
            raise NotFoundError(
                f"The atlas has no region {text!r} within the data.",
                self._suggest(text.casefold()),
                self.sources[0],
            )
        return found[0]

    def _suggest(self, text: str) -> str:
        """Word a remedy that lists the names nearest to `text`."""
        names = {name.casefold(): name for name in self.names.values()}
        near = [name for name in names if text in name] or difflib.get_close_matches(text, names, 5)
        if near:
            return f"The nearest names are {listing(names[name] for name in near)}."
        return f"Its regions are {listing(f'{name} ({key})' for key, name in self.names.items())}."


def read_atlas(spec: str | Path, geometry: Geometry) -> Atlas:
    """Read a label file, or a TemplateFlow atlas named like `HOCPAL:th25`, onto `geometry`."""
    path = Path(spec)
    is_file = path.is_file() or len(path.parts) > 1 or {".nii", ".gii"} & set(path.suffixes)
    files = gifti.with_other_hemisphere(path if is_file else _find_by_name(str(spec), geometry))
    if len(files) == 2 and len(geometry.surfaces) == 1:
        files = (files["LR".index(geometry.surfaces[0].hemisphere)],)
    labels = _whole_numbers(read_onto(files, geometry), files[0])
    tables = [read_names(file) for file in files]
    names = dict(tables[0].names)
    if len(files) == 2:
        _add_right_hemisphere(labels, names, tables[1].names, geometry)
    present = [int(key) for key in np.unique(labels) if key]
    if not present:
        raise DataError(
            "No region of the atlas overlaps the data.",
            "Check that the atlas is not empty and is in the same space as the data.",
            files[0],
        )
    sources = dict.fromkeys([*files, *(table.path for table in tables if table.path)])
    notes = [*placement_notes(files, geometry), *(note for each in tables for note in each.notes)]
    notes += _lost_regions(files[0], present, names)
    named = {key: names.get(key) or f"label-{key}" for key in present}
    notes += _swapped_sides(files[0], labels, named, geometry)
    return Atlas(labels, named, tuple(sources), tuple(notes))


def _lost_regions(path: Path, present: list[int], names: dict[int, str]) -> Iterator[str]:
    """Name the regions of a label volume that hold none of the data's voxels."""
    is_volume = not gifti.is_gifti(path) and read_header([path]).geometry.form == "volume"
    if lost := sorted(stored_labels(path).difference(present)) if is_volume else []:
        called = (names.get(key) or f"label-{key}" for key in lost)
        yield (
            f"Regions of {path.name} are lost on the data's grid, being too small "
            f"for its voxels or outside it: {listing(called)}. "
            "If they matter, use data on a finer or wider grid."
        )


def _swapped_sides(
    path: Path, labels: np.ndarray, names: dict[int, str], geometry: Geometry
) -> Iterator[str]:
    """Warn if the regions named left lie, on average, to the right of those named right."""
    words = {key: set(re.split(r"[\W_]+", name.casefold())) for key, name in names.items()}
    sides = [[key for key in names if words[key] & marks] for marks in (_LEFT, _RIGHT)]
    if not all(sides):
        return
    x = np.zeros(geometry.n_points)
    for part in geometry.surfaces:
        x[part.points] = _HEMISPHERE_X[part.hemisphere]
    if geometry.volume:
        x[geometry.volume.points] = geometry.volume.coordinates()[:, 0]
    left, right = (x[np.isin(labels, keys)].mean() for keys in sides)
    if left > right:
        yield (
            f"The regions of {path.name} that are named left lie on the right, and the reverse. "
            "Check the orientation of the atlas and of the data, and the table's numbers."
        )


def _whole_numbers(values: np.ndarray, path: Path) -> np.ndarray:
    """Round labels to int32. NaN and negative numbers, such as FreeSurfer's -1, become 0."""
    values = np.where(values > 0, values, 0)
    # A scale factor in the header leaves whole numbers slightly off.
    if values.max() > _LARGEST_LABEL or np.abs(values - np.rint(values)).max() > 0.02:
        raise DataError(
            f"The atlas holds values that are not whole numbers up to {_LARGEST_LABEL:,}.",
            "Give a label image, not probabilities; resample labels by nearest neighbour only.",
            path,
        )
    return np.rint(values).astype(np.int32)


def _add_right_hemisphere(
    labels: np.ndarray, names: dict[int, str], right_names: dict[int, str], geometry: Geometry
) -> None:
    """Merge the right hemisphere's regions into `labels` and `names`, in place.

    If the sides give one number two names, the right's numbers follow the left's.
    """
    left, right = (labels[part.points] for part in geometry.surfaces)
    shared = np.intersect1d(left[left > 0], right).tolist()
    clash = any(names.get(key) != right_names.get(key) for key in shared)
    shift = int(left.max()) if clash else 0
    labels[geometry.surfaces[1].points] = np.where(right > 0, right + shift, 0)
    for key in np.unique(right[right > 0]).tolist():
        names[key + shift] = right_names.get(key, "")


def _find_by_name(spec: str, geometry: Geometry) -> Path:
    """Find the file of a named atlas in the TemplateFlow cache."""
    for template, ending, parts in _places(spec, geometry):
        cached = [path for path in find_cached(template, ending, *parts) if is_atlas(path, spec)]
        variants = {_variant(path) for path in cached}
        if len(variants) > 1:
            raise UsageError(
                f"The atlas {spec!r} comes in several variants.",
                f"Name one of {listing(sorted(variants))}.",
            )
        if cached:
            return cached[0]  # res-01, the finest, sorts first.
    raise _not_cached(spec, geometry)


def _not_cached(spec: str, geometry: Geometry) -> NotFoundError:
    """Make the error for a named atlas, advising a download only where one would help."""
    for template, ending, parts in _places(spec, geometry):
        if any(is_atlas(path, spec) for path in find_published(template, ending, *parts)):
            usual = template in ATLAS_SPACES
            space = "" if usual or template == "fsaverage" else f" --space {template}"
            what = f"atlas {spec!r} for these data"
            return missing_template(what, "give a file", f"--atlas {spec}{space}")
    files = [*find_published("", "_dseg.nii.gz"), *find_published("", "_dseg.label.gii")]
    spaces = sorted({path.parts[0].removeprefix("tpl-") for path in files if is_atlas(path, spec)})
    if spaces:
        return NotFoundError(
            f"TemplateFlow has the atlas {spec!r} for {listing(spaces)}, but not for these data.",
            "Give a label file in the data's own space, or choose other data with --space.",
        )
    names = sorted({_variant(path).partition(":")[0] for path in files if "_atlas-" in path.name})
    return NotFoundError(
        f"There is no file {spec!r}, and TemplateFlow has no atlas of that name and variant.",
        f"Give the path of a label file, or one of {listing(names, 30)}.",
    )


def _places(spec: str, geometry: Geometry) -> list[tuple[str, str, tuple[str, ...]]]:
    """List the templates to look in, each with the ending and parts that a name must have."""
    if geometry.surfaces:
        part = geometry.surfaces[0]
        if known := surface_template(geometry, part):
            return [(known[0], ".label.gii", (f"den-{known[1]}", f"hemi-{part.hemisphere}"))]
    elif geometry.space:
        others = ATLAS_SPACES if is_adult_mni(geometry.space) else ()
        return [(space, "_dseg.nii.gz", ()) for space in (geometry.space, *others)]
    raise NotFoundError(
        f"There is no file {spec!r}, and an atlas can be chosen by name only for data "
        "in a standard space.",
        "Give the path of a label file in the data's own space.",
    )


def _variant(path: Path) -> str:
    """Spell a TemplateFlow file's atlas as `--atlas` takes it, such as HOCPAL:th25."""
    entities = [part.partition("-") for part in path.name.split("_")[:-1]]
    return ":".join(value for key, _, value in entities if key in ("atlas", "seg", "scale", "desc"))
