"""The names of an atlas's regions, from the label file itself or from its table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.templates import cache_folder, find_cached, name_parts
from fpca_bids.config.faults import DataError
from fpca_bids.formats import cifti, gifti
from fpca_bids.formats.images import read_header, read_maps
from fpca_bids.formats.remembered import remembered
from fpca_bids.formats.tables import Table, listing, read_table

_NO_REGION = re.compile(
    r"|\?+|0|bg|air|none|null|empty|.*(background|unknown|unlabel|undefined|unassigned|unclassified"
    r"|outside|medial.?wall|(no|clear).?label|no[nt].?brain).*",
    re.IGNORECASE,
)
_DEEPEST = 4
"""Folders between a file and its data set's root, as in sub-01/ses-1/anat."""


@dataclass(frozen=True)
class RegionNames:
    """Names by label number, the table that they came from, and doubts about them."""

    names: dict[int, str]
    path: Path | None = None
    notes: tuple[str, ...] = ()


@remembered(max_bytes=2**40)
def stored_labels(path: Path) -> frozenset[int]:
    """Find the region numbers that a label file holds, on its own grid."""
    values = read_maps([path])[0].ravel(order="K")
    return frozenset(map(int, np.unique(np.rint(values[np.isfinite(values) & (values > 0.5)]))))


def read_names(path: Path) -> RegionNames:
    """Read the region names from the file itself, else from its table."""
    names: dict[int, str] = {}
    if gifti.is_gifti(path):
        names = gifti.read_label_names(path)
    elif path.name.endswith(".dlabel.nii") and read_header([path]).geometry.form == "cifti":
        names = cifti.read_label_names(path)
    beside = None if names else _find_table(path)
    if beside is None:
        return RegionNames(names)
    table = read_table(beside, ("index",))
    for line, key, name in zip(table.lines, table.numbers("index"), _names(table), strict=True):
        if not key.is_integer() or int(key) in names:
            raise DataError(
                f"The index on line {line} is missing, repeated or not a whole number.",
                "Give each region one row, with its number in the image.",
                beside,
            )
        names[int(key)] = name
    matched = _matched(names, stored_labels(path), beside)
    # One table can serve both hemispheres' files.
    absent = () if gifti.is_gifti(path) else _absent(matched.names, stored_labels(path), beside)
    return replace(matched, notes=(*matched.notes, *absent))


def _matched(names: dict[int, str], labels: frozenset[int], table: Path) -> RegionNames:
    """Match a table's numbers with the image's `labels`, and warn where they may not agree."""
    notes = []
    if not _NO_REGION.fullmatch(names.get(0, "")):
        # FSL numbers n regions 0 to n - 1 in its tables and 1 to n in its images. So does
        # TemplateFlow's HOCPAL, which read literally would swap left and right.
        if max(labels, default=0) == max(names) + 1:
            names = {key + 1: name for key, name in names.items()}
        else:
            notes.append(
                f"{table.name} gives index 0, which in the image means no region, the name "
                f"{names[0]!r}. The numbers are taken as written, so every name may be off by one. "
                "If the table counts from 0, add 1 to each index; otherwise delete that row."
            )
    if unlisted := sorted(labels - names.keys()):
        notes.append(
            f"{table.name} has no row for the image's labels {listing(unlisted)}. Check that it is "
            "this atlas's table, and add them."
        )
    return RegionNames(names, table, tuple(notes))


def _absent(names: dict[int, str], labels: frozenset[int], table: Path) -> Iterator[str]:
    """Warn of rows without a region, in a table that was numbered for one atlas.

    A general table, such as FreeSurfer's, has gaps in its numbers and rows to spare.
    """
    listed = sorted(key for key in names if key > 0)
    absent = [key for key in listed if key not in labels]
    if not absent or listed != list(range(1, len(listed) + 1)) or not labels.issubset(listed):
        return
    shift = " If the image counts its regions from 0, add 1 to its labels."
    yield (
        f"{table.name} lists {len(listed)} regions, but the image lacks "
        f"{listing(f'{names[key]} ({key})' for key in absent)}. Check that it is this atlas's "
        f"table and, if so, delete those rows.{shift if absent == listed[-1:] else ''}"
    )


def _names(table: Table) -> list[str]:
    """Read a table's region names, each on one line. NA is a name: the nucleus accumbens."""
    # XCP-D's atlases say label where BIDS says name.
    column = "label" if "label" in table and "name" not in table else "name"
    return ["" if cell.lower() == "n/a" else " ".join(cell.split()) for cell in table.text(column)]


def _find_table(path: Path) -> Path | None:
    """Find the TSV of the same name or, as in BIDS, the nearest that only lacks entities."""
    stem = path.name.partition(".nii")[0].partition(".gii")[0]
    if (twin := path.with_name(f"{stem}.tsv")).is_file():
        return twin
    suffix = path.name.partition(".")[0].rpartition("_")[2]
    # Tables are inherited from the folders above, but only within a data set.
    above = path.absolute().parents[:_DEEPEST]
    top = next((n for n, up in enumerate(above) if (up / "dataset_description.json").exists()), 0)
    for folder in above[: top + 1]:
        tables = [
            table
            for table in sorted(folder.glob("*.tsv"))
            if table.stem.rpartition("_")[2] == suffix
            and name_parts(table) <= name_parts(path)
            and table.is_file()
            and table.stat().st_size
        ]
        if tables:
            return max(tables, key=lambda table: len(name_parts(table)))
    # Only one of the MNI templates carries the names of the Harvard-Oxford atlases.
    atlas = [part for part in name_parts(path) if part.startswith("atlas-HO")]
    if atlas and path.is_relative_to(cache_folder()):
        return next(iter(find_cached("MNI152NLin6Asym", "_dseg.tsv", *atlas)), None)
    return None
