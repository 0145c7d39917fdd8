"""The subjects' scores against participants.tsv, and their tests."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fpca_bids.derivatives.outputs import group_tests as outputs
from fpca_bids.derivatives.records import Record
from fpca_bids.reports.blocks import Block, Cell, Column, Figure, Paragraph, Picture, Table
from fpca_bids.reports.charts import BLUE, COLOURS, chart

_COMPONENTS_PLOTTED = 4
_LABEL_LENGTH = 14
DOTS = (
    "Each dot is a subject. Black lines are the groups' means or the least-squares line, without "
    "adjustment for other columns."
)


def score_blocks(record: Record, desc: str, unit: str = "Score") -> Iterator[Block]:
    """What `write_score_tests` saved under `desc`."""
    if not record.has(outputs.SUBJECTS, desc=desc):
        return
    scores, columns = subject_values(record, desc)
    if not scores:
        return
    found: list[str] = []
    if record.has(outputs.SCORE_TESTS, desc=desc):
        tests = record.table(outputs.SCORE_TESTS, desc=desc)
        found = list(tests["component"][tests["significant"]])
        yield Paragraph(f"{unit} per subject. {_finding(tests)}", "finding")
        yield _table(tests, unit)
    else:
        yield Paragraph(testing_hint(list(columns)), "advice")
    if columns:
        shown = list(dict.fromkeys([*found, *scores]))[:_COMPONENTS_PLOTTED]
        panels = {name: values for name, values in scores.items() if name in shown}
        yield Figure(
            f"{unit} per subject, against participants.tsv",
            [against_column(panels, name, column, unit) for name, column in columns.items()],
            f"{DOTS} The plots describe; only a test can tell a difference from chance.",
        )


def subject_values(record: Record, desc: str) -> tuple[dict[str, np.ndarray], ...]:
    """The saved values, and the columns of participants.tsv: each (subjects,), by name."""
    arrays = record.arrays(outputs.SUBJECTS, desc=desc)
    values = dict(zip(arrays["components"].tolist(), arrays["scores"].T, strict=True))
    return values, {
        name: arrays[f"column_{i}"] for i, name in enumerate(arrays["columns"].tolist())
    }


def testing_hint(columns: list[str]) -> str:
    options = (
        "To compare groups or test a measurement, add --group-by COLUMN or --covariates COLUMN"
    )
    if columns:
        return f"{options}. participants.tsv offers: {', '.join(columns)}."
    return f"{options}, naming a column of participants.tsv in which these subjects differ."


def p_cell(p: float, significant: bool) -> Cell:
    return Cell(float(p), flag="Significant after correction" * bool(significant))


def _finding(tests: Mapping[str, np.ndarray]) -> str:
    sentences = []
    for title in dict.fromkeys(tests["test"]):
        own = tests["test"] == title
        names, least = tests["component"][own & tests["significant"]], tests["p_fwe"][own].min()
        verdict = f"is significant in {', '.join(names)}" if len(names) else "finds nothing"
        lead = f"The test of {outputs.spoken(title)}"
        sentences.append(f"{lead} {verdict} (least corrected p = {least:.3g}).")
    return " ".join(sentences)


def _table(tests: Mapping[str, np.ndarray], unit: str) -> Table:
    columns = [
        Column("Test"),
        Column("Component"),
        Column("Effect", ".3g", "Difference in mean score, or change per unit"),
        Column("t"),
        Column("Corrected p", ".3g"),
        Column("Adjusted for"),
    ]
    p_values = list(map(p_cell, tests["p_fwe"], tests["significant"]))
    cells: list[Any] = [*(tests[key] for key in ("test", "component", "effect", "t")), p_values]
    caption = (
        "Two-sided permutation tests. Each test's p-values are corrected over the components, but "
        "not over the other columns that were tested."
    )
    rows = list(zip(*cells, tests["adjusted_for"], strict=True))
    return Table(f"{unit} per subject: tests", columns, rows, caption, folded=len(rows) > 12)


def against_column(
    panels: Mapping[str, np.ndarray], name: str, column: np.ndarray, unit: str
) -> Picture:
    """A panel for each set of values (subjects,), against a column of numbers or of groups."""
    with chart(1, max(len(panels), 3), height=2.4) as drawn:
        for axes, (title, values) in zip(drawn.axes, panels.items(), strict=False):
            (_scatter if column.dtype.kind == "f" else _strips)(axes, column, values)
            axes.set(title=title, xlabel=name)
        for axes in drawn.axes[len(panels) :]:
            axes.set_axis_off()
        drawn.axes[0].set_ylabel(unit)
        return drawn.picture(f"{unit} against {name}")


def _scatter(axes: Any, x: np.ndarray, y: np.ndarray) -> None:
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    axes.plot(x, y, "o", color=BLUE, **_dots(len(y)))
    if len(set(x)) > 1:
        axes.plot(*np.polynomial.Polynomial.fit(x, y, 1).linspace(2), color="black", lw=1.2)


def _strips(axes: Any, groups: np.ndarray, values: np.ndarray) -> None:
    levels = [level for level in np.unique(groups).tolist() if level]
    for place, level in enumerate(levels):
        own = values[(groups == level) & np.isfinite(values)]
        if not len(own):
            continue
        # Steps of the golden ratio spread the dots evenly, and alike in every panel.
        spread = 0.4 * ((np.arange(len(own)) * 0.618 + 0.5) % 1 - 0.5)
        axes.plot(place + spread, own, "o", color=COLOURS[place % 6], **_dots(len(values)))
        axes.hlines(own.mean(), place - 0.3, place + 0.3, color="black", lw=1.2)
    labels = [x if len(x) <= _LABEL_LENGTH else f"{x[: _LABEL_LENGTH - 1]}…" for x in levels]
    axes.set_xticks(range(len(levels)), labels, rotation=30 * (len(levels) > 2))
    axes.set_xlim(-0.6, len(levels) - 0.4)


def _dots(count: int) -> dict[str, float]:
    return {"ms": 5 if count < 100 else 3, "alpha": 0.75, "mew": 0}
