"""Tables that hold nothing but numbers: tidy ones, and what spreadsheets and editors do to them."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from fpca_bids.formats.limits import MAX_TABLE_BYTES
from fpca_bids.formats.tables import Table, is_missing, is_number
from fpca_bids.formats.text import read_text

_UNTIDY = re.compile(r"[^-+.\deE\0n/a]|-(?![\d.])", re.ASCII)
_NO_VALUE = re.compile(r"[+-]?inf(inity)?|#(div/0|value|num|ref)!", re.IGNORECASE)
_VALUE = re.compile(rf"\d[.,]\d|^({_NO_VALUE.pattern})$", re.IGNORECASE)
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_UNIT = re.compile(r"[\[(].*[\])]|-|s|secs?|seconds|ms|mins?|minutes|%|a\.?u\.?|\w+/\w+", re.I)
_WORDS = re.compile(r"(?!.*_hash-)[\w.+()/:-]+( [\w.+()/:-]+)*")


def read_tidy(path: Path) -> tuple[list[str], np.ndarray, tuple[str, ...]] | None:
    """Read distinct names over tab-separated numbers or n/a, far faster than `read_table` does.

    Gives the names, the values (columns, rows) and notes, or None for any other table.
    """
    text, notes = read_text(path, MAX_TABLE_BYTES)
    first, *lines = text.removesuffix("\n").split("\n")
    names = first.split("\t")
    if not (lines and all(lines) and 1 < len(names) == len(set(names))):
        return None
    if any(is_number(name) or is_missing(name) or not _WORDS.fullmatch(name) for name in names):
        return None
    try:
        rows = [line.replace("n/a", "nan") for line in lines]
        values = np.loadtxt(rows, delimiter="\t", comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(lines), len(names)) or np.isinf(values).any():
        return None
    return names, values.T, notes


def column_numbers(table: Table, name: str, has_commas: bool) -> np.ndarray:
    """Convert a column to (rows,) float64: at once if it is tidy, else cell by cell.

    Where the table `has_commas`, a point may separate thousands, which needs a closer look.
    """
    if has_commas:
        return table.numbers(name)
    try:
        values = np.array(table.text(name), dtype=float)
    except ValueError:
        return table.numbers(name)
    return values if np.isfinite(values).all() else table.numbers(name)


def tidied(table: Table) -> tuple[Table, tuple[str, ...]]:
    """Rewrite a table's numbers plainly, and drop the lines of text above and below them.

    Also gives each column's unit, from a row of units below the header, or else "".
    """
    units = ("",) * len(table.columns)
    if not any(map(_UNTIDY.search, table.packed)):
        return table, units
    columns, rows = table.columns, dict(zip(table.lines, table.rows, strict=True))
    rows = {line: row for line, row in rows.items() if not row[0].startswith("```")}
    for line, row in list(rows.items())[:-1]:
        if any(map(_VALUE.search, row)) or any(map(is_numeral, row)) or all(map(is_missing, row)):
            break
        if all(_UNIT.fullmatch(cell) for cell in row if cell):
            units = row
        elif len(row) == 1:  # With one column, only the numbers below tell the header from a title.
            columns = row
        else:
            break
        del rows[line]
    grouping = _grouping([cell for row in rows.values() for cell in row])
    cells = zip(*rows.values(), strict=True)
    packed = tuple("\0".join(_plain(cell, grouping) for cell in column) for column in cells)
    notes = table.notes
    if columns != table.columns:
        notes += (f"{table.columns[0]!r} is taken for a title, and {columns[0]!r} for the region.",)
    return Table(table.path, columns, packed, tuple(rows), notes), units


def is_numeral(cell: str) -> bool:
    """Tell whether a cell is a number in any notation."""
    digits = re.sub(r"[\s.,()-]", "", unicodedata.normalize("NFKC", cell))
    return is_number(cell) or is_number(digits)


def _grouping(cells: list[str]) -> str:
    """Give the marks that can only separate thousands, given the table's decimal mark."""
    # Three digits after the last mark prove nothing.
    decimal = {found[1] for cell in cells if (found := re.search(r"\d([.,])(?!\d{3}$)\d+$", cell))}
    return " \u202f'" + ({".": ",", ",": "."}[decimal.pop()] if len(decimal) == 1 else "")


def _plain(cell: str, grouping: str) -> str:
    """Rewrite a number without grouping marks or an accountant's minus. Text stays as it is."""
    number = unicodedata.normalize("NFKC", cell)
    if _NO_VALUE.fullmatch(number):
        return "n/a"
    if negative := _NEGATIVE.fullmatch(number):
        number = f"-{negative[1] or negative[2]}"
    if re.fullmatch(rf"-?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([.,]\d+)?", number):
        number = re.sub(f"[{grouping}]", "", number)
    return number if is_number(number) else cell
