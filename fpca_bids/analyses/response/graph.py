"""Response curves of each run, and of each person's runs combined."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.analyses.response import ResponseSettings, steps, text
from fpca_bids.analyses.response.combination import combine_responses
from fpca_bids.analyses.response.contrasts import parse_contrasts
from fpca_bids.analyses.response.saving import save_responses
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.suitable_runs import of_tasks_with_events, without_static_pet
from fpca_bids.numerics.contrast_expressions import parse_contrast, require_distinct_names

logger = logging.getLogger(__name__)

_TITLE = "Response estimation"


def check_settings(settings: ResponseSettings) -> None:
    """Refuse contrasts that are malformed or share a name."""
    require_distinct_names(settings.contrast)


def select_runs(runs: Sequence[Run], settings: ResponseSettings) -> Sequence[Run]:
    """Keep the tasks that have events, and tell each run which conditions its fellow runs have."""

    def has_a_contrast(conditions: Sequence[str]) -> bool:
        faults = Problems()
        for expression in settings.contrast:
            with faults:
                parse_contrast(expression, conditions)
        return len(faults) < max(1, len(settings.contrast))

    def task(run: Run) -> tuple[str, str]:
        return run.entities["sub"], run.entities.get("task", "")

    runs = of_tasks_with_events(without_static_pet(runs, _TITLE), settings, _TITLE, has_a_contrast)
    conditions: dict[tuple[str, str], list[tuple[str, ...]]] = defaultdict(list)
    for run in runs:
        with Problems():  # `check_run` reports events that cannot be read
            conditions[task(run)].append(cleaning.required_events(run, _TITLE).names)
    return [replace(run, repeat_conditions=tuple(conditions[task(run)])) for run in runs]


def check_run(run: Run, settings: ResponseSettings, problems: Problems) -> None:
    """Gather what would stop this run. Its contrasts do so only if none of them can be read."""
    cleaning.require_series(run, _TITLE)
    cleaning.check_cleaning(run, settings, problems, filtered=False)
    with problems:
        cleaning.required_events(run, _TITLE)
    if problems:
        return
    volumes = usable_volumes(run, cleaning.dummy_count(settings), settings.fd_threshold).volumes
    model, faults = _model(run, settings), Problems()
    design = model.design(run.timing.times[volumes], volumes)
    asked = parse_contrasts(settings.contrast, _task_conditions(run), faults)
    if faults and not asked:
        problems.extend(fault.about(run.events) for fault in faults)
    elif settings.dry_run:
        for fault in faults:
            logger.warning(f"A contrast would be left out. {fault.about(run.events)}")
        for warning in (*model.events.notes, *text.design_warnings(design, asked)):
            logger.warning(f"{run.name}: {warning}")


def add_run(graph: Graph, run: Run, settings: ResponseSettings, destination: Destination) -> Result:
    """Add the steps from a run's image to its saved responses."""
    # Drift and confounds are columns of the design, so the series are not filtered.
    series = cleaning.smoothed_series(graph, run, settings)
    series = cleaning.standardized(graph, series, settings)
    model = _model(run, settings)
    if run.dynamic_pet and not (model.high_pass_period or settings.scales(run.suffix)):
        destination = replace(destination, notes=(*destination.notes, text.UPTAKE))
    design = graph.add(steps.make_response_design, series=series, model=model)
    noise = graph.add(steps.model_noise, series=series, design=design)
    fit = graph.add(steps.fit_response_splines, series=series, design=design, noise=noise)
    return graph.add(
        save_responses,
        series=series,
        model=model,
        design=design,
        fit=fit,
        prior=graph.add(steps.learn_components, fit=fit, design=design),
        held_out=graph.add(steps.predict_halves, series=series, design=design),
        task_conditions=_task_conditions(run),
        meshes=settings.mesh if run.needs_meshes else (),
        destination=destination,
    )


def add_subject(graph: Graph, runs: Sequence[Record], destination: Destination) -> Result:
    """Add the step that combines a person's saved runs."""
    meshes = tuple(map(Path, destination.settings["mesh"]))
    return graph.add(combine_responses, runs=runs, meshes=meshes, destination=destination)


def _task_conditions(run: Run) -> list[str]:
    """List the conditions of the person's runs of this task, so that all read contrasts alike."""
    return sorted({name for names in run.repeat_conditions for name in names})


def _model(run: Run, settings: ResponseSettings) -> steps.Model:
    """Read the run's events and the confounds that were asked for."""
    n_volumes = len(run.timing.times)
    names: tuple[str, ...] = ()
    confounds = np.empty((n_volumes, 0))
    if settings.confounds and run.confounds:
        names, confounds = read_confounds(run.confounds, n_volumes).select(settings.confounds)
    events, period = cleaning.required_events(run, _TITLE), settings.drift_period(run.suffix)
    return steps.Model(events, settings.response_length, period, names, confounds)


ANALYSIS = Analysis(check_run, add_run, add_subject, check_settings, select_runs)
