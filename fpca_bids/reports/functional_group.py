"""The group report's section on functional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.derivatives.outputs import functional_group as outputs
from fpca_bids.derivatives.records import Record
from fpca_bids.methods.response_bands import times_to_peak
from fpca_bids.reports.blocks import Block, Column, Figure, Paragraph, Picture, Section, Table
from fpca_bids.reports.charts import COLOURS, chart
from fpca_bids.reports.functional_charts import TIME_LABELS
from fpca_bids.reports.map_tests import SELECTION, MapTests, Rows, rows_where
from fpca_bids.reports.maps import Maps
from fpca_bids.reports.sparklines import course_sparkline
from fpca_bids.reports.subject_scores import score_blocks

_TITLE = "Functional PCA of the group"
_ROWS_SHOWN = 40
_PANELS_ACROSS = 3


def section(record: Record, meshes: Sequence[Path]) -> Section:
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
    shares, n_subjects = (
        record.table(outputs.METRICS)["variance_ratio"],
        len(record.summary["Subjects"]),
    )
    n_runs = record.summary["Runs"]
    sentences = [tests.verdict(contrast) for contrast in tests.contrasts] if tests else []
    sentences.append(
        f"The {len(shares)} eigenfunctions common to {n_subjects} subject{'s' * (n_subjects > 1)} "
        f"({n_runs} run{'s' * (n_runs > 1)}) hold {shares.sum():.0%} of the variance between "
        f"curves, and the first holds {shares[0]:.0%}."
    )
    return " ".join(sentences)


def _test_blocks(record: Record, tests: MapTests) -> Iterator[Block]:
    yield tests.table("all points and components")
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
        where = (
            "the peaks" if tests.n_significant(contrast) else "the highest point, not significant"
        )
        picture = _response_chart(responses, tests.peaks(contrast), record.summary)
        yield Figure(f"Responses for {tests.title(contrast)}, at {where}", [picture], caption)
    yield tests.peak_table()


def _response_chart(responses: Rows, peaks: Rows, summary: dict[str, Any]) -> Picture:
    shown = np.flatnonzero(np.isin(peaks["peak"], list(set(responses["peak"]))))
    across = min(max(len(shown), 2), _PANELS_ACROSS)
    down = -(-len(shown) // across)
    with chart(down, across, height=2.9 * down, squeeze=False, sharey=True) as drawn:
        for axes, index in zip(drawn.axes.flat, shown, strict=False):
            _draw_bands(axes, rows_where(responses, "peak", peaks["peak"][index]))
            title = f"{peaks['place'][index]}, p = {peaks['p_fwe'][index]:.3g}"
            axes.set(title=title, xlabel=TIME_LABELS[summary["Scheme"]])
        for axes in drawn.axes.flat[len(shown) :]:
            axes.set_axis_off()
        # Room for the legends, above the curves.
        low, high = drawn.axes[0, 0].get_ylim()
        n_lines = len(drawn.axes[0, 0].lines)
        drawn.axes[0, 0].set_ylim(low, high + 0.12 * n_lines * (high - low))
        for axes in drawn.axes[:, 0]:
            axes.set_ylabel(summary["SignalUnits"])
        return drawn.picture("Mean response curves with confidence bands")


def _draw_bands(axes: Any, rows: Rows) -> None:
    groups = [rows_where(rows, "group", name) for name in dict.fromkeys(rows["group"])]
    times = groups[0]["time"]
    latencies, upward = times_to_peak(np.array([group["mean"] for group in groups]), times)
    lines, labels = [], []
    for group, latency, colour in zip(groups, latencies, COLOURS, strict=False):
        axes.fill_between(times, group["lower"], group["upper"], color=colour, alpha=0.2, lw=0)
        lines += axes.plot(times, group["mean"], color=colour, lw=1.6)
        labels.append(
            f"{group['group'][0][:16]} (n = {group['n_subjects'][0]:.0f}), "
            f"{'peak' if upward else 'trough'} at {latency:.1f} s"
        )
    # Labels are passed apart from the lines, or one that starts with _ would be left out.
    axes.legend(lines, labels, fontsize=8.5, loc="upper left", borderaxespad=0.1, handlelength=1)
    axes.margins(x=0)


def _component_table(record: Record, maps: Maps | None) -> Table:
    metrics = record.table(outputs.METRICS)
    grid, *courses = record.table(outputs.EIGENFUNCTIONS).values()
    names = metrics["component"][:_ROWS_SHOWN]
    expected = record.arrays(outputs.ARRAYS)["expected"] if record.has(outputs.ARRAYS) else None
    curves = [course_sparkline(grid, courses[i], name, expected) for i, name in enumerate(names)]
    columns: list[tuple[Column, Any]] = [
        (Column("Component"), names),
        (Column("Variance", ".1%"), metrics["variance_ratio"]),
        (Column("Eigenfunction"), curves),
    ]
    caption = "The shapes in which curves differ most across the brain, with each person weighted "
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
    rows = [[values[i] for _, values in columns] for i in range(len(names))]
    return Table("Common eigenfunctions", [column for column, _ in columns], rows, caption)
