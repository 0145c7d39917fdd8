"""Maps over regions: tables with the column `region`, then a column per map."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Geometry, region_geometry
from fpca_bids.formats.number_tables import column_numbers
from fpca_bids.formats.tables import read_table

REGION = "region"
_GUARDED = re.compile(r"'+[=+@-]")


def is_table(path: Path) -> bool:
    """Tell whether a file is a table and no image."""
    return path.suffix == ".tsv"


def unguarded(name: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a name such as =1+1."""
    return name[1:] if _GUARDED.match(name) else name


def read_region_map(path: Path, space: str | None = None) -> tuple[np.ndarray, Geometry]:
    """Read maps over regions as (regions, k) float32, with the regions' geometry."""
    table = read_table(path, [REGION])
    names = [unguarded(name) for name in table.text(REGION)]
    has_commas, first = any("," in column for column in table.packed), table.spelling(REGION)
    maps = [column_numbers(table, name, has_commas) for name in table.columns if name != first]
    if not maps or not names or len(set(names)) < len(names):
        raise DataError(
            "The table has no values, or lists a region twice.",
            "Give each region one row: its name, then its value.",
            path,
        )
    return np.array(maps, dtype=np.float32).T, region_geometry(names, space)


def all_regions(geometries: Iterable[Geometry], space: str | None = None) -> Geometry:
    """Join the regions of several tables by name, in the order in which they first appear."""
    names: list[str] = []
    for geometry in geometries:
        matched = set(_rows(geometry.regions, names))
        names += [name for row, name in enumerate(geometry.regions) if row not in matched]
    return region_geometry(names, space)


def by_name(values: np.ndarray, names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """Reorder rows (len(names), ...) into (len(wanted), ...), with 0 for a region not there."""
    return np.concatenate([values, np.zeros_like(values[:1])])[_rows(names, wanted)]


def _rows(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Find each wanted region among `names`, or give -1.

    Failing an exact match, case and separators do not count: R writes Left.Putamen.
    """
    exact, taken = {name: row for row, name in enumerate(names)}, set(wanted)
    loose = {_key(name): row for name, row in exact.items() if name not in taken}
    return [exact[name] if name in exact else loose.pop(_key(name), -1) for name in wanted]


def _key(name: str) -> str:
    """Reduce a region's name to the form in which two spellings of it are equal."""
    return re.sub(r"[\s._-]+", " ", name.casefold())
