"""Activation maps of each run, and of each person's runs combined."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.glm import GlmSettings, steps
from fpca_bids.analyses.glm.combination import combine_runs
from fpca_bids.analyses.glm.method.problem import checked_problem
from fpca_bids.analyses.glm.method.smoothing import SMOOTHING_MODELS
from fpca_bids.analyses.glm.model import Model
from fpca_bids.analyses.glm.saving import save_glm
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import DataError, Problems, UsageError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.images import read_header
from fpca_bids.formats.limits import MAX_BASIS
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.suitable_runs import of_tasks_with_events, without_static_pet
from fpca_bids.numerics.contrast_expressions import parse_contrast, split_contrast

logger = logging.getLogger(__name__)

_SLOW_VOLUMES = 2_500


def check_settings(settings: GlmSettings) -> None:
    """Refuse contrasts that share a name."""
    for name, count in Counter(split_contrast(text)[0] for text in settings.contrast).items():
        if count > 1:
            raise UsageError(f"{count} contrasts are called {name!r}.", "Give each its own name.")


def select_runs(runs: Sequence[Run], settings: GlmSettings) -> Sequence[Run]:
    """Keep the runs of those tasks whose events serve at least one contrast."""

    def has_a_contrast(conditions: Sequence[str]) -> bool:
        for text in settings.contrast:
            with Problems():
                parse_contrast(text, conditions)
                return True
        return not settings.contrast

    runs = without_static_pet(runs, "The GLM")
    return of_tasks_with_events(runs, settings, "The GLM", has_a_contrast)


def check_run(run: Run, settings: GlmSettings, problems: Problems) -> None:
    """Gather what would stop the fit of a run, without reading its values."""
    cleaning.require_series(run, "The GLM")
    cleaning.check_cleaning(run, settings, problems, filtered=False)
    with problems:
        cleaning.required_events(run, "The GLM")
    with problems:
        if settings.noise_model == "ar" and run.form != "volume":
            find_meshes(read_header(run.images, run.entities.get("space")).geometry, settings.mesh)
    with problems:
        _check_length(run, settings)
    if not problems:
        _check_model(run, settings, problems)


def _check_length(run: Run, settings: GlmSettings) -> None:
    """Refuse or warn of runs too long for the smoothing models' matrices of volumes by volumes."""
    count, noise = len(run.timing.times), settings.noise_model
    if noise not in SMOOTHING_MODELS or count <= _SLOW_VOLUMES:
        return
    if count > MAX_BASIS:
        raise DataError(
            f"The run has {count:,} volumes, and the noise model {noise!r} takes at most "
            f"{MAX_BASIS:,}.",
            "Use --noise-model ar.",
        )
    logger.warning(
        f"{run.name}: With {count:,} volumes, the noise model {noise!r} takes minutes. "
        "--noise-model ar is far quicker."
    )


def _check_model(run: Run, settings: GlmSettings, problems: Problems) -> None:
    """Build the design, and stop the run if none of its contrasts can be estimated."""
    volumes = usable_volumes(run, cleaning.dummy_count(settings), settings.fd_threshold).volumes
    model, times, faults = _model(run, settings), run.timing.times[volumes], Problems()
    design = model.design(times, volumes)
    checked_problem(np.zeros((1, len(times))), design.matrix, times)
    if not model.contrasts([design], faults):
        problems.extend(faults)
    elif settings.dry_run:
        for fault in faults:
            logger.warning(f"A contrast would be left out. {fault}")


def add_run(graph: Graph, run: Run, settings: GlmSettings, destination: Destination) -> Result:
    """Add the steps that clean a run, fit its model and save the maps."""
    # Drift and confounds are columns of the design, so the series are not filtered.
    series = cleaning.smoothed_series(graph, run, settings)
    series = cleaning.standardized(graph, series, settings)
    model, noise = _model(run, settings), settings.noise_model
    meshes = () if run.form == "volume" else settings.mesh
    design = graph.add(steps.make_design, series=series, model=model)
    fits = graph.add(steps.fit_model, series=series, design=design, noise=noise, meshes=meshes)
    bias = None
    if noise in SMOOTHING_MODELS:
        bias = graph.add(steps.estimate_bias, series=series, design=design, fits=fits, noise=noise)
    return graph.add(
        save_glm,
        series=series,
        design=design,
        fits=fits,
        bias=bias,
        event_notes=model.events.notes,
        meshes=meshes,
        destination=destination,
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
    return Model(
        events=cleaning.required_events(run, "The GLM"),
        hrf=settings.hrf,
        drift=settings.drift,
        high_pass_period=settings.drift_period(run.suffix),
        confound_names=names,
        confounds=confounds,
        expressions=settings.contrast,
    )


ANALYSIS = Analysis(check_run, add_run, add_subject, check_settings, select_runs)
