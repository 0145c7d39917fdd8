"""Reading tables of region time series: a column per region and a row per volume or frame."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.number_tables import column_numbers, is_numeral, read_tidy, tidied
from fpca_bids.formats.region_maps import unguarded
from fpca_bids.formats.remembered import remembered
from fpca_bids.formats.tables import Table, is_missing, is_number, listing, read_table

Role = Literal["start", "end", "duration", "time", "index"]

# Headers of columns that are no region, in lower case and without punctuation or unit.
_ROLES: dict[Role, str] = {
    "start": "(frame|t)?(times?)?start(time)?",
    "end": "(frame|t)?(times?)?end(time)?",
    "duration": "(frame)?(duration|dur|length)",
    "time": "(frame|scan)?(mid)?times?(mid|stamp)?|framemid|midframe|onsets?|seconds|minutes",
    "index": r"(volume|vol|frame|scan|row|sample|timepoint)(index|number|nr|no)?|index|unnamed\d*",
}
_UNIT = "(?:in)?(?P<unit>s|secs?|seconds|ms|mins?|minutes)?"
_REGION_HEADERS = re.compile(r"(regions?|roi|parcel|node|label|name|structure|index|unnamed\d*)*")
_ONE_PER_COLUMN = "Save it with a column per region, named in the first row, and a row per volume."
# No fMRI signal rises so many times in a row, and no tracer along an exact line.
_LONGEST_RISE = 20
_ROUNDED_STEP = 0.02


@dataclass(frozen=True, eq=False)
class Clock:
    """A column that times or counts the rows."""

    header: str
    role: Role
    values: np.ndarray
    """(rows,), in seconds if the header names another unit."""


@dataclass(frozen=True, eq=False)
class RegionTable:
    """The series of named regions."""

    names: tuple[str, ...]
    values: np.ndarray
    """(regions, rows) float64, NaN for n/a."""
    clocks: tuple[Clock, ...] = ()
    notes: tuple[str, ...] = ()

    def clock(self, role: Role) -> np.ndarray | None:
        """Give the first column (rows,) with this role, if there is one."""
        return next((clock.values for clock in self.clocks if clock.role == role), None)


@dataclass(frozen=True, eq=False)
class _Columns:
    """A table's columns of numbers, before clocks are told from regions."""

    headers: Sequence[str]
    """Empty for a column that has none."""
    names: Sequence[str]
    """What messages call them."""
    units: Sequence[str]
    values: np.ndarray
    """(columns, rows)."""
    notes: Sequence[str]


@remembered(max_bytes=32_000_000)
def read_region_table(path: Path) -> RegionTable:
    """Read region series, setting aside the columns that hold times, row numbers or a label."""
    columns = _tidy_columns(path) or _any_columns(path)
    rising = map(bool, np.diff(columns.values).min(axis=1, initial=np.inf) > 0)
    regions, clocks, notes = {}, [], [*columns.notes]
    for header, name, unit, values, rises in zip(
        columns.headers, columns.names, columns.units, columns.values, rising, strict=True
    ):
        if clock := _as_clock(header, unit, values, rises, path):
            clocks.append(clock)
            if not _role(header) and _plain(header) not in ("", "t"):
                notes.append(
                    f"The column {name!r} rises like a clock and is not taken for a region."
                )
        elif header:
            regions[unguarded(header)] = values
        else:
            raise DataError(f"Column {name} has values but no header.", _ONE_PER_COLUMN, path)
    if not regions:
        cause = f"None of the columns ({listing(columns.names)}) holds a region's series."
        raise DataError(cause, _ONE_PER_COLUMN, path)
    series = np.array([*regions.values()])
    series.flags.writeable = False
    return RegionTable(tuple(regions), series, tuple(clocks), tuple(notes))


def _tidy_columns(path: Path) -> _Columns | None:
    """Read a table as programs write it, or give None if it needs `_any_columns`."""
    if (tidy := read_tidy(path)) is None:
        return None
    headers, values, notes = tidy
    if _REGION_HEADERS.fullmatch(_plain(headers[0])):  # It may have a row per region.
        return None
    return _Columns(headers, headers, [""] * len(headers), values, notes)


def _any_columns(path: Path) -> _Columns:
    """Read a table in any layout and notation, without its empty columns and those of labels."""
    table, units = tidied(_upright(read_table(path, keep_unnamed=True)))
    _check_header(table)
    headers = table.columns
    names = tuple(header or f"number {n}" for n, header in enumerate(headers, 1))
    table = replace(table, columns=names)
    has_commas = any("," in column for column in table.packed)
    kept, notes = {}, [*table.notes, *_layout_notes(table)]
    for n, name in enumerate(names):
        cells = table.text(name)
        if len(set(cells)) == 1 and not (is_number(cells[0]) or is_missing(cells[0])):
            notes.append(f"The column {name!r} holds a label and is not taken for a region.")
        elif headers[n] or not all(map(is_missing, cells)):
            kept[n] = column_numbers(table, name, has_commas)
    if not kept:
        raise DataError(
            f"None of the columns ({listing(names)}) holds numbers.", _ONE_PER_COLUMN, path
        )
    headers, names, units = (tuple(each[n] for n in kept) for each in (headers, names, units))
    return _Columns(headers, names, units, np.array([*kept.values()]), notes)


def _upright(table: Table) -> Table:
    """Transpose a table that has a row per region, as the names in its first column show."""
    if not len(table):
        raise DataError("The table has a header but no rows.", _ONE_PER_COLUMN, table.path)
    corner, names = _plain(table.columns[0]), table.packed[0].split("\0")
    words = [name for name in names if not (is_numeral(name) or is_missing(name))]
    named = 2 * len(words) > len(names) and len(set(names)) > 1
    # Regions can be numbered too, but then only a header such as "roi" tells.
    labelled = bool(_REGION_HEADERS.fullmatch(corner)) and corner and not _role(corner)
    if not (named or (labelled and len(table.columns) > 2 and not _is_series(names))):
        return table
    if len(set(names)) < len(names):
        raise DataError(
            f"The first column repeats names such as {names[0]!r}, as in a table in long format.",
            _ONE_PER_COLUMN,
            table.path,
        )
    if not _REGION_HEADERS.fullmatch(corner):
        raise DataError(
            f"The first column holds text such as {words[0]!r}: the table seems to have a row "
            "per region.",
            f"{_ONE_PER_COLUMN} Or head the first column 'region', to have it transposed.",
            table.path,
        )
    packed = tuple("\0".join(row[1:]) for row in table.rows)
    note = f"{table.path.name} has a row per region and was transposed."
    lines = (table.lines[0],) * (len(table.columns) - 1)
    return Table(table.path, tuple(names), packed, lines, (*table.notes, note))


def _is_series(cells: list[str]) -> bool:
    """Tell measured values from region numbers, which are whole and distinct."""
    return not all(map(str.isdecimal, cells)) or len(set(cells)) < len(cells)


def _check_header(table: Table) -> None:
    """Refuse a first row that holds data, and two regions of one name."""
    names = [name for name in table.columns if name]
    if names and all(is_number(name) or is_missing(name) for name in names):
        numbers = [
            float(name.replace(",", ".").replace("−", "-")) for name in filter(is_number, names)
        ]
        # Atlas labels are whole numbers in rising order.
        if len(numbers) < len(names) or any(np.mod(numbers, 1)) or any(np.diff(numbers) <= 0):
            raise DataError(
                f"The first row holds numbers ({listing(names, limit=3)}) and no region names: "
                "the header is missing, or the table has a row per region.",
                _ONE_PER_COLUMN,
                table.path,
            )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"Several columns are called {listing(map(repr, twice))}.",
            "Regions are matched by name, so give each its own.",
            table.path,
        )


def _layout_notes(table: Table) -> list[str]:
    """Warn of layouts that can be read in two ways."""
    notes = []
    numbered = sum(map(is_number, table.columns))
    if numbered > len(table) and numbered >= len(table.columns) - 1:
        notes.append(
            f"The columns have numbers for names, and were read as {numbered} regions with "
            f"{len(table)} volumes. If the table has a row per region, transpose it."
        )
    # With one column, even a blank line below the header is as likely an empty cell.
    lines = (1, *table.lines) if len(table.columns) == 1 else table.lines
    steps = np.diff(lines)
    if len(steps) and (gaps := np.flatnonzero(steps > max(steps.min(), 1))).size:
        notes.append(
            f"The line after line {listing(np.take(lines, gaps), limit=3)} holds no values "
            "and was skipped. If it stands for a censored volume, fill it with n/a."
        )
    return notes


def _plain(header: str) -> str:
    """Reduce a header to its lower-case letters and digits."""
    return re.sub(r"[\W_]+", "", header.casefold())


@lru_cache(maxsize=4096)
def _role(header: str) -> tuple[Role, float] | None:
    """Tell what a column's header says that it holds, and the seconds in its unit."""
    for role, pattern in _ROLES.items():
        if match := re.fullmatch(f"(?:{pattern}){_UNIT}", _plain(header)):
            unit = match["unit"] or "s"
            return role, 60.0 if unit.startswith("min") else 0.001 if unit == "ms" else 1.0
    return None


def _as_clock(header: str, unit: str, values: np.ndarray, rises: bool, path: Path) -> Clock | None:
    """Recognise a column of times or row numbers, by its header or else by its even steps."""
    if named := _role(f"{header} {unit}") or _role(header):
        role, seconds = named
        if not (rises or role == "duration") or np.isnan(values).any():
            raise DataError(
                f"The column {header!r} is named like a time or index, but does not increase "
                "from each row to the next.",
                "Keep one run in each table, in order. If the column is a region, rename it.",
                path,
            )
        return Clock(header, role, values * seconds)
    if not rises:
        return None
    steps = np.diff(values)
    even = len(steps) > 2 and np.ptp(steps) <= 2 * _ROUNDED_STEP * steps.mean()
    # A tracer can accumulate throughout a scan, but hardly ever in steps that repeat exactly.
    regular = len(steps) >= _LONGEST_RISE and np.isclose(steps, steps.min()).mean() > 0.5
    if even or regular or _plain(header) in ("", "t"):
        return Clock(header, "index", values)
    return None
