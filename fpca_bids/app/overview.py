"""The study overview that opens the group report: a table of the runs of each kind."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses import NAMES
from fpca_bids.app.overview_rows import RunRow, by_kind, measures, overviews, run_rows
from fpca_bids.app.shortfalls import shortfalls
from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import shared_entities
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.outliers import FEWEST_VALUES, LIMIT
from fpca_bids.reporting.blocks import (
    Block,
    Cell,
    Column,
    Filled,
    Paragraph,
    Section,
    Sparkline,
    Table,
)
from fpca_bids.reporting.methods_text import merged_warnings
from fpca_bids.reporting.naming import report_path
from fpca_bids.reporting.overview import Overview
from fpca_bids.reporting.page import Notice
from fpca_bids.reporting.sparklines import course_sparkline
from fpca_bids.reporting.wording import counted

_CURVES = 2
# Points in all the tables' curves, at about 9 bytes each, and in one of them.
_POINTS_IN_ALL, _FEWEST_POINTS, _MOST_POINTS = 150_000, 24, 240
_MOST_NOTICES, _MOST_NAMES, _MOST_WARNING_ROWS = 6, 8, 300
_ROWS_UNSCROLLED, _ROWS_WITH_DETAIL = 20, 2000


def overview_section(people: Sequence[Record], group_records: Sequence[Record]) -> Section:
    """The overview of the participant records `people`, including those of runs that failed."""
    rows = run_rows(people)
    tables = [_run_table(kind, own, len(rows)) for kind, own in by_kind(rows).items()]
    done = {record.analysis for record in group_records if record.complete}
    defaults = Settings(Path(), Path(), "group")
    idle = shortfalls([record for record in people if record.analysis not in done], defaults)
    advice = [Paragraph(text, "advice") for text in idle.values()]
    blocks: list[Block] = [Paragraph(_finding(rows), "finding"), *advice, *tables]
    blocks += _warning_table(people)
    return Section("Study overview", blocks)


def overview_notices(people: Sequence[Record]) -> Iterator[Notice]:
    """The participant level's faults and commonest warnings, for the top of the page."""
    each = _messages(people)
    merged = merged_warnings({text: names for (kind, text), names in each if kind == "warning"})
    messages = [message for message in each if message[0][0] == "error"]
    messages += sorted(((("warning", x), names) for x, names in merged), key=lambda x: -len(x[1]))
    for (kind, text), names in messages[:_MOST_NOTICES]:
        yield Notice(kind, text, [listing(names, _MOST_NAMES)])
    if more := len(messages[_MOST_NOTICES:]):
        yield Notice("warning", f"The overview lists {more} more from the participant level.", [])


def _messages(people: Sequence[Record]) -> list[tuple[tuple[str, str], list[str]]]:
    """Each kind and text with the runs that it concerns: errors first, then the commonest."""
    names: dict[tuple[str, str], dict[str, None]] = {}
    for record in people:
        faults = (*record.failures, *record.problems)
        errors = [("error", f"{record.analysis}: {x.cause} {x.remedy}") for x in faults]
        for message in (*errors, *(("warning", note) for note in record.notes)):
            names.setdefault(message, {})[record.name] = None
    ordered = sorted(names, key=lambda message: (message[0], -len(names[message])))
    return [(message, list(names[message])) for message in ordered]


def _finding(rows: Sequence[RunRow]) -> str:
    """The opening paragraph: how many subjects and runs, what failed, and who stands apart."""

    def subjects(chosen: Callable[[RunRow], Any]) -> list[str]:
        return list(dict.fromkeys(f"sub-{row.entities['sub']}" for row in rows if chosen(row)))

    everyone = subjects(lambda _: True)
    text = f"{counted(len(everyone), 'subject')} with {counted(len(rows), 'run')}"
    analyses = {record.analysis for row in rows for record in row.records}
    text += f" ({', '.join(sorted(analyses, key=NAMES.index))})."
    for key, measure in measures().items():
        known = [x for row in rows if np.isfinite(x := row.numbers.get(key, np.nan))]
        if measure.finding and len(known) > 1:
            text += " " + measure.finding.format(
                median=np.median(known), low=min(known), high=max(known)
            )
    if failed := subjects(lambda row: row.faults):
        text += f" Something failed for {listing(failed)}."
    if marked := subjects(lambda row: row.flags):
        return f"{text} Worth a look, as outliers: {listing(marked)}."
    if len(rows) < FEWEST_VALUES:
        return f"{text} Outliers are marked from {FEWEST_VALUES} runs of a task on."
    return f"{text} No run is marked as an outlier."


def _run_table(kind: str, rows: Sequence[RunRow], n_in_study: int) -> Table:
    """The table of the runs of one kind."""
    columns = [*_naming(rows), *_curves(rows, n_in_study), *_measures(rows), *_status(rows)]
    caption = (
        f"Marked numbers lie over {LIMIT} robust SDs from their column's median. That is a reason "
        "to open the subject's report, not to leave the subject out. Click a heading to sort, or "
        "hover over it for its meaning."
    )
    title = " of ".join(filter(None, [counted(len(rows), "run"), kind]))
    return replace(Table.of(title, columns, caption), scrolls=len(rows) > _ROWS_UNSCROLLED)


def _naming(rows: Sequence[RunRow]) -> Iterator[Filled]:
    """The columns that name each subject and, where needed, each run."""
    yield Column("Subject"), [_subject_cell(row) for row in rows]
    shared = {"sub", *shared_entities([row.entities for row in rows])} if rows else set()
    names = [
        " ".join(f"{key}-{value}" for key, value in row.entities.items() if key not in shared)
        for row in rows
    ]
    if len(set(names)) > 1:
        yield Column("Run"), names


def _subject_cell(row: RunRow) -> Cell:
    """A subject's name, linked to their report if there is one."""
    subject, record = row.entities["sub"], row.records[0].path
    output_dir = next(folder.parent for folder in record.parents if folder.name == f"sub-{subject}")
    report = report_path(output_dir, subject)
    return Cell(f"sub-{subject}", link=report.name if report.exists() else None)


def _curves(rows: Sequence[RunRow], n_in_study: int) -> Iterator[Filled]:
    """Columns that sketch each run's leading curves, in less detail the larger the study."""
    count = _CURVES if n_in_study <= _ROWS_WITH_DETAIL else 1
    n_points = int(np.clip(_POINTS_IN_ALL / (count * n_in_study), _FEWEST_POINTS, _MOST_POINTS))
    for analysis, overview in overviews().items():
        lines = [_sparklines(row.result(analysis), overview, count, n_points) for row in rows]
        for name in dict.fromkeys(name for own in lines for name in own):
            yield Column(name, help="The run's own eigenfunction"), [own.get(name) for own in lines]


def _sparklines(
    fit: Record | None, overview: Overview, count: int, n_points: int
) -> dict[str, Sparkline]:
    """Sketch a run's first `count` curves with at most `n_points` each, by name."""
    lines: dict[str, Sparkline] = {}
    if not (fit and overview.curves):
        return lines
    with suppress(Fault):
        table, is_run = overview.curves(fit)
        (_, grid), *courses = table.items()
        # Means over stretches: skipping points would turn fast waves into slow ones.
        size = min(len(grid), n_points, n_points if is_run else 2 * _FEWEST_POINTS)
        starts = np.linspace(0, len(grid), size, endpoint=False).astype(int)
        lengths, times = np.diff(starts, append=len(grid)), np.linspace(grid[0], grid[-1], size)
        for name, course in courses[:count]:
            line = course_sparkline(
                times, np.add.reduceat(course, starts) / lengths, "Eigenfunction"
            )
            lines[name] = replace(line, narrow=not is_run or bool(lines))
    return lines


def _measures(rows: Sequence[RunRow]) -> Iterator[Filled]:
    """The numeric columns that have any values, with outliers flagged."""
    for key, measure in measures().items():
        values = [float(row.numbers.get(key, np.nan)) for row in rows]
        if np.nan_to_num(values).any():
            cells = [Cell(x, flag=row.flags.get(key)) for x, row in zip(values, rows, strict=True)]
            yield measure.column, cells


def _status(rows: Sequence[RunRow]) -> Iterator[Filled]:
    """The columns that count marks and warnings, and name what a run lacks."""
    if any(row.flags for row in rows):
        yield Column("Marks", help="Outlying numbers in this row"), [len(row.flags) for row in rows]
    if any(row.notes for row in rows):
        yield (
            Column("Warnings", help="The subject's report has them"),
            [len(row.notes) for row in rows],
        )
    usual = {record.analysis for row in rows for record in row.records}
    yield Column("Lacks"), [_lacking(row, usual) for row in rows]


def _lacking(row: RunRow, usual: set[str]) -> Cell | None:
    """The analyses that failed for this run, or that only other runs have."""
    tried = {record.analysis for record in row.records}
    names = [f"{record.analysis} (left out)" for record in row.records if not record.complete]
    names += sorted(usual - tried)
    causes = " ".join(dict.fromkeys(fault.cause for fault in row.faults))
    return Cell(", ".join(names) or "some results", flag=causes) if names or causes else None


def _warning_table(people: Sequence[Record]) -> Iterator[Table]:
    """A table of all messages, if the top of the page has no room for them."""
    if len(messages := _messages(people)) <= _MOST_NOTICES:
        return
    rows = [
        [kind, text, len(names), listing(names, _MOST_NAMES)]
        for (kind, text), names in messages[:_MOST_WARNING_ROWS]
    ]
    caption = "What the participant level reported. A run with an error may be left out."
    if len(rows) < len(messages):
        caption += f" These are {len(rows)} of {len(messages):,}; the subjects' reports have all."
    columns = list(map(Column, ("Kind", "Message", "Count", "Concerns")))
    yield Table("Exclusions and warnings", columns, rows, caption, folded=True)
