"""The subjects' scores against participants.tsv, and their tests."""

from collections.abc import Iterator

import numpy as np

from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.report.fragility import leave_one_out, name_of_test, spread_table
from fpca_bids.grouplevel.report.subject_charts import against_column, changes
from fpca_bids.reporting.blocks import Block, Cell, Column, Figure, Filled, Paragraph, Table
from fpca_bids.reporting.saved_tables import Columns
from fpca_bids.reporting.wording import P_FORMAT, p_equals

_COMPONENTS_PLOTTED = 4
DOTS = (
    "Each dot is a subject. Black lines are the groups' means and standard deviations, or the "
    "least-squares line, without adjustment for other columns."
)
LINES = "Each thin line is a person, and a thick line is a mean."


def score_blocks(record: Record, desc: str, unit: str = "Score") -> Iterator[Block]:
    """Show the scores and tests that `write_score_tests` saved under `desc`."""
    if not record.has(outputs.SUBJECTS, desc=desc):
        return
    scores, columns = subject_values(record, desc)
    if not scores:
        return
    found: list[str] = []
    if record.has(outputs.SCORE_TESTS, desc=desc):
        tests = record.table(outputs.SCORE_TESTS, desc=desc)
        found = list(tests["component"][tests["significant"]])
        yield Paragraph(_finding(tests, unit), "finding", in_summary=True)
        yield _table(tests, unit)
        if record.has(outputs.SCORE_SPREAD, desc=desc):
            spread = record.table(outputs.SCORE_SPREAD, desc=desc)
            yield spread_table(spread, f"{unit} per subject: each group's spread", "Component")
    else:
        yield Paragraph(testing_hint(list(columns)), "advice")
    shown = list(dict.fromkeys([*found, *scores]))[:_COMPONENTS_PLOTTED]
    saved, label = record.arrays(outputs.SUBJECTS, desc=desc), unit
    if "pairs" in saved:
        rows, label = dict(zip(scores, saved["scores"].T, strict=True)), f"Change in {unit.lower()}"
        pairs = {name: values[saved["pairs"]] for name, values in rows.items() if name in shown}
        groups = saved["groups"][saved["pairs"][:, 0]]
        picture = changes(pairs, saved["paired"].tolist(), groups, unit)
        yield Figure(f"{unit} per subject: each person's change", [picture], LINES)
    if columns:
        panels = {name: values for name, values in scores.items() if name in shown}
        yield Figure(
            f"{label} per subject, against participants.tsv",
            [against_column(panels, name, column, label) for name, column in columns.items()],
            f"{DOTS} The plots describe; only a test can tell a difference from chance.",
        )


def subject_values(record: Record, desc: str) -> tuple[dict[str, np.ndarray], ...]:
    """The saved values, or if paired their changes, and the columns that describe the people.

    Each is (people,), by name.
    """
    arrays = record.arrays(outputs.SUBJECTS, desc=desc)
    scores, rows = arrays["scores"], slice(None)
    if "pairs" in arrays:
        rows, second = arrays["pairs"].T
        scores = scores[second] - scores[rows]
    columns = {x: arrays[f"column_{i}"][rows] for i, x in enumerate(arrays["columns"].tolist())}
    return dict(zip(arrays["components"].tolist(), scores.T, strict=True)), columns


def testing_hint(columns: list[str]) -> str:
    """Advice on how to test these columns of participants.tsv."""
    options = (
        "To compare groups or test a measurement, add --group-by COLUMN or --covariates COLUMN"
    )
    if columns:
        return f"{options}. participants.tsv offers: {', '.join(columns)}."
    return f"{options}, naming a column of participants.tsv in which these subjects differ."


def p_cell(p: float, significant: bool) -> Cell:
    """A table cell for a p-value, highlighted if it is significant."""
    return Cell(float(p), flag="Significant after correction" if significant else "")


def _finding(tests: Columns, unit: str) -> str:
    """A sentence for each test, which names its significant components."""
    sentences: list[str] = []
    for title in dict.fromkeys(tests["test"]):
        own = tests["test"] == title
        names, least = tests["component"][own & tests["significant"]], tests["p_fwe"][own].min()
        verdict = f"is significant in {', '.join(names)}" if len(names) else "finds nothing"
        lead = "The" if sentences else f"{unit} per subject: the"
        test = f"test of {outputs.spoken(title)}"
        sentences.append(f"{lead} {test} {verdict} (smallest corrected {p_equals(least)}).")
    return " ".join(sentences)


def _table(tests: Columns, unit: str) -> Table:
    """A row for each test and component."""
    columns: list[Filled] = [
        (Column("Test"), map(name_of_test, tests["test"])),
        (Column("Component"), tests["component"]),
        (Column("Effect", ".3g", "Difference of the means, or change per unit"), tests["effect"]),
        (Column("t"), tests["t"]),
        (Column("Corrected p", P_FORMAT), map(p_cell, tests["p_fwe"], tests["significant"])),
        (Column("Adjusted for"), tests["adjusted_for"]),
        *leave_one_out(tests),
    ]
    caption = (
        "Two-sided permutation tests. Each test's p-values are corrected over the components, but "
        "not over the other columns that were tested."
    )
    return Table.of(f"{unit} per subject: tests", columns, caption, folded=len(tests["t"]) > 12)
