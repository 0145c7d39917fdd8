"""The participant level: each run, then each person's combined runs, then their report."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

from fpca_bids.app.configuration import save_configuration
from fpca_bids.app.dry_run import describe_plan
from fpca_bids.app.jobs import Job, Outcome, Runner, plan_job
from fpca_bids.app.outputs import all_outputs
from fpca_bids.app.planning import Planned, plan_runs
from fpca_bids.cleaning.masking import mask_sources
from fpca_bids.config.faults import Problems
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import cohorts, require_same_settings, shared_entities
from fpca_bids.derivatives.dataset import describe_dataset, exclusive
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record, subject_records
from fpca_bids.engine.analysis import participant_analysis
from fpca_bids.engine.execution import work_folder
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.engine.resources import allowed_cores, estimate_memory, memory_budget

logger = logging.getLogger(__name__)

# Enough runs to keep the workers busy; few enough that a large study's graph stays small.
_RUNS_PER_CORE = 16
_MOST_SUBJECTS = 100
_INHERITED_KEYS = ("TaskName", "Resolution", "Density", "SpatialReference")


def run_participant_level(settings: Settings) -> Outcome:
    planned, roots = plan_runs(settings)
    outcome = Outcome()
    for fault in (fault for item in planned for fault in item.faults):
        outcome.faults.add(fault)
    if settings.dry_run:
        describe_plan(planned, settings)
    if settings.dry_run or all(item.faults for item in planned):
        return outcome
    _announce(planned, outcome)
    links = describe_dataset(settings.output_dir, roots, chain(*all_outputs().values()))
    batches = list(_batches(planned, settings))
    with work_folder(settings) as work_dir:
        runner = Runner(settings, work_dir, outcome)
        for number, batch in enumerate(batches, start=1):
            part = f" ({number} of {len(batches)})" if len(batches) > 1 else ""
            _run_batch(batch, links, runner, f"Analysing runs{part}")
    return outcome


def _announce(planned: Sequence[Planned], outcome: Outcome) -> None:
    runs = {(item.image, item.subject) for item in planned if not item.faults}
    subjects = {subject for _, subject in runs}
    analyses = ", ".join(dict.fromkeys(item.analysis for item in planned))
    logger.info(
        f"Running {analyses} on {len(runs)} run{'s' * (len(runs) > 1)} of "
        f"{len(subjects)} subject{'s' * (len(subjects) > 1)}."
    )
    for fault in outcome.faults:
        logger.warning(f"Leaving out {fault}")


def _batches(planned: Sequence[Planned], settings: Settings) -> Iterator[list[Planned]]:
    """Whole subjects, so that a study that is cut short leaves finished ones behind."""
    by_subject = defaultdict(list)
    for item in planned:
        by_subject[item.subject].append(item)
    size = _RUNS_PER_CORE * (settings.nprocs or allowed_cores())
    batch: list[Planned] = []
    for subject in sorted(by_subject):
        batch += by_subject[subject]
        enough = len({item.image for item in batch}) >= size
        if enough or len({item.subject for item in batch}) >= _MOST_SUBJECTS:
            yield batch
            batch = []
    if batch:
        yield batch


def _run_batch(
    batch: Sequence[Planned], links: Mapping[str, Path], runner: Runner, label: str
) -> None:
    settings = runner.settings
    subjects = list(dict.fromkeys(item.subject for item in batch))
    with ExitStack() as locks:
        for subject in subjects:
            for folder in dict.fromkeys(filter(None, (settings.output_dir, settings.work_dir))):
                locks.enter_context(exclusive(folder, f"sub-{subject}"))
            save_configuration(settings, f"sub-{subject}")
        graphs: dict[Path, Graph] = {}
        jobs = [_run_job(item, graphs, links, settings) for item in batch]
        runner.run(jobs, label, _peak_memory(batch, settings))
        pairs = dict.fromkeys((item.subject, item.analysis) for item in batch)
        jobs = [job for pair in pairs for job in _subject_jobs(*pair, links, settings)]
        runner.run(jobs, "Combining runs")
        runner.report(subjects)


def _peak_memory(batch: Sequence[Planned], settings: Settings) -> int:
    runs = {item.image: item.run for item in batch if item.run and not item.faults}
    peak = max(map(estimate_memory, runs.values()), default=0)
    if peak > (budget := memory_budget(settings)):
        logger.warning(
            f"One run may need {peak / 2**30:.1f} GB, and {budget / 2**30:.1f} GB are allowed. "
            "Runs will go one at a time; a tighter --mask needs less."
        )
    return peak


def _run_job(
    item: Planned, graphs: dict[Path, Graph], links: Mapping[str, Path], settings: Settings
) -> Job:
    run = None if item.faults else item.run
    sources: Sequence[Path | None] = [item.image]
    if run:
        sources = [*run.images, run.events, run.confounds, *mask_sources(run, settings.mask)]
    metadata = run.metadata if run else {}
    destination = Destination(
        output_dir=settings.output_dir,
        analysis=item.analysis,
        scope="run",
        entities=item.entities,
        suffix=item.suffix,
        sources=tuple(filter(None, sources)),
        links=links,
        settings=settings.recorded(item.analysis, item.suffix),
        inherited={key: metadata[key] for key in _INHERITED_KEYS if key in metadata},
        notes=run.notes if run else (),
        command=settings.command,
    )
    if run is None:
        return Job(destination, faults=item.faults)
    kind = run.suffix if run.form == "volume" else f"{run.suffix}_{run.form}"
    # The analyses of a run share a graph, and so the steps that they have in common.
    graph = graphs.setdefault(item.image, Graph(f"{run.name}_{kind}"))
    add_run = participant_analysis(item.analysis).add_run
    return plan_job(destination, graph, partial(add_run, graph, run, settings, destination))


def _subject_jobs(
    subject: str, analysis: str, links: Mapping[str, Path], settings: Settings
) -> Iterator[Job]:
    """Combine all of a person's saved runs, also those that an earlier command wrote."""
    add_subject = participant_analysis(analysis).add_subject
    if add_subject is None:
        return
    saved = subject_records(settings.output_dir, [subject], Problems())
    records = [record for record in saved if record.analysis == analysis]
    for outdated in (record for record in records if record.scope == "subject"):
        outdated.remove()

    def add(graph: Graph, runs: Sequence[Record], destination: Destination) -> Result:
        require_same_settings(runs)
        return add_subject(graph, runs, destination)

    for runs in cohorts(r for r in records if r.scope == "run" and r.complete):
        if len(runs) > 1:
            destination = _subject_destination(runs, links, settings)
            graph = Graph(f"{destination.name}_{destination.suffix}_{analysis}")
            yield plan_job(destination, graph, partial(add, graph, runs, destination))


def _subject_destination(
    runs: Sequence[Record], links: Mapping[str, Path], settings: Settings
) -> Destination:
    entities = shared_entities([record.entities for record in runs])
    if any(record.entities == entities for record in runs):
        # One run has no entity of its own, and its results must not be overwritten.
        items = list(entities.items())
        place = sum(key in ("sub", "ses", "task") for key in entities)
        entities = dict([*items[:place], ("acq", "combined"), *items[place:]])
    return Destination(
        output_dir=settings.output_dir,
        analysis=runs[0].analysis,
        scope="subject",
        entities=entities,
        suffix=runs[0].suffix,
        sources=tuple(record.path for record in runs),
        links=links,
        settings=runs[0].settings,
        command=settings.command,
    )
