"""The group level. It reads only participant results, participants.tsv and any --input-maps."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path

from fpca_bids.analyses import specs
from fpca_bids.app.configuration import save_configuration
from fpca_bids.app.ignored_options import warn_of_ignored_options
from fpca_bids.app.jobs import Job, Outcome, Runner, plan_job
from fpca_bids.app.outputs import all_outputs
from fpca_bids.app.saved import selected_records
from fpca_bids.app.shortfalls import shortfalls
from fpca_bids.config.faults import Fault, NotFoundError, UsageError
from fpca_bids.config.settings import Settings
from fpca_bids.config.spec import Spec
from fpca_bids.derivatives.dataset import describe_dataset
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record, saved_subjects
from fpca_bids.engine.analysis import GroupTask
from fpca_bids.engine.execution import claimed, work_folder
from fpca_bids.engine.graph import Graph
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.design import tests_asked
from fpca_bids.inputs.participants import read_participants
from fpca_bids.inputs.roots import existing_folder

logger = logging.getLogger(__name__)


def run_group_level(settings: Settings) -> Outcome:
    """Run the group level of each analysis, and write the group report."""
    existing_folder(settings.bids_dir)
    outcome = Outcome()
    records = [] if settings.input_maps else selected_records(settings, outcome.faults)
    complete = [record for record in records if record.complete]
    tasks: list[tuple[Spec, GroupTask]] = []
    chosen = _analyses(settings, records)
    warn_of_ignored_options(settings, chosen, complete)
    # What was not asked for by name is not an error where it cannot be done.
    asked = settings.analysis or tests_asked(settings)
    skipped = {} if asked else shortfalls(complete, settings)
    outcome.warnings |= {message: ["group"] for message in skipped.values()}
    for spec in (spec for spec in chosen if spec.name not in skipped):
        with outcome.faults:
            found = spec.load("group.graph").GROUP.tasks(complete, spec.settings_from(settings))
            tasks += [(spec, task) for task in found]
    if settings.dry_run:
        for spec, task in tasks:
            logger.info("\n  ".join([f"{spec.name} would read:", *map(str, task.sources)]))
            # Planning the steps reads tables and headers, and so shows their faults.
            absences = _absences(task.fed_by or spec.name, records, settings)
            job = _job(spec, task, absences, {}, settings)
            for note in job.destination.notes:
                logger.warning(note)
            for fault in job.faults:
                outcome.faults.add(fault)
    if settings.dry_run or not (tasks or complete):
        return outcome
    links = describe_dataset(
        settings.output_dir, {"input": settings.bids_dir}, chain(*all_outputs().values())
    )
    with claimed(settings, "group"), work_folder(settings) as work_dir:
        save_configuration(settings, "group")
        runner = Runner(settings, work_dir, outcome)
        for spec, task in tasks:
            # One at a time, so that permutations have every core and memory holds one task.
            absences = _absences(task.fed_by or spec.name, records, settings)
            runner.run([_job(spec, task, absences, links, settings)], f"Group {spec.name}")
        runner.report([None], [record.path for record in records])
    return outcome


def _analyses(settings: Settings, records: Sequence[Record]) -> list[Spec]:
    """The analyses that were named, or else those that have participant results."""
    named = [specs()[name] for name in dict.fromkeys(settings.analysis)]
    if settings.input_maps:
        able = [spec for spec in specs().values() if "input_maps" in spec.group_uses]
        if not named or any(spec not in able for spec in named):
            raise UsageError(
                f"--input-maps feeds {' or '.join(spec.title for spec in able)}.",
                f"Pass {' or '.join(sorted(f'--analysis {spec.name}' for spec in able))}.",
            )
        return named
    if not records:
        raise NotFoundError(
            "There are no participant results for this selection.",
            "Run the participant level into this folder first, or give --input-maps.",
            settings.output_dir,
        )
    found = {record.analysis for record in records if record.complete}
    if not found:
        fault = records[0].failures[0]
        raise NotFoundError(
            f"Every selected run failed at the participant level, the first so: {fault.cause}",
            fault.remedy,
            fault.file,
        )
    return named or [spec for name, spec in specs().items() if name in found]


def _absences(name: str, records: Sequence[Record], settings: Settings) -> Iterator[str]:
    """Warnings on who and what is left out of the analysis called `name`."""
    own = [record for record in records if record.analysis == name]
    if failed := [record.name for record in own if not record.complete]:
        yield f"These runs failed at the participant level and are left out: {listing(failed)}."
    if older := [record.name for record in own if record.complete and record.failures]:
        yield f"The last attempt at {listing(older)} failed, so its earlier results are used."
    expected = [*settings.participant_label] or saved_subjects(settings.output_dir)
    # A table that cannot be read is reported where it is used.
    with suppress(Fault):
        if not settings.participant_label and (table := read_participants(settings.bids_dir)):
            expected += filter(None, table.rows)
    present = {record.subject for record in own if record.complete}
    if present and (
        missing := [f"sub-{label}" for label in dict.fromkeys(expected) if label not in present]
    ):
        yield f"These subjects have no {name} results and are left out: {', '.join(missing)}."


def _job(
    spec: Spec,
    task: GroupTask,
    absences: Iterator[str],
    links: Mapping[str, Path],
    settings: Settings,
) -> Job:
    """The job that writes one set of group results."""
    destination = Destination(
        output_dir=settings.output_dir,
        analysis=spec.name,
        scope="group",
        entities=task.entities,
        suffix=task.suffix,
        sources=task.sources,
        links=links,
        settings=spec.recorded(spec.settings_from(settings), task.suffix),
        notes=(*absences, *task.notes),
        command=settings.command,
    )
    graph = Graph(f"group_{destination.name}_{spec.name}")
    return plan_job(destination, graph, partial(task.add, graph, destination))
