"""The plain formats of our outputs, and writing a file whole or not at all."""

import csv
import io
import json
import math
import os
import re
import uuid
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

# A spreadsheet runs text that starts so. A leading apostrophe defuses it, reversibly.
_FORMULA = re.compile(r"'*[=+@\t\r-]")
_NEEDS_QUOTES = re.compile(r'["\t\r\n]')


def write_atomically(path: Path, text: str, staging: Path | None = None) -> None:
    """Write a file so that readers see the old content or the new, even if the job is killed.

    A kill may leave a hidden file in `staging`, by default the file's own folder.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = (staging or path.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        partial.write_text(text, encoding="utf-8", errors="replace")
        os.replace(partial, path)  # noqa: PTH105
    finally:
        partial.unlink(missing_ok=True)


def json_text(content: Mapping[str, Any]) -> str:
    """Indented JSON. NaN and infinities become null."""
    return json.dumps(_jsonable(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _jsonable(value: Any) -> Any:
    """Turn arrays, tuples, paths and NaN into what JSON can hold."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table_text(columns: Mapping[str, Collection[Any]]) -> str:
    """The text of a BIDS table. None and NaN become n/a, and booleans true or false."""
    rows = [map(_cell, columns), *zip(*map(_cells, columns.values()), strict=True)]
    return "\n".join(map("\t".join, rows)) + "\n"


def is_numeric(column: Collection[Any]) -> bool:
    """Whether a column is an array of numbers, so that its cells need no look one by one."""
    return isinstance(column, np.ndarray) and column.dtype.kind in "fiu"


def _cells(column: Collection[Any]) -> list[str]:
    """A column's cells. Numbers are formatted in one call, which is five times as fast."""
    if not is_numeric(column):
        return list(map(_cell, column))
    text = "%.10g " * len(column) % tuple(np.asarray(column).tolist())
    return text.replace("nan", "n/a").split()


def _cell(value: Any) -> str:
    """One cell: text that no spreadsheet will run, or a number with ten digits."""
    if isinstance(value, str):
        text = f"'{value}" if _FORMULA.match(value) else value or "n/a"
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return "n/a" if value is None or math.isnan(value) else f"{value:.10g}"


def parse_table(text: str, text_columns: Collection[str]) -> dict[str, np.ndarray]:
    """Undo `table_text`. Text columns keep n/a as it is; in the others it is NaN."""
    header, *rows = csv.reader(io.StringIO(text, newline=""), delimiter="\t")
    table = {}
    for index, name in enumerate(map(_unguarded, header)):
        cells = [row[index] for row in rows]
        if name in text_columns:
            table[name] = np.array([_unguarded(cell) for cell in cells], dtype=object)
        elif cells and set(cells) <= {"true", "false"}:
            table[name] = np.array([cell == "true" for cell in cells])
        else:
            words = {"n/a": math.nan, "true": 1.0, "false": 0.0}
            table[name] = np.array([float(words.get(cell, cell)) for cell in cells])
    return table


def _unguarded(cell: str) -> str:
    """Remove the apostrophe that kept a cell from being taken for a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
