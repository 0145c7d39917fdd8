"""Atlases: a region number for each point of the data, and the regions' names."""

import difflib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.templates import (
    ATLAS_SPACES,
    cache_folder,
    find_cached,
    is_adult_mni,
    is_atlas,
    missing_template,
    name_parts,
    surface_template,
)
from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.formats import cifti, gifti
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_header, read_maps
from fpca_bids.formats.tables import Table, listing, read_table

_NO_REGION = ("", "background", "unknown", "none", "???")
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
    tables = [_read_names(file) for file in files]
    names = dict(tables[0][0])
    if len(files) == 2:
        _add_right_hemisphere(labels, names, tables[1][0], geometry)
    present = [int(key) for key in np.unique(labels) if key]
    if not present:
        raise DataError(
            "No region of the atlas overlaps the data.",
            "Check that the atlas is not empty and is in the same space as the data.",
            files[0],
        )
    sources = dict.fromkeys([*files, *(table for _, table in tables if table)])
    return Atlas(labels, {key: names.get(key) or f"label-{key}" for key in present}, tuple(sources))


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


def _read_names(path: Path) -> tuple[dict[int, str], Path | None]:
    """Read the region names from the file itself, else from its table, which is returned too."""
    if gifti.is_gifti(path):
        names = gifti.read_label_names(path)
    elif path.name.endswith(".dlabel.nii") and read_header([path]).geometry.form == "cifti":
        names = cifti.read_label_names(path)
    else:
        names = {}
    beside = None if names else _find_table(path)
    if beside is None:
        return names, None
    table = read_table(beside, ("index",))
    for line, key, name in zip(table.lines, table.numbers("index"), _names(table), strict=True):
        if not key.is_integer() or int(key) in names:
            raise DataError(
                f"The index on line {line} is missing, repeated or not a whole number.",
                "Give each region one row, with its number in the image.",
                beside,
            )
        names[int(key)] = name
    if _counts_from_zero(names, path):
        names = {key + 1: name for key, name in names.items()}
    return names, beside


def _names(table: Table) -> list[str]:
    """Read a table's region names, each on one line. NA is a name: the nucleus accumbens."""
    # XCP-D's atlases say label where BIDS says name.
    column = "label" if "label" in table and "name" not in table else "name"
    return ["" if cell.lower() == "n/a" else " ".join(cell.split()) for cell in table.text(column)]


def _counts_from_zero(names: dict[int, str], path: Path) -> bool:
    """Whether the table numbers regions 0 to n - 1 while the image has 1 to n.

    FSL's tables do. So does TemplateFlow's HOCPAL, which read literally swaps left and right.
    """
    if names.get(0, "").casefold() in _NO_REGION:
        return False
    return bool(np.rint(np.nanmax(read_maps([path])[0])) == max(names) + 1)


def _find_table(path: Path) -> Path | None:
    """Find the TSV of the same name or, as in BIDS, the closest that only lacks entities."""
    stem = path.name.partition(".nii")[0].partition(".gii")[0]
    if (twin := path.with_name(f"{stem}.tsv")).is_file():
        return twin
    suffix = path.name.partition(".")[0].rpartition("_")[2]
    tables = [
        table
        for table in sorted(path.parent.glob("*.tsv"))
        if table.stem.rpartition("_")[2] == suffix
        and name_parts(table) <= name_parts(path)
        and table.is_file()
        and table.stat().st_size
    ]
    if not tables and path.is_relative_to(cache_folder()):
        # Only one of the MNI templates carries the names of the Harvard-Oxford atlases.
        atlas = [part for part in name_parts(path) if part.startswith("atlas-HO")]
        tables = find_cached("MNI152NLin6Asym", "_dseg.tsv", *atlas) if atlas else []
    return max(tables, key=lambda table: len(name_parts(table)), default=None)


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
    raise missing_template(f"atlas {spec!r} for these data", "give a file", f"--atlas {spec}")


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
