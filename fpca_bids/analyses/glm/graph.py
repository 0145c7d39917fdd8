"""Activation maps of each run, and of each person's runs combined."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.analyses.glm import GlmSettings, steps, text
from fpca_bids.analyses.glm.combination import combine_runs
from fpca_bids.analyses.glm.method.problem import checked_problem
from fpca_bids.analyses.glm.model import Model
from fpca_bids.analyses.glm.saving import save_glm
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.derivatives.cohorts import REPEATS
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.limits import MAX_BASIS
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.suitable_runs import of_tasks_with_events, without_static_pet
from fpca_bids.numerics.contrast_expressions import parse_contrast, require_distinct_names

logger = logging.getLogger(__name__)

_SLOW_VOLUMES = 2_500


def check_settings(settings: GlmSettings) -> None:
    """Refuse contrasts that share a name."""
    require_distinct_names(settings.contrast)


def select_runs(runs: Sequence[Run], settings: GlmSettings) -> Sequence[Run]:
    """Keep the runs of those tasks whose events serve at least one contrast."""

    def has_a_contrast(conditions: Sequence[str]) -> bool:
        for expression in settings.contrast:
            with Problems():
                parse_contrast(expression, conditions)
                return True
        return not settings.contrast

    runs = without_static_pet(runs, "The GLM")
    runs = of_tasks_with_events(runs, settings, "The GLM", has_a_contrast)
    return _with_repeats(runs) if settings.contrast else runs


def _with_repeats(runs: Sequence[Run]) -> list[Run]:
    """Tell each run the conditions of all the runs that it will be combined with."""

    def person_and_task(run: Run) -> tuple:
        apart = (item for item in run.entities.items() if item[0] not in REPEATS)
        return run.subject, run.suffix, *apart

    conditions = defaultdict(set)
    for run in runs:
        with Problems():  # Faulty events are reported with their own run.
            conditions[person_and_task(run)].add(cleaning.required_events(run, "The GLM").names)
    return [
        replace(run, repeat_conditions=tuple(sorted(conditions[person_and_task(run)])))
        for run in runs
    ]


def check_run(run: Run, settings: GlmSettings, problems: Problems) -> None:
    """Gather what would stop the fit of a run, without reading its values."""
    cleaning.require_series(run, "The GLM")
    cleaning.check_cleaning(run, settings, problems, filtered=False)
    with problems:
        cleaning.required_events(run, "The GLM")
    with problems:
        _check_length(run, settings)
    if not problems:
        _check_model(run, settings, problems)


def _check_length(run: Run, settings: GlmSettings) -> None:
    """Refuse or warn of runs so long that a smoothing model's matrices become a burden."""
    count, noise = len(run.timing.times), settings.noise_model
    if count > MAX_BASIS and noise != "ar":
        raise DataError(
            f"The run has {count:,} volumes, and the noise model {noise!r} takes at most "
            f"{MAX_BASIS:,}.",
            "Use --noise-model ar.",
        )
    if count > _SLOW_VOLUMES and noise == "hrf":
        logger.warning(
            f"{run.name}: With {count:,} volumes, the noise model 'hrf' takes minutes. "
            "--noise-model ar is far quicker."
        )


def _check_model(run: Run, settings: GlmSettings, problems: Problems) -> None:
    """Build the design, and stop the run if none of its contrasts can be estimated."""
    volumes = usable_volumes(run, cleaning.dummy_count(settings), settings.fd_threshold).volumes
    model, times, faults = _model(run, settings), run.timing.times[volumes], Problems()
    design = model.design(times, volumes)
    checked_problem(np.zeros((1, len(times))), design.matrix, times)
    contrasts = model.contrasts([design], faults)
    if not contrasts:
        problems.extend(faults)
    elif settings.dry_run:
        for fault in faults:
            logger.warning(f"A contrast would be left out. {fault}")
        spanning = [text.across_runs(c.part_of.name) for c in contrasts if c.part_of]
        for warning in (*model.warnings(design, times, contrasts), *spanning):
            logger.warning(f"{run.name}: {warning}")


def add_run(graph: Graph, run: Run, settings: GlmSettings, destination: Destination) -> Result:
    """Add the steps that clean a run, fit its model and save the maps."""
    # Drift and confounds are columns of the design, so the series are not filtered.
    series = cleaning.smoothed_series(graph, run, settings)
    series = cleaning.standardized(graph, series, settings)
    model, noise = _model(run, settings), settings.noise_model
    meshes = settings.mesh if run.needs_meshes else ()
    design = graph.add(steps.make_design, series=series, model=model)
    fits = graph.add(steps.fit_model, series=series, design=design, noise=noise, meshes=meshes)
    inputs = {"series": series, "design": design, "fits": fits}
    smoothing = None
    # Where the noise forgets slowly, the bias needs matrices of volumes by volumes.
    if len(run.timing.times) <= MAX_BASIS:
        smoothing = graph.add(steps.estimate_bias, **inputs, noise=noise)
    return graph.add(
        save_glm, **inputs, smoothing=smoothing, meshes=meshes, destination=destination
    )


def add_subject(graph: Graph, runs: Sequence[Record], destination: Destination) -> Result:
    """Add the step that combines a person's runs."""
    meshes = tuple(map(Path, destination.settings["mesh"]))
    return graph.add(combine_runs, runs=runs, meshes=meshes, destination=destination)


def _model(run: Run, settings: GlmSettings) -> Model:
    """Gather a run's events and confounds, and the options of its design."""
    n_volumes = len(run.timing.times)
    names: tuple[str, ...] = ()
    confounds = np.empty((n_volumes, 0))
    if settings.confounds and run.confounds:
        names, confounds = read_confounds(run.confounds, n_volumes).select(settings.confounds)
    period = settings.drift_period(run.suffix)
    detrended = period or settings.drift == "polynomial" or settings.scales(run.suffix)
    return Model(
        events=cleaning.required_events(run, "The GLM"),
        hrf=settings.hrf,
        drift=settings.drift,
        high_pass_period=period,
        confound_names=names,
        confounds=confounds,
        expressions=settings.contrast,
        repeat_conditions=run.repeat_conditions,
        notes=(text.UNMODELLED_UPTAKE,) if run.dynamic_pet and not detrended else (),
    )


ANALYSIS = Analysis(check_run, add_run, add_subject, check_settings, select_runs)
