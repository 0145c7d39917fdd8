"""Regional PCA of each run."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fpca_bids.analyses.regional import RegionalSettings, steps
from fpca_bids.analyses.regional.counting import decompose_region_sets
from fpca_bids.analyses.regional.layout import locate_points
from fpca_bids.analyses.regional.method.region_sets import build_hierarchy
from fpca_bids.analyses.regional.method.regions import find_regions
from fpca_bids.analyses.regional.saving import save_regional
from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import Problems, UsageError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.confounds import usable_volumes
from fpca_bids.inputs.events import Events, run_events
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.suitable_runs import with_chosen_conditions, without_static_pet
from fpca_bids.numerics.time.design import build_design
from fpca_bids.numerics.time.design_checks import condition_warnings

logger = logging.getLogger(__name__)

_LOWEST_ALPHA = 0.001
_BRIEF = 0.01


def check_settings(settings: RegionalSettings) -> None:
    """Refuse thresholds that cannot work."""
    if settings.count_rule != "surrogate" and not 0 < settings.scree_drop < 1:
        raise UsageError("--scree-drop must lie between 0 and 1.", "Give a share such as 0.3.")
    if settings.count_rule != "scree" and settings.alpha < _LOWEST_ALPHA:
        raise UsageError(
            f"--count-rule {settings.count_rule} cannot test below an --alpha of {_LOWEST_ALPHA}.",
            "Give a higher rate, or --count-rule scree.",
        )


def select_runs(runs: Sequence[Run], settings: RegionalSettings) -> Sequence[Run]:
    """Keep the runs that are series and, where activation is mapped, have the conditions."""
    runs = without_static_pet(runs, "Regional PCA")
    if not settings.conditions and (settings.atlas or any(run.regions for run in runs)):
        return runs
    return with_chosen_conditions(runs, settings, "Regional PCA")


def check_run(run: Run, settings: RegionalSettings, problems: Problems) -> None:
    """Gather a run's faults in events, mesh and atlas before any work starts."""
    cleaning.require_series(run, "Regional PCA")
    cleaning.check_cleaning(run, settings, problems)
    with problems:
        if events := _events(run, settings):
            # A fault in the design shows here, before `add_run` builds it.
            notes = list(_design_warnings(run, events, settings))
            for note in notes if settings.dry_run else ():
                logger.warning(f"{run.name}: {note}")
    with problems:
        if settings.within_slice and run.form != "volume":
            kind = "Region tables" if run.regions else "Surface data"
            raise UsageError(
                f"{kind} have no slices: --within-slice needs voxels.", "Leave out --within-slice."
            )
    with problems:
        # Clusters grow along the mesh. With an atlas there is a fallback without one.
        if run.needs_meshes and (settings.mesh or not settings.atlas):
            find_meshes(run.geometry(), settings.mesh)
    with problems:
        if run.regions:
            _check_region_names(dict(enumerate(run.regions, start=1)), settings)
        elif settings.atlas:
            _check_region_names(read_atlas(settings.atlas, run.geometry()).names, settings)
        else:
            _check_cluster_names(settings)


def _check_region_names(names: Mapping[int, str], settings: RegionalSettings) -> None:
    """Check the names in --region-sets and --control-region against those of the regions."""
    regions = find_regions(
        np.array(list(names)), None, names=names, control=settings.control_region
    )
    if settings.region_sets:
        build_hierarchy(regions, named=settings.region_sets, max_pairs=0)


def _check_cluster_names(settings: RegionalSettings) -> None:
    """Without an atlas, --region-sets and --control-region can only give numbers of clusters."""
    names = [name.strip() for text in settings.region_sets for name in text.split("+")]
    for name in filter(None, [*names, settings.control_region]):
        if not re.fullmatch(rf"({steps.CLUSTER_PREFIX})?[1-9][0-9]*", name):
            raise UsageError(
                f"There is no region called {name!r}: without an atlas, regions have no names.",
                "Give --atlas, or refer to clusters by number, the largest being 1.",
            )


def add_run(graph: Graph, run: Run, settings: RegionalSettings, destination: Destination) -> Result:
    """Add a run's steps: clean, map activation, form regions and sets, decompose, save."""
    series = cleaning.filtered_series(graph, run, settings)
    meshes, slice_axis = settings.mesh if run.needs_meshes else (), run.timing.slice_axis
    layout = graph.add(locate_points, series=series, mesh_files=meshes, slice_axis=slice_axis)
    events, activation = _events(run, settings), None
    if events:
        activation = graph.add(
            steps.detect_activation,
            series=series,
            events=events,
            conditions=settings.conditions,
            p_threshold=settings.p_threshold,
            seed=settings.random_seed,
            notes=tuple(_design_warnings(run, events, settings)),
        )
    located = {"layout": layout, "activation": activation}
    choice = located | {"min_size": settings.min_cluster_size, "control": settings.control_region}
    if run.regions:
        # A table's regions were chosen already. Only --conditions asks for those that respond.
        selecting = activation if settings.conditions else None
        regions = graph.add(
            steps.regions_from_table,
            series=series,
            activation=selecting,
            control=settings.control_region,
        )
    elif settings.atlas:
        atlas = read_atlas(settings.atlas, run.geometry())
        destination = replace(destination, sources=(*destination.sources, *atlas.sources))
        regions = graph.add(steps.regions_from_atlas, series=series, atlas=atlas, **choice)
    else:
        regions = graph.add(steps.regions_from_clusters, **choice)
    hierarchy = graph.add(
        steps.form_region_sets,
        regions=regions,
        layout=layout,
        named=settings.region_sets,
        within_slice=settings.within_slice,
        max_pairs=settings.max_pairs,
    )
    found = {"series": series, "regions": regions, "hierarchy": hierarchy}
    scree = {"min_drop": settings.scree_drop, "min_share": settings.scree_floor}
    counted = graph.add(
        decompose_region_sets,
        **found,
        layout=layout,
        rule=settings.count_rule,
        scree={} if settings.count_rule == "surrogate" else scree,
        alpha=settings.alpha,
        seed=settings.random_seed,
    )
    source = {"events": events, "times": run.timing.times, "destination": destination}
    return graph.add(save_regional, counted=counted, **found, **located, **source)


def _events(run: Run, settings: RegionalSettings) -> Events | None:
    """Read all the run's events: the model also holds the conditions that are not mapped."""
    if settings.conditions:
        return cleaning.events_with_conditions(run, settings)
    if not (settings.atlas or run.regions):
        return cleaning.required_events(run, "Without --atlas, regional PCA")
    return run_events(run) if run.events else None


def _design_warnings(run: Run, events: Events, settings: RegionalSettings) -> Iterator[str]:
    """Name the mapped conditions whose response the scans and the high-pass hardly leave."""
    kept = usable_volumes(run, cleaning.dummy_count(settings), settings.fd_threshold).volumes
    # The statistic has no scale, so very brief events do it no harm.
    durations = np.where(events.durations < _BRIEF, 0, events.durations)
    timing = run.timing.times[kept], events.onsets, durations, events.conditions
    design = build_design(*timing, high_pass_period=settings.drift_period(run.suffix))
    weak = condition_warnings(design, *timing)
    if names := [repr(name) for name in weak if name in (settings.conditions or weak)]:
        yield (
            f"Little is left of the response to {listing(names)}, so regions that respond may be "
            "missed. Check whether the events lie at the edge of the run or fill it. For long "
            "blocks, raise --high-pass-period to twice the time from one block to the next."
        )


ANALYSIS = Analysis(check_run, add_run, check_settings=check_settings, select_runs=select_runs)
