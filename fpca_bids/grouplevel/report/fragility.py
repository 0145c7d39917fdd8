"""What a test's findings rest on, for the report: single people, and each group's spread."""

from collections.abc import Iterator

import numpy as np

from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.outputs import spoken
from fpca_bids.reporting.blocks import Cell, Column, Filled, Table
from fpca_bids.reporting.saved_tables import Columns

_MOST_NAMED = 3
_MOST_UNFOLDED = 8


def name_of_test(test: str) -> str:
    """A cell of the saved `test` column, for a table."""
    return spoken(test).removeprefix("the ")


def leave_one_out(table: Columns) -> Iterator[Filled]:
    """A column that says of each finding whether it needs any one person, if the table knows."""

    def cell(survives: float, needed: str) -> Cell | str | None:
        if np.isnan(survives):
            return None
        if survives:
            return "yes"
        return Cell(f"no: needs {listing(needed.split(', '), _MOST_NAMED)}", flag="Fragile")

    if "depends_on" in table:
        help = "Whether it stays significant whichever one person is left out"
        cells = map(cell, table["survives_leave_one_out"], table["depends_on"])
        yield Column("Survives leave-one-out", help=help), cells


def spread_table(spread: Columns, title: str, noun: str) -> Table:
    """Both groups' sizes and standard deviations. `noun` heads the column of what was tested."""
    columns: list[Filled] = [
        (Column("Test"), map(name_of_test, spread["test"][::2])),
        (Column(noun), spread["map"][::2]),
    ]
    for side in (0, 1):
        columns += [
            (Column("Group"), spread["group"][side::2]),
            (Column("n", ".0f"), spread["n_subjects"][side::2]),
            (Column("SD", ".3g"), spread["sd"][side::2]),
        ]
    first, second = spread["sd"][::2], spread["sd"][1::2]
    ratio = second / np.where(first > 0, first, np.nan)
    columns.append((Column("Ratio", help="The second group's SD over the first's"), ratio))
    caption = (
        "How much the subjects of each group differ from each other, after any covariates. The "
        "tests allow for unequal spread, and do not take it for a difference of the means."
    )
    return Table.of(title, columns, caption, folded=len(ratio) > _MOST_UNFOLDED)
