"""A record's tables, by column or by row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record

Columns = Mapping[str, np.ndarray]
Row = dict[str, Any]


def rows_of(record: Record, output: Output, **labels: str) -> list[Row]:
    """Read a saved table as a dictionary per row."""
    table = record.table(output, **labels)
    cells = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in cells]


def where(table: Columns, column: str, value: str) -> Columns:
    """The part of `table` in which `column` has this value."""
    chosen = table[column] == value
    return {name: cells[chosen] for name, cells in table.items()}
