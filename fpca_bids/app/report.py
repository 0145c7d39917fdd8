"""Putting a subject's or the group's report together from saved records."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fpca_bids.analyses import NAMES, specs
from fpca_bids.app.earlier_results import upgraded
from fpca_bids.config.faults import Fault, Problems
from fpca_bids.derivatives.files import write_atomically
from fpca_bids.derivatives.records import Record, group_records, read_record, subject_records
from fpca_bids.grouplevel.references import REFERENCES
from fpca_bids.reporting.blocks import Section
from fpca_bids.reporting.methods_text import merged_warnings, methods_paragraphs, references
from fpca_bids.reporting.naming import report_path
from fpca_bids.reporting.page import Notice, Page, render

logger = logging.getLogger(__name__)

_MOST_ADVICE = 3


def write_report(
    output_dir: Path,
    subject: str | None,
    meshes: Sequence[Path] = (),
    selected: Collection[Path] = (),
) -> None:
    """Write a subject's report, or for None the group's, over the `selected` participant records.

    A damaged result is named on the page and raised afterwards; the rest is still shown.
    """
    problems = Problems()
    people = [] if subject is None else subject_records(output_dir, [subject], problems)
    people += map(read_record, selected)
    people = list(map(upgraded, people))
    shown = people if subject is not None else map(upgraded, group_records(output_dir, problems))
    records = sorted(shown, key=lambda record: NAMES.index(record.analysis))
    sections = list(_sections(records, output_dir, meshes, problems))
    notices = list(_notices(records))
    if subject is None and people:
        from fpca_bids.app.overview import overview_notices, overview_section

        notices += overview_notices(people)
        with problems:
            sections.insert(0, overview_section(people, records))
    methods = methods_paragraphs(
        records if subject is not None else _behind(records, people), NAMES
    )
    works = {key: work for spec in specs().values() for key, work in spec.citations.items()}
    page = Page(
        title="Group" if subject is None else f"sub-{subject}",
        notices=[*_fault_notices(problems), *notices],
        sections=sections,
        methods=methods,
        references=references(methods.values(), works | REFERENCES),
        commands=list(dict.fromkeys(record.command for record in records)),
        next_steps=list(_next_steps(sections, records, subject is None)),
    )
    path = report_path(output_dir, subject)
    write_atomically(path, render(page))
    findings = {section.title: " ".join(section.finding.split()) for section in sections[::-1]}
    lines = (f"{title}: {findings[title]}" for title in dict.fromkeys(s.title for s in sections))
    logger.debug("\n".join(lines), extra={"findings_of": path.stem})
    if problems:
        raise problems[0]


def _sections(
    records: Sequence[Record], output_dir: Path, meshes: Sequence[Path], problems: Problems
) -> Iterator[Section]:
    """A section per record, from `section` in its analysis's `report.py` or `group/report.py`."""
    for record in (record for record in records if record.complete):
        module = specs()[record.analysis].load(
            "group.report" if record.scope == "group" else "report"
        )
        own_meshes = tuple(meshes or map(Path, record.settings.get("mesh", ())))
        with problems:
            section = module.section(record, own_meshes)
            folder = record.path.parent.relative_to(output_dir).as_posix()
            files = [f"{folder}/{name}" for name, entry in record.files.items() if entry]
            yield replace(section, subtitle=section.subtitle or _subtitle(record), files=files)


def _next_steps(
    sections: Sequence[Section], records: Sequence[Record], is_group: bool
) -> Iterator[str]:
    """The sections' own advice, and then the usual way on."""
    advice = list(dict.fromkeys(text for part in sections for text in part.paragraphs("advice")))
    yield from advice[:_MOST_ADVICE]
    if len(advice) > _MOST_ADVICE:
        yield f"The tabs have {len(advice) - _MOST_ADVICE} more such pieces of advice."
    if any(section.explorer for section in sections):
        yield "Open an analysis's tab, choose a row, and click the map to look at any point."
    tests = ("group_by", "covariates", "paired")
    if not is_group:
        yield "When all subjects are done, run the same folders with the level group."
    elif any(record.settings.get(name) for record in records for name in tests):
        yield "The Methods tab has a paragraph for your paper, with its references."
    elif not any("--group-by" in text for text in advice[:_MOST_ADVICE]):
        yield (
            "To test differences between people, name columns of participants.tsv with --group-by "
            "or --covariates. For two sessions or tasks of the same people, use --paired A B."
        )


def _subtitle(record: Record) -> str:
    """The entities that tell a result from the same subject's others."""
    parts = [f"{key}-{value}" for key, value in record.entities.items() if key != "sub"]
    return " ".join([*parts, "(runs combined)"] if record.scope == "subject" else parts)


def _behind(groups: Sequence[Record], people: Sequence[Record]) -> list[Record]:
    """The group results, after the participant results that led to them."""
    chained = {
        record.summary.get("FedBy", record.analysis)
        for record in groups
        if not record.settings.get("input_maps")
    }
    return [*(record for record in people if record.analysis in chained or not groups), *groups]


def _fault_notices(faults: Sequence[Fault], lead: str = "", about: str = "") -> Iterator[Notice]:
    """An error notice per fault. `about` stands in for a missing file name."""
    for fault in faults:
        file = Path(fault.file).name if fault.file else about
        yield Notice("error", f"{lead}{fault.cause} {fault.remedy}", [file] if file else [])


def _notices(records: Sequence[Record]) -> Iterator[Notice]:
    """The records' errors, then each warning once with the results that it concerns."""
    warnings: dict[str, dict[str, None]] = {}
    for record in records:
        lead = f"The {record.analysis} analysis of {record.name} is left out. "
        if record.complete:
            lead = f"The last attempt at {record.name} failed, so earlier results are shown. "
        yield from _fault_notices(record.failures, lead, record.name)
        yield from _fault_notices(record.problems, about=record.name)
        for note in record.notes:
            warnings.setdefault(note, {})[_subtitle(record)] = None
    for note, names in merged_warnings({note: [*names] for note, names in warnings.items()}):
        yield Notice("warning", note, list(filter(None, names)))
