"""The cleaning nodes that analyses share, and what can be checked before they run."""

from dataclasses import replace
from pathlib import Path

from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning import steps
from fpca_bids.cleaning.masking import check_mask, mask_sources
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.config.settings import Settings
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.images import read_header
from fpca_bids.inputs.confounds import MIN_VOLUMES, read_confounds, usable_volumes
from fpca_bids.inputs.events import Events, read_events
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.time.filtering import nuisance_basis

_FEWEST_FREE = 3


def masked_series(
    graph: Graph, run: Run, settings: Settings, mask: str | Path | None = None
) -> Result:
    """The usable volumes inside the mask, otherwise untouched."""
    mask = mask or settings.mask
    timing = run.timing if settings.slice_timing else replace(run.timing, slice_offsets=None)
    return graph.add(
        steps.apply_mask,
        # Without what masking does not read, so that edited events leave this node cached.
        run=replace(run, timing=timing, events=None, metadata={}, notes=()),
        mask=mask,
        mask_files=mask_sources(run, mask),
        gm_threshold=settings.gm_threshold,
        dummy_scans=dummy_count(settings),
        fd_threshold=settings.fd_threshold,
    )


def smoothed_series(graph: Graph, run: Run, settings: Settings, analysis: str) -> Result:
    """Masked, proportionally scaled and spatially smoothed."""
    series = masked_series(graph, run, settings)
    if settings.scales(run.suffix):
        required = bool(settings.proportional_scaling)
        series = graph.add(steps.scale_globally, series=series, required=required)
    if any(fwhm := settings.fwhm(analysis)):
        meshes = () if run.form == "volume" else settings.mesh
        series = graph.add(steps.smooth_spatially, series=series, fwhm=fwhm, meshes=meshes)
    return series


def filtered_series(graph: Graph, run: Run, settings: Settings, analysis: str) -> Result:
    """Smoothed, and free of drift and confounds. Each series keeps its mean."""
    series = smoothed_series(graph, run, settings, analysis)
    period, low_pass_hz = _band(run, settings, analysis)
    if not (period or low_pass_hz or settings.confounds):
        return series
    return graph.add(
        steps.filter_temporally,
        series=series,
        high_pass_period=period,
        low_pass_hz=low_pass_hz,
        confounds_file=run.confounds if settings.confounds else None,
        confounds=settings.confounds,
        n_volumes=len(run.timing.times),
    )


def _band(run: Run, settings: Settings, analysis: str) -> tuple[float, float | None]:
    """The high-pass period in seconds, and the low-pass frequency in Hz."""
    if analysis != "manifold":
        return settings.drift_period(analysis, run.suffix), None
    low_hz, high_hz = settings.band_pass
    return 1 / low_hz if low_hz else 0.0, high_hz


def standardized(graph: Graph, series: Result, settings: Settings, analysis: str) -> Result:
    kind = settings.scale(analysis)
    required = kind == "percent" and bool(settings.standardize)
    return graph.add(steps.standardize, series=series, kind=kind, required=required)


def dummy_count(settings: Settings) -> int | None:
    """None leaves it to the confounds file."""
    return None if settings.dummy_scans == "auto" else int(settings.dummy_scans)


def require_series(run: Run, title: str) -> None:
    if (count := len(run.timing.times)) >= MIN_VOLUMES:
        return
    remedy = (
        "For static PET, use --analysis contrast."
        if run.suffix == "pet"
        else "Leave out a scan that was cut short with --bids-filter-file. Ready-made maps go to "
        "the group level, with --input-maps."
    )
    cause = f"{title} needs at least {MIN_VOLUMES} volumes, and this image has {count}."
    raise DataError(cause, remedy)


def check_cleaning(run: Run, settings: Settings, analysis: str, problems: Problems) -> None:
    """Gather what would stop `filtered_series`, without reading the image's values."""
    with problems:
        check_mask(run, settings.mask)
    with problems:
        usable_volumes(run, dummy_count(settings), settings.fd_threshold)
    with problems:
        _check_confounds(run, settings)
    with problems:
        _check_smoothing(run, settings, analysis)
    with problems:
        # The GLM checks its own design. Without these options, filters leave enough or say so.
        if analysis != "glm" and (settings.confounds or settings.high_pass_period):
            _check_freedom(run, settings, analysis)


def required_events(run: Run, purpose: str) -> Events:
    """A run's events, or a fault that says what needed them."""
    if run.events is None:
        raise DataError(
            f"{purpose} needs events, and no events.tsv was found for this run.",
            "Add one to the raw data set. If BIDS_DIR is a derivative kept elsewhere, give the "
            "raw data set as BIDS_DIR and the derivative as --derivatives.",
        )
    events = read_events(run.events, run.timing)
    if not len(events):
        cause = f"{purpose} needs events, and this file has none within the run."
        raise DataError(cause, "List the run's events in it, or leave the run out.", run.events)
    return events


def events_with_conditions(run: Run, settings: Settings) -> Events:
    """All of a run's events, once it is known that --conditions are among them."""
    try:
        events = required_events(run, "--conditions")
        events.select(settings.conditions)
    except DataError as fault:
        if "contrast" not in settings.analysis:
            raise
        advice = (
            "Analyses share --conditions: if it names tasks, sessions or the baseline, run "
            "contrast in a command of its own."
        )
        raise DataError(fault.cause, f"{fault.remedy} {advice}", fault.file) from None
    return events


def _check_freedom(run: Run, settings: Settings, analysis: str) -> None:
    volumes = usable_volumes(run, dummy_count(settings), settings.fd_threshold).volumes
    confounds_file = run.confounds if settings.confounds else None
    regressors, _ = steps.nuisance_regressors(
        run.timing.times[volumes],
        volumes,
        *_band(run, settings, analysis),
        confounds_file,
        settings.confounds,
        len(run.timing.times),
    )
    # Only then can the rank be too high, and finding it is slow for a long run.
    if regressors.shape[1] >= len(volumes) - _FEWEST_FREE:
        nuisance_basis(regressors)


def _check_confounds(run: Run, settings: Settings) -> None:
    if not settings.confounds:
        return
    if run.confounds is None:
        raise DataError(
            "--confounds was given, but this run has no confounds table.",
            "Use preprocessed data, or leave the option out.",
        )
    read_confounds(run.confounds, len(run.timing.times)).select(settings.confounds)


def _check_smoothing(run: Run, settings: Settings, analysis: str) -> None:
    if run.form != "volume" and settings.surface_fwhm(analysis):
        find_meshes(read_header(run.images, run.entities.get("space")).geometry, settings.mesh)
