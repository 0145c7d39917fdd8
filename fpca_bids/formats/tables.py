"""The one reader of tables that people edit: events, confounds, participants, atlas labels."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.limits import MAX_TABLE_BYTES
from fpca_bids.formats.names import natural_order
from fpca_bids.formats.text import read_text

_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null"})
_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_TITLE_ROWS = 20
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
# XCP-D's multiverse layout ends every header with the hash of its settings.
_HASH = re.compile(r"_hash-[0-9a-f]{8}(\+[0-9a-f]{8})*$")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)

_Row = tuple[int, list[str]]


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or one of the usual spellings of n/a."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell.replace("−", "-")) is not None


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join the first `limit` items for a message, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest if texts else "none"


def _key(header: str) -> str:
    """Reduce a header to the form in which headers are compared."""
    return re.sub(r"[\s_-]+", "", _HASH.sub("", header).casefold())


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Find the marks that some cell proves to be decimal: 0,5 does, and 1,500 does not."""
    return {
        mark
        for cell in cells
        for mark in ".,"
        if mark in cell and is_number(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
    }


@dataclass(frozen=True)
class Table:
    """A table whose cells are trimmed text.

    Columns are found regardless of case, spaces, `_` and `-`.
    """

    path: Path
    columns: tuple[str, ...]
    """The headers as the file spells them."""
    packed: tuple[str, ...]
    """Each column's cells, joined by NUL, which no text holds: a quarter of their memory apart."""
    lines: tuple[int, ...]
    """The line of the file that each row is on."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return _key(column) in self._positions

    @property
    def rows(self) -> tuple[tuple[str, ...], ...]:
        """All cells, row by row. Each use unpacks them anew."""
        return tuple(zip(*map(self._cells, range(len(self.columns))), strict=True))

    def spelling(self, column: str) -> str:
        """Return the header that `column` stands for, as the file spells it."""
        return self.columns[self._position(column)]

    def text(self, column: str) -> tuple[str, ...]:
        """Return the cells of a column. `is_missing` tells which stand for n/a."""
        return self._cells(self._position(column))

    def matching(self, pattern: str) -> list[str]:
        """List the headers that match a glob, in natural order."""
        names = {name: re.sub(r"[\s-]+", "_", name.casefold()) for name in self.columns}
        glob = pattern.casefold()
        found = [
            name for name in names if fnmatchcase(names[name], glob) or fnmatchcase(name, pattern)
        ]
        return sorted(found, key=lambda name: natural_order(names[name]))

    def numbers(self, column: str, rows: Sequence[int] | None = None) -> np.ndarray:
        """Parse a column, or only its `rows`, as (rows,) float64 with NaN for n/a."""
        cells = self.text(column)
        values = np.full(len(self), np.nan)
        for row in range(len(self)) if rows is None else rows:
            cell = cells[row]
            if is_missing(cell):
                continue
            if is_number(cell):
                self._check_decimal_mark(cells, row, column)
                values[row] = float(cell.replace(",", ".").replace("−", "-"))
            if not np.isfinite(values[row]):
                raise DataError(
                    f"Line {self.lines[row]} has {cell[:60]!r} in the column {column!r}, "
                    "which is not a number.",
                    "Write a plain number such as 1234.5, or n/a.",
                    self.path,
                )
        return values if rows is None else values[list(rows)]

    def _cells(self, position: int) -> tuple[str, ...]:
        """Unpack one column."""
        return tuple(self.packed[position].split("\0")) if self.lines else ()

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        """The positions of the columns, by `_key`."""
        positions: dict[str, list[int]] = {}
        for position, header in enumerate(self.columns):
            positions.setdefault(_key(header), []).append(position)
        return positions

    def _position(self, column: str) -> int:
        """Find the one column of this name. An exact spelling wins."""
        alike = self._positions.get(_key(column), [])
        found = [position for position in alike if self.columns[position] == column] or alike
        if not found:
            raise DataError(
                f"There is no column {column!r}.",
                f"The columns are {listing(self.columns)}.",
                self.path,
            )
        if len(found) > 1:
            raise DataError(
                f"{len(found)} columns are called {column!r}.", "Rename all but one.", self.path
            )
        return found[0]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table proves to be in use."""
        return _decimal_marks(cell for row in self.rows for cell in row)

    @cached_property
    def _has_commas(self) -> bool:
        """Whether any cell holds a comma."""
        return any("," in cells for cells in self.packed)

    def _check_decimal_mark(self, cells: tuple[str, ...], row: int, column: str) -> None:
        """Refuse a cell whose mark could separate thousands.

        1,500 needs proof that the comma is decimal; 1.500 only needs no proof to the contrary.
        """
        cell = cells[row]
        if not (_MAYBE_THOUSANDS.fullmatch(cell) and self._has_commas):
            return
        marks = self._marks if len(self._marks) < 2 else _decimal_marks(cells)
        if ("," in cell) != (marks == {","}):
            raise DataError(
                f"Line {self.lines[row]} has {cell!r} in the column {column!r}, where the mark "
                "could separate decimals or thousands.",
                "Write all numbers with a decimal point and no thousands separator.",
                self.path,
            )


def read_table(path: Path, expected: Sequence[str] = (), *, keep_unnamed: bool = False) -> Table:
    """Read a table with a header row, skipping title rows above it and blank rows.

    `expected` names the columns that must be present. They also mark the header row.
    Columns without a header are dropped, unless `keep_unnamed`.
    """
    text, notes = read_text(path, MAX_TABLE_BYTES)
    text = _INVISIBLE.sub("", text).replace("\xa0", " ")
    separator, header_line = _find_header(text, expected, path)
    (_, header), *body = (row for row in _split(text, separator, path) if row[0] >= header_line)
    body = [row for row in body if not _is_aside(row[1], header)]
    for line, cells in body:
        if len(cells) > len(header):
            raise DataError(
                f"Line {line} has {len(cells)} cells, but the header has {len(header)}.",
                "Give every column a header, and separate cells by single tabs.",
                path,
            )
    named = [position for position, name in enumerate(header) if name or keep_unnamed]
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    return Table(
        path,
        columns=tuple(_HASH.sub("", header[position]) for position in named),
        packed=tuple("\0".join([cells[position] for cells in padded]) for position in named),
        lines=tuple(line for line, _ in body),
        notes=notes,
    )


def _is_aside(cells: list[str], header: list[str]) -> bool:
    """Whether a row is a comment, or the header again where two files were joined."""
    return cells == header or (len(cells) == 1 < len(header) and cells[0].startswith("# "))


def _rows(text: str, separator: str, *, quoted: bool) -> Iterator[_Row]:
    """Yield the line number and cells of each row that holds anything, less trailing blanks."""
    reader = csv.reader(
        io.StringIO(text),
        delimiter=separator,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )
    for row in reader:
        if separator == "\t" and any("\n" in cell and "\t" in cell for cell in row):
            raise csv.Error("two stray quotes enclose whole rows")
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _split(text: str, separator: str, path: Path, limit: int | None = None) -> list[_Row]:
    """Split the first `limit` rows into cells, honouring quotes where they are well formed."""
    try:
        return list(islice(_rows(text, separator, quoted=True), limit))
    except csv.Error:
        pass  # Quotes that do not enclose whole cells are part of the text.
    try:
        return list(islice(_rows(text, separator, quoted=False), limit))
    except csv.Error as error:
        raise DataError(
            f"The file is not a table ({error}).", "Save it as tab-separated text.", path
        ) from None


def _find_header(text: str, expected: Sequence[str], path: Path) -> tuple[str, int]:
    """Find the separator, and the line of the header."""
    starts = {mark: _split(text, mark, path, _MAX_TITLE_ROWS) for mark in _SEPARATORS}
    if not starts["\t"]:
        raise DataError("The table is empty.", "Restore it from its source.", path)
    wanted = {_key(column) for column in expected}
    for separator, rows in starts.items():
        for line, cells in rows:
            if wanted and wanted <= {_key(cell) for cell in cells}:
                return separator, line
    separator, (line, cells) = _widest_start(starts)
    if wanted:
        absent = [name for name in expected if _key(name) not in map(_key, cells)]
        raise DataError(
            f"The table has no column {listing(map(repr, absent))}; "
            f"its header reads {listing(repr(cell[:40]) for cell in cells)}.",
            "Name the columns in the first row, separated by tabs.",
            path,
        )
    return separator, line


def _widest_start(starts: dict[str, list[_Row]]) -> tuple[str, _Row]:
    """Take for the header the first row that is as wide as those below it."""
    for separator in _SEPARATORS[:3]:
        rows = starts[separator]
        widths = sorted(len(cells) for _, cells in rows)
        usual = max(widths[len(widths) // 2], len(rows[-1][1])) if rows else 0
        first = next((row for row in rows if len(row[1]) >= usual > 1), None)
        # A header is not all numbers: those are one column with decimal commas.
        if first and not all(map(is_number, first[1])):
            return separator, first
    return "\t", starts["\t"][0]
