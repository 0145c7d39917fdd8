"""The cleaning nodes that analyses share, and what can be checked before they run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning import scaling, steps
from fpca_bids.cleaning.masking import check_mask, mask_sources
from fpca_bids.cleaning.reference import find_reference, measure_reference
from fpca_bids.cleaning.regions import masked_image
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.config.settings import Settings
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.names import parse_name
from fpca_bids.formats.series import SIGNAL_UNITS
from fpca_bids.inputs.confounds import MIN_VOLUMES, read_confounds, usable_volumes
from fpca_bids.inputs.events import Events, run_events
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.time.filtering import nuisance_basis

_FEWEST_FREE = 3


def masked_series(
    graph: Graph, run: Run, settings: Settings, mask: str | Path | None = None
) -> Result:
    """Add the step that reads the usable volumes inside the mask."""
    mask = mask or settings.mask
    timing = run.timing if settings.slice_timing else replace(run.timing, slice_offsets=None)
    units = run.metadata.get("Units") if run.suffix == "pet" else None
    return graph.add(
        steps.apply_mask,
        # Without what masking does not read, so that edited events leave this node cached.
        run=replace(run, timing=timing, events=None, metadata={}, notes=(), repeat_conditions=()),
        mask=mask,
        mask_files=mask_files(run, mask),
        gm_threshold=settings.gm_threshold,
        dummy_scans=dummy_count(settings),
        fd_threshold=settings.fd_threshold,
        units=str(units or SIGNAL_UNITS["none"]),
    )


def mask_files(run: Run, mask: str | Path) -> tuple[Path, ...]:
    """List the files that say which points of a run are analysed: its mask's and its atlas's."""
    image = masked_image(run, mask)
    return (*run.atlas_files, *(mask_sources(image, mask) if image else ()))


def smoothed_series(graph: Graph, run: Run, settings: Settings) -> Result:
    """Add the steps that mask, scale proportionally and smooth in space."""
    series = masked_series(graph, run, settings)
    if settings.reference_region:
        names = find_reference(run, settings.reference_region, settings.atlas)
        series = graph.add(
            measure_reference, series=series, names=names, images=run.images, atlas=settings.atlas
        )
    if settings.scales(run.suffix):
        required = bool(settings.proportional_scaling)
        series = graph.add(scaling.scale_globally, series=series, required=required)
    if any(fwhm := settings.fwhm):
        meshes = settings.mesh if run.needs_meshes else ()
        series = graph.add(steps.smooth_spatially, series=series, fwhm=fwhm, meshes=meshes)
    return series


def filtered_series(graph: Graph, run: Run, settings: Settings) -> Result:
    """Add the steps of `smoothed_series`, then remove drift and confounds. Means are kept."""
    series = smoothed_series(graph, run, settings)
    if not (any(settings.band(run.suffix)) or settings.confounds):
        return series
    return graph.add(steps.filter_temporally, series=series, nuisance=_filter(run, settings))


def _filter(run: Run, settings: Settings) -> steps.TemporalFilter:
    """Describe what the temporal filter removes from this run."""
    table, n_volumes = run.confounds if settings.confounds else None, len(run.timing.times)
    return steps.TemporalFilter(*settings.band(run.suffix), settings.confounds, table, n_volumes)


def standardized(graph: Graph, series: Result, settings: Settings) -> Result:
    """Add the step that scales each series as --standardize says."""
    required = settings.standardize in ("percent", "mean")
    return graph.add(scaling.standardize, series=series, kind=settings.scale, required=required)


def dummy_count(settings: Settings) -> int | None:
    """The number of first volumes to drop, or None to follow the confounds file."""
    return None if settings.dummy_scans == "auto" else int(settings.dummy_scans)


def idle_options(run: Run, settings: Settings) -> Iterator[str]:
    """The cleaning options that this run gives nothing to act on."""
    if not run.needs_meshes:
        yield "mesh"
    if run.regions:
        yield "average_regions"
        # Regions are matched by name, so each person may have an atlas of their own.
        if not run.atlas or "sub" in parse_name(run.atlas)[0]:
            yield "atlas"
    if run.timing.slice_offsets is None:
        yield "slice_timing"
    without_grey_matter = mask_files(run, "brain" if run.brain_mask else "intensity")
    if (run.regions and settings.mask != "gm") or mask_files(
        run, settings.mask
    ) == without_grey_matter:
        yield "gm_threshold"


def require_series(run: Run, title: str) -> None:
    """Refuse a run with too few volumes for the analysis called `title`."""
    if (count := len(run.timing.times)) >= MIN_VOLUMES:
        return
    remedy = (
        "For static PET, use --analysis contrast."
        if run.suffix == "pet"
        else "Leave out a scan that was cut short with --bids-filter-file. Ready-made maps go to "
        "the group level, with --input-maps."
    )
    kind = "image"
    if run.regions and not run.atlas:
        kind, remedy = (
            "table",
            "Check that it has a row per volume or frame, and a column per region.",
        )
    cause = f"{title} needs at least {MIN_VOLUMES} volumes, and this {kind} has {count}."
    raise DataError(cause, remedy)


def require_space(run: Run, title: str) -> None:
    """Refuse regions for the analysis or option called `title`, which needs voxels or vertices."""
    if run.regions:
        remedy = (
            "Run it in a command without --average-regions."
            if run.atlas
            else "Run it on the images, without --segmentation, or choose an analysis that takes "
            "tables, such as --analysis functional."
        )
        raise DataError(
            f"{title} needs voxels or vertices, and region tables have no space.", remedy
        )


def check_cleaning(run: Run, settings: Settings, problems: Problems, filtered: bool = True) -> None:
    """Gather the faults that would stop cleaning, without reading the image's values.

    `filtered` is False for an analysis that has drift and confounds in its own design matrix.
    """
    with problems:
        if image := masked_image(run, settings.mask):
            check_mask(image, settings.mask)
    with problems:
        if settings.reference_region:
            find_reference(run, settings.reference_region, settings.atlas)
    with problems:
        usable_volumes(run, dummy_count(settings), settings.fd_threshold)
    with problems:
        _check_confounds(run, settings)
    with problems:
        _check_smoothing(run, settings)
    with problems:
        # Without these options, filters leave enough degrees of freedom or say so.
        if filtered and (settings.confounds or settings.high_pass_period):
            _check_freedom(run, settings)


def required_events(run: Run, purpose: str) -> Events:
    """A run's events, or a fault that says what needed them."""
    if run.why_no_events:
        raise DataError(f"{purpose} needs events.", run.why_no_events)
    if run.events is None:
        raise DataError(
            f"{purpose} needs events, and no events.tsv was found for this run.",
            "Add one to the raw data set. If BIDS_DIR is a derivative kept elsewhere, give the "
            "raw data set as BIDS_DIR and the derivative as --derivatives.",
        )
    events = run_events(run)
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
        if len(settings.analysis) < 2:
            raise
        advice = (
            "Analyses share --conditions: if it names tasks, sessions or the baseline for one of "
            "them, run that one in a command of its own."
        )
        raise DataError(fault.cause, f"{fault.remedy} {advice}", fault.file) from None
    return events


def _check_freedom(run: Run, settings: Settings) -> None:
    """Refuse filters and confounds that leave too few degrees of freedom."""
    volumes = usable_volumes(run, dummy_count(settings), settings.fd_threshold).volumes
    regressors, _ = _filter(run, settings).regressors(run.timing.times[volumes], volumes)
    # Only then can the rank be too high, and finding it is slow for a long run.
    if regressors.shape[1] >= len(volumes) - _FEWEST_FREE:
        nuisance_basis(regressors)


def _check_confounds(run: Run, settings: Settings) -> None:
    """Refuse --confounds that the run does not have."""
    if not settings.confounds:
        return
    if run.confounds is None:
        raise DataError(
            "--confounds was given, but this run has no confounds table.",
            "Use preprocessed data, or leave the option out.",
        )
    read_confounds(run.confounds, len(run.timing.times)).select(settings.confounds)


def _check_smoothing(run: Run, settings: Settings) -> None:
    """Refuse to smooth surface data that have no mesh."""
    if run.needs_meshes and settings.surface_fwhm:
        find_meshes(run.geometry(), settings.mesh)
