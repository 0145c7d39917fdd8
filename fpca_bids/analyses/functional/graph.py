"""Functional PCA of each run."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fpca_bids.analyses.functional import FunctionalSettings, steps, text
from fpca_bids.analyses.functional.method.courses import time_to_next
from fpca_bids.analyses.functional.saving import save_functional
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import Problems, UsageError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.limits import MAX_BASIS
from fpca_bids.inputs.confounds import read_confounds, usable_volumes
from fpca_bids.inputs.events import Events, run_events
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.suitable_runs import with_chosen_conditions, without_static_pet
from fpca_bids.numerics.time.time_schemes import Scheme

logger = logging.getLogger(__name__)


def check_settings(settings: FunctionalSettings) -> None:
    """Refuse a basis too large to fit in memory."""
    if (settings.n_basis or 0) > MAX_BASIS:
        raise UsageError(f"--n-basis is above the limit of {MAX_BASIS:,}.", "Give fewer.")


def select_runs(runs: Sequence[Run], settings: FunctionalSettings) -> Sequence[Run]:
    """Leave out static PET and, for windows, runs without the chosen conditions."""
    runs = without_static_pet(runs, "Functional PCA")
    return with_chosen_conditions(runs, settings, "--window") if settings.window else runs


def check_run(run: Run, settings: FunctionalSettings, problems: Problems) -> None:
    """Gather what would stop this run, without reading its values."""
    cleaning.require_series(run, "Functional PCA")
    cleaning.check_cleaning(run, settings, problems)
    with problems:
        if run.confounds:
            read_confounds(run.confounds, len(run.timing.times)).motion()
    with problems:
        axis = _time_axis(run, settings)
        kept = usable_volumes(run, cleaning.dummy_count(settings), settings.fd_threshold)
        scheme = axis.place(run.timing.times[kept.volumes])
        if settings.dry_run:
            if run.dynamic_pet and run.timing.durations is not None:
                scheme = replace(scheme, durations=run.timing.durations[kept.volumes])
            for warning in _timing_warnings(run, settings, scheme):
                logger.warning(f"{run.name}: {warning}")


def _timing_warnings(run: Run, settings: FunctionalSettings, scheme: Scheme) -> Iterator[str]:
    """Yield those of a run's warnings that its times and events reveal."""
    resolved = {"basis": settings.basis} | settings.resolved(run.suffix)
    yield from text.axis_warnings(scheme, resolved)
    if scheme.onsets is not None:
        all_onsets = cleaning.required_events(run, "--window").onsets
        yield from text.overlap_warnings(time_to_next(scheme.onsets, all_onsets), scheme)


def add_run(
    graph: Graph, run: Run, settings: FunctionalSettings, destination: Destination
) -> Result:
    """Add the steps that clean a run, fit its curves, decompose them and save the result."""
    series = cleaning.filtered_series(graph, run, settings)
    series = cleaning.standardized(graph, series, settings)
    events = _events(run, settings)
    axis, n_components = _time_axis(run, settings), settings.n_components
    lam = None if settings.spline_lambda == "gcv" else settings.spline_lambda
    splines = {"basis": settings.basis, "n_basis": settings.n_basis, "lam": lam}
    curves = graph.add(steps.fit_splines, series=series, axis=axis, **splines)
    fit = graph.add(steps.decompose_curves, curves=curves, n_components=n_components)
    unshrunk = None
    if settings.period or settings.window or settings.resolved(run.suffix)["time_locked"]:
        zscored = settings.scale == "zscore"
        unshrunk = graph.add(
            steps.fit_unshrunk, series=series, axis=axis, zscored=zscored, **splines
        )
    if settings.rotation == "ica":
        fit = graph.add(steps.unmix_components, fit=fit)
    elif settings.rotation != "none":
        power = settings.oblique_power if settings.rotation == "orthoblique" else 0.0
        fit = graph.add(steps.rotate_components, fit=fit, power=power)
    pca = graph.add(steps.decompose_series, series=series, axis=axis, n_components=n_components)
    return graph.add(
        save_functional,
        series=series,
        curves=curves,
        unshrunk=unshrunk,
        fit=fit,
        halves=graph.add(steps.compare_halves, series=series, axis=axis, fit=fit),
        pca=pca,
        band=graph.add(
            steps.find_filter, series=cleaning.smoothed_series(graph, run, settings), events=events
        ),
        run=run,
        events=events,
        all_onsets=cleaning.required_events(run, "--window").onsets if settings.window else None,
        save_smoothed=settings.save_smoothed,
        destination=destination,
    )


def _events(run: Run, settings: FunctionalSettings) -> Events | None:
    """Read a run's events. Windows need them; otherwise they only describe the components."""
    if not settings.window:
        return run_events(run) if run.events else None
    if settings.conditions:
        return cleaning.events_with_conditions(run, settings).select(settings.conditions)
    return cleaning.required_events(run, "--window")


def _time_axis(run: Run, settings: FunctionalSettings) -> steps.TimeAxis:
    """The time axis that the settings ask for, with this run's onsets."""
    events = _events(run, settings)
    onsets = events.onsets if events and settings.window else None
    return steps.TimeAxis(settings.period, settings.window, onsets)


ANALYSIS = Analysis(check_run, add_run, check_settings=check_settings, select_runs=select_runs)
