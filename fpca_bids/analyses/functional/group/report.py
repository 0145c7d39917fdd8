"""The group report's section on functional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.functional.group import charts, outputs
from fpca_bids.analyses.functional.group.explorer import explorer
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.report.map_tests import SELECTION, MapTests
from fpca_bids.grouplevel.report.subject_scores import score_blocks
from fpca_bids.reporting.blocks import (
    Block,
    Column,
    Figure,
    Filled,
    Paragraph,
    Section,
    Table,
)
from fpca_bids.reporting.folding import first_rows, folded
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.sparklines import course_sparkline
from fpca_bids.reporting.wording import counted

_TITLE = "Functional PCA"
_ROWS_SHOWN, _ROWS_OPEN = 40, 3
_RESPONSES = (
    "Responses",
    "A shift along the time axis is a difference in latency; a broader hump is one in width.",
)
_KINETICS = (
    "Time-activity curves",
    "A curve that falls sooner shows less retention of the tracer.",
)
_COMPARE = (
    "Nothing was compared. Add --paired A B to compare two sessions within people, or --group-by "
    "COLUMN to compare groups."
)


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show the tests, the curves at their peaks, and the common eigenfunctions."""
    obstacle = record.summary.get("Obstacle")
    advice = [Paragraph(obstacle, "advice")] if obstacle else []
    if not record.has(outputs.METRICS):
        return Section(_TITLE, advice)
    maps = Maps(record, "fpca", meshes) if record.has(outputs.COMPONENTS) else None
    tests = MapTests(record, maps, "fpca") if maps and record.has(outputs.RESPONSES) else None
    blocks: list[Block] = [Paragraph(_finding(record, tests), "finding"), *advice]
    blocks += maps.advice() if maps else ()
    blocks += _test_blocks(record, tests) if tests else ()
    blocks += _modes(record)
    blocks += first_rows(_component_table(record, maps), _ROWS_OPEN)
    if len(record.summary["Subjects"]) > 1:
        label = "Mean score" if "TestedUnits" in record.summary else "Share of variance"
        scores = score_blocks(record, "fpca", label)
        blocks += folded(scores) if tests else scores
    if not (maps and tests and maps.can_draw):
        return Section(_TITLE, blocks)
    return Section(_TITLE, blocks, explorer=explorer(record, maps, _saved_curve(record, "mean")))


def _informative(record: Record, tests: MapTests) -> list[str]:
    """List the tests worth showing. That a tracer's curves differ from zero is no finding."""
    kinetics = record.summary.get("Kinetics")
    return [name for name in tests.contrasts if not (kinetics and name == "meanFpca")]


def _finding(record: Record, tests: MapTests | None) -> str:
    """State each test's verdict, and the variance that the eigenfunctions hold."""
    shares = record.table(outputs.METRICS)["variance_ratio"]
    subjects = counted(len(record.summary["Subjects"]), "subject")
    sentences = list(map(tests.verdict, _informative(record, tests))) if tests else []
    sentences.append(
        f"Over {subjects} ({counted(record.summary['Runs'], 'run')}), the first common "
        f"eigenfunction holds {shares[0]:.1%} of the variance between curves."
    )
    if len(shares) > 1:
        sentences.append(f"All {len(shares)} together hold {shares.sum():.1%}.")
    return " ".join(sentences)


def _test_blocks(record: Record, tests: MapTests) -> Iterator[Block]:
    """Show each test's map and, beside it, the groups' curves at its peaks."""
    if not (contrasts := _informative(record, tests)):
        yield Paragraph(_COMPARE, "advice")
        return
    yield tests.table(f"all {tests.noun} and components")
    responses = record.table(outputs.RESPONSES)
    what, reading = _KINETICS if record.summary.get("Kinetics") else _RESPONSES
    caption = (
        "The mean of the subjects' curves, with a 95% confidence band for each time on its own. "
        f"{reading} {SELECTION}"
    )
    # The highest point of noise would only suggest a difference that the test did not find.
    shown = [name for name in contrasts if tests.n_significant(name) or not tests.tested(name)]
    for contrast in shown:
        at = "the peaks" if tests.n_significant(contrast) else "the highest point, not significant"
        picture = charts.response_chart(responses, tests.peaks(contrast), record.summary)
        curves = Figure(f"{what} for {tests.title(contrast)}, at {at}", [picture], caption)
        figures = [*tests.figure(contrast), curves]
        # The explorer shows the map. Of the first test, the curves and any changes stay open.
        n_open = (2 if record.summary.get("Paired") else 1) if contrast == shown[0] else 0
        yield from folded(figures[: len(figures) - n_open])
        yield from figures[len(figures) - n_open :]
    yield from folded(tests.details())


def _saved_curve(record: Record, name: str) -> np.ndarray | None:
    """Read the `mean` curve or the `expected` response on the fine grid, if it was saved."""
    return record.arrays(outputs.ARRAYS).get(name) if record.has(outputs.ARRAYS) else None


def _modes(record: Record) -> Iterator[Figure]:
    """Show what the leading components do to the mean curve."""
    if (mean := _saved_curve(record, "mean")) is None:
        return
    tables = record.table(outputs.EIGENFUNCTIONS), record.table(outputs.METRICS)
    caption = "The mean of all curves, and the curves whose scores lie one SD above and below it."
    if record.summary.get("Kinetics"):
        caption += (
            " A component that lifts the whole curve is overall uptake. One that trades early for "
            "late activity is washout against retention, which follows binding. One confined to "
            "the first minutes is delivery or blood."
        )
    picture = charts.modes_of_variation(*tables, mean, record.summary)
    yield Figure("How the curves vary", [picture], caption)


def _component_table(record: Record, maps: Maps | None) -> Table:
    """Tabulate the common eigenfunctions with their variance and mean score maps."""
    metrics = record.table(outputs.METRICS)
    grid, *courses = record.table(outputs.EIGENFUNCTIONS).values()
    names = metrics["component"][:_ROWS_SHOWN]
    expected = _saved_curve(record, "expected")
    curves = [course_sparkline(grid, courses[i], name, expected) for i, name in enumerate(names)]
    columns: list[Filled] = [
        (Column("Component"), names),
        (Column("Variance", ".1%"), metrics["variance_ratio"]),
        (Column("Eigenfunction"), curves),
    ]
    over = "across the brain" if _saved_curve(record, "mean") is None else "within and between runs"
    caption = f"The shapes in which curves differ most {over}, with each subject weighted equally. "
    if expected is not None:
        task = Column("Task r", help="Correlation with the canonical response")
        columns.insert(2, (task, metrics["task_correlation"]))
        caption += "Grey is the canonical response, which the fit never saw. A shape like its "
        caption += "slope moves a response earlier or later. "
    if maps:
        scores = maps.read(outputs.COMPONENTS)
        pictures = [
            maps.picture(scores[:, i], f"Mean scores of {name}", compact=True)
            for i, name in enumerate(names)
        ]
        columns.append((Column("Mean score map"), pictures))
        caption += "Warm colours follow the shape, and cool ones mirror it."
    return Table.of("Common eigenfunctions", columns, caption)
