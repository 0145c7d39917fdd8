"""The participant level: each run, then each person's combined runs, then their report."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

from fpca_bids.anatomy.templates import cache_folder
from fpca_bids.app.configuration import save_configuration
from fpca_bids.app.dry_run import describe_plan
from fpca_bids.app.earlier_results import upgraded, warn_of_changed_defaults
from fpca_bids.app.jobs import Job, Outcome, Runner, plan_job
from fpca_bids.app.outputs import all_outputs
from fpca_bids.app.planning import Planned, plan_runs
from fpca_bids.cleaning.graph import idle_options, mask_files
from fpca_bids.config.faults import Problems
from fpca_bids.config.settings import Settings
from fpca_bids.config.spec import Spec
from fpca_bids.derivatives.cohorts import averaged_sessions, cohorts, shared_entities
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.dataset import describe_dataset
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record, subject_records
from fpca_bids.engine.execution import claimed, work_folder
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.engine.resources import allowed_cores, estimate_memory, memory_budget
from fpca_bids.reporting.wording import counted

logger = logging.getLogger(__name__)

# Enough runs to keep the workers busy; few enough that a large study's graph stays small.
_RUNS_PER_CORE = 16
# Tables take so little time that starting new workers for each batch would count.
_TABLES_PER_CORE = 64
_MOST_SUBJECTS = 100
_INHERITED_KEYS = ("TaskName", "Resolution", "Density", "SpatialReference")


def run_participant_level(settings: Settings) -> Outcome:
    """Run the participant level, a batch of subjects at a time."""
    planned, roots = plan_runs(settings)
    outcome = Outcome()
    for fault in (fault for item in planned for fault in item.faults):
        outcome.faults.add(fault)
    if settings.dry_run:
        describe_plan(planned, settings)
    if settings.dry_run or all(item.faults for item in planned):
        return outcome
    _announce(planned, outcome)
    roots |= _outside_folders(planned, roots)
    links = describe_dataset(settings.output_dir, roots, chain(*all_outputs().values()))
    batches = list(_batches(planned, settings))
    with work_folder(settings) as work_dir:
        runner = Runner(settings, work_dir, outcome)
        for number, batch in enumerate(batches, start=1):
            part = f" ({number} of {len(batches)})" if len(batches) > 1 else ""
            _run_batch(batch, links, runner, f"Analysing runs{part}")
    warn_of_changed_defaults(settings, {item.subject for item in planned})
    return outcome


def _outside_folders(planned: Sequence[Planned], roots: Mapping[str, Path]) -> dict[str, Path]:
    """Name the folders of masks and atlases outside the data sets, for BIDS URIs to point into."""
    ready = [(item.run, item.settings) for item in planned if item.run and not item.faults]
    files = [path for run, settings in ready for path in mask_files(run, settings.mask)]
    files += [own.atlas for _, own in ready if isinstance(own.atlas, Path)]
    folders: dict[str, Path] = {}
    for path in dict.fromkeys(files):
        if not any(map(path.is_relative_to, (*roots.values(), *folders.values()))):
            if path.is_relative_to(cache_folder()):
                folders["templateflow"] = cache_folder()
            else:
                folders[f"files{len(folders) or ''}"] = path.parent
    return folders


def _announce(planned: Sequence[Planned], outcome: Outcome) -> None:
    """Say what is about to run, and what is left out."""
    runs = {(item.image, item.subject) for item in planned if not item.faults}
    subjects = {subject for _, subject in runs}
    analyses = ", ".join(dict.fromkeys(item.spec.name for item in planned))
    logger.info(
        f"Running {analyses} on {counted(len(runs), 'run')} of {counted(len(subjects), 'subject')}."
    )
    for fault in outcome.faults:
        logger.warning(f"Leaving out {fault}")


def _batches(planned: Sequence[Planned], settings: Settings) -> Iterator[list[Planned]]:
    """Split the work into batches of whole subjects, so that an interruption spares some."""
    by_subject = defaultdict(list)
    for item in planned:
        by_subject[item.subject].append(item)
    only_tables = all(item.image.suffix == ".tsv" for item in planned)
    per_core = _TABLES_PER_CORE if only_tables else _RUNS_PER_CORE
    size = per_core * (settings.nprocs or allowed_cores())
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
    """Analyse a batch's runs, combine each person's, and write their reports."""
    settings = runner.settings
    subjects = list(dict.fromkeys(item.subject for item in batch))
    with ExitStack() as locks:
        for subject in subjects:
            locks.enter_context(claimed(settings, f"sub-{subject}"))
            save_configuration(settings, f"sub-{subject}")
        graphs: dict[Path, Graph] = {}
        jobs = [_run_job(item, graphs, links) for item in batch]
        runner.run(jobs, label, _peak_memory(batch, settings))
        pairs = {(item.subject, item.spec.name): item for item in batch}.values()
        jobs = [
            job for item in pairs for job in _subject_jobs(item.subject, item.spec, links, settings)
        ]
        runner.run(jobs, "Combining runs")
        runner.report(subjects)


def _peak_memory(batch: Sequence[Planned], settings: Settings) -> int:
    """The bytes that a batch's largest run needs, with a warning if that is more than allowed."""
    runs = {item.image: item.run for item in batch if item.run and not item.faults}
    peak = max(map(estimate_memory, runs.values()), default=0)
    if peak > (budget := memory_budget(settings)):
        logger.warning(
            f"One run may need {peak / 2**30:.1f} GB, and {budget / 2**30:.1f} GB are allowed. "
            "Runs will go one at a time; a tighter --mask needs less."
        )
    return peak


def _run_job(item: Planned, graphs: dict[Path, Graph], links: Mapping[str, Path]) -> Job:
    """The job of one analysis of one run. `graphs` gathers each run's graph, by its image."""
    run, settings = None if item.faults else item.run, item.settings
    sources: Sequence[Path | None] = [item.image]
    if run:
        sources = [*run.images, run.events, run.confounds, *mask_files(run, settings.mask)]
    metadata = run.metadata if run else {}
    destination = Destination(
        output_dir=settings.output_dir,
        analysis=item.spec.name,
        scope="run",
        entities=item.entities,
        suffix=item.suffix,
        sources=tuple(filter(None, sources)),
        links=links,
        settings=item.spec.recorded(settings, item.suffix),
        idle=tuple(idle_options(run, settings)) if run else (),
        inherited={key: metadata[key] for key in _INHERITED_KEYS if key in metadata},
        notes=run.notes if run else (),
        command=settings.command,
    )
    if run is None:
        return Job(destination, faults=item.faults)
    kind = run.suffix if run.form == "volume" else f"{run.suffix}_{run.form}"
    # The analyses of a run share a graph, and so the steps that they have in common.
    graph = graphs.setdefault(item.image, Graph(f"{run.name}_{kind}"))
    add_run = item.spec.load("graph").ANALYSIS.add_run
    return plan_job(destination, graph, partial(add_run, graph, run, settings, destination))


def _subject_jobs(
    subject: str, spec: Spec, links: Mapping[str, Path], settings: Settings
) -> Iterator[Job]:
    """The jobs that combine a person's saved runs, also those that an earlier command wrote."""
    add_subject = spec.load("graph").ANALYSIS.add_subject
    if add_subject is None:
        return
    saved = subject_records(settings.output_dir, [subject], Problems())
    records = [upgraded(record) for record in saved if record.analysis == spec.name]
    for outdated in (record for record in records if record.scope == "subject"):
        outdated.remove()

    def add(graph: Graph, runs: Sequence[Record], destination: Destination) -> Result:
        require_same_settings(runs)
        return add_subject(graph, runs, destination)

    for runs in cohorts(r for r in records if r.scope == "run" and r.complete):
        if len(runs) > 1:
            destination = _subject_destination(runs, links, settings)
            graph = Graph(f"{destination.name}_{destination.suffix}_{spec.name}")
            yield plan_job(destination, graph, partial(add, graph, runs, destination))


def _subject_destination(
    runs: Sequence[Record], links: Mapping[str, Path], settings: Settings
) -> Destination:
    """Where the combination of a person's runs is written."""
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
        notes=tuple(filter(None, [averaged_sessions(runs)])),
        idle=tuple(sorted(frozenset.intersection(*(record.idle for record in runs)))),
        command=settings.command,
    )
