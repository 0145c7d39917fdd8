"""The group report's section on functional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.charts import TIME_LABELS
from fpca_bids.analyses.functional.group import outputs
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.method.bands import times_to_peak
from fpca_bids.grouplevel.report.map_tests import SELECTION, MapTests
from fpca_bids.grouplevel.report.subject_scores import score_blocks
from fpca_bids.reporting.blocks import (
    Block,
    Column,
    Figure,
    Filled,
    Paragraph,
    Picture,
    Section,
    Table,
)
from fpca_bids.reporting.charts import COLOURS, panels
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.saved_tables import Columns, where
from fpca_bids.reporting.sparklines import course_sparkline
from fpca_bids.reporting.wording import counted, number, p_equals, shortened

_TITLE = "Functional PCA"
_ROWS_SHOWN = 40
_PANELS_ACROSS = 3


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
    blocks.append(_component_table(record, maps))
    if len(record.summary["Subjects"]) > 1:
        blocks += score_blocks(record, "fpca", "Share of variance")
    return Section(_TITLE, blocks)


def _finding(record: Record, tests: MapTests | None) -> str:
    """State each test's verdict, and the variance that the eigenfunctions hold."""
    shares = record.table(outputs.METRICS)["variance_ratio"]
    subjects = counted(len(record.summary["Subjects"]), "subject")
    sentences = [tests.verdict(contrast) for contrast in tests.contrasts] if tests else []
    sentences.append(
        f"Over {subjects} ({counted(record.summary['Runs'], 'run')}), the first common "
        f"eigenfunction holds {shares[0]:.1%} of the variance between curves."
    )
    if len(shares) > 1:
        sentences.append(f"All {len(shares)} together hold {shares.sum():.1%}.")
    return " ".join(sentences)


def _test_blocks(record: Record, tests: MapTests) -> Iterator[Block]:
    """Show each test's map and, beside it, the groups' curves at its peaks."""
    yield tests.table(f"all {tests.noun} and components")
    responses = record.table(outputs.RESPONSES)
    for contrast in tests.contrasts:
        # The highest point of noise would only suggest a difference that the test did not find.
        if tests.tested(contrast) and not tests.n_significant(contrast):
            continue
        yield from tests.figure(contrast)
        caption = (
            "The mean of the subjects' fitted curves, with a 95% confidence band for each time on "
            "its own. A shift along the time axis is a difference in latency; a broader hump is "
            f"one in width. {SELECTION}"
        )
        at = "the peaks" if tests.n_significant(contrast) else "the highest point, not significant"
        picture = _response_chart(responses, tests.peaks(contrast), record.summary)
        yield Figure(f"Responses for {tests.title(contrast)}, at {at}", [picture], caption)
    yield tests.peak_table()


def _response_chart(responses: Columns, peaks: Columns, summary: dict[str, Any]) -> Picture:
    """Plot the groups' mean curves, in a panel per peak."""
    shown = np.flatnonzero(np.isin(peaks["peak"], list(set(responses["peak"]))))
    across = min(max(len(shown), 2), _PANELS_ACROSS)
    with panels(len(shown), across, 2.9, sharey=True) as drawn:
        for axes, index in zip(drawn.axes, shown, strict=True):
            _draw_bands(axes, where(responses, "peak", peaks["peak"][index]))
            title = f"{peaks['place'][index]}, {p_equals(peaks['p_fwe'][index])}"
            axes.set(title=title, xlabel=TIME_LABELS[summary["Scheme"]])
        # Room for the legends, above the curves.
        first = drawn.axes[0]
        low, high = first.get_ylim()
        first.set_ylim(low, high + 0.12 * len(first.lines) * (high - low))
        for axes in drawn.axes[::across]:
            axes.set_ylabel(summary["SignalUnits"])
        return drawn.picture("Mean response curves with confidence bands")


def _draw_bands(axes: Any, rows: Columns) -> None:
    """Draw each group's mean curve with its confidence band and time to peak."""
    groups = [where(rows, "group", name) for name in dict.fromkeys(rows["group"])]
    times = groups[0]["time"]
    latencies, upward = times_to_peak(np.array([group["mean"] for group in groups]), times)
    lines, labels = [], []
    for group, latency, colour in zip(groups, latencies, COLOURS, strict=False):
        axes.fill_between(times, group["lower"], group["upper"], color=colour, alpha=0.2, lw=0)
        lines += axes.plot(times, group["mean"], color=colour, lw=1.6)
        labels.append(
            f"{shortened(group['group'][0], 16)} (n = {group['n_subjects'][0]:.0f}), "
            f"{'peak' if upward else 'trough'} at {number(latency, '.1f')} s"
        )
    # Labels are passed apart from the lines, or one that starts with _ would be left out.
    axes.legend(lines, labels, fontsize=8.5, loc="upper left", borderaxespad=0.1, handlelength=1)
    axes.margins(x=0)


def _component_table(record: Record, maps: Maps | None) -> Table:
    """Tabulate the common eigenfunctions with their variance and mean score maps."""
    metrics = record.table(outputs.METRICS)
    grid, *courses = record.table(outputs.EIGENFUNCTIONS).values()
    names = metrics["component"][:_ROWS_SHOWN]
    expected = record.arrays(outputs.ARRAYS)["expected"] if record.has(outputs.ARRAYS) else None
    curves = [course_sparkline(grid, courses[i], name, expected) for i, name in enumerate(names)]
    columns: list[Filled] = [
        (Column("Component"), names),
        (Column("Variance", ".1%"), metrics["variance_ratio"]),
        (Column("Eigenfunction"), curves),
    ]
    caption = "The shapes in which curves differ most across the brain, with each subject weighted "
    caption += "equally. "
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
