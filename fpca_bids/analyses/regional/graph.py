"""Regional PCA of each run."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fpca_bids.analyses.regional import RegionalSettings, steps
from fpca_bids.analyses.regional.layout import locate_points
from fpca_bids.analyses.regional.method.region_sets import build_hierarchy
from fpca_bids.analyses.regional.method.regions import find_regions
from fpca_bids.analyses.regional.saving import save_regional
from fpca_bids.anatomy.atlases import Atlas, read_atlas
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import Problems, UsageError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_header
from fpca_bids.inputs.events import Events, read_events
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.suitable_runs import with_chosen_conditions, without_static_pet

_LOWEST_ALPHA = 0.001


def check_settings(settings: RegionalSettings) -> None:
    """Refuse thresholds that cannot work, and region names without an atlas."""
    if settings.count_rule == "scree" and not 0 < settings.scree_drop < 1:
        raise UsageError("--scree-drop must lie between 0 and 1.", "Give a share such as 0.3.")
    if settings.count_rule == "surrogate" and settings.alpha < _LOWEST_ALPHA:
        raise UsageError(
            f"--count-rule surrogate cannot test below an --alpha of {_LOWEST_ALPHA}.",
            "Give a higher rate.",
        )
    if settings.atlas:
        return
    names = [name.strip() for text in settings.region_sets for name in text.split("+")]
    for name in filter(None, [*names, settings.control_region]):
        if not re.fullmatch(rf"({steps.CLUSTER_PREFIX})?[1-9][0-9]*", name):
            raise UsageError(
                f"There is no region called {name!r}: without an atlas, regions have no names.",
                "Give --atlas, or refer to clusters by number, the largest being 1.",
            )


def select_runs(runs: Sequence[Run], settings: RegionalSettings) -> Sequence[Run]:
    """Keep the runs that are series and, where activation is mapped, have the conditions."""
    runs = without_static_pet(runs, "Regional PCA")
    if settings.atlas and not settings.conditions:
        return runs
    return with_chosen_conditions(runs, settings, "Regional PCA")


def check_run(run: Run, settings: RegionalSettings, problems: Problems) -> None:
    """Gather a run's faults in events, mesh and atlas before any work starts."""
    cleaning.require_series(run, "Regional PCA")
    cleaning.check_cleaning(run, settings, problems)
    with problems:
        _events(run, settings)
    with problems:
        if settings.within_slice and run.form != "volume":
            raise UsageError("Surface data have no slices.", "Leave out --within-slice.")
    with problems:
        # Clusters grow along the mesh. An atlas needs one only for distances.
        if run.form != "volume" and (settings.mesh or not settings.atlas):
            find_meshes(_geometry(run), settings.mesh)
    with problems:
        if settings.atlas:
            _check_region_names(read_atlas(settings.atlas, _geometry(run)), settings)


def _check_region_names(atlas: Atlas, settings: RegionalSettings) -> None:
    """Check the names in --region-sets and --control-region against the atlas."""
    labels = np.array(list(atlas.names))
    regions = find_regions(labels, None, names=atlas.names, control=settings.control_region)
    if settings.region_sets:
        build_hierarchy(regions, named=settings.region_sets, max_pairs=0)


def add_run(graph: Graph, run: Run, settings: RegionalSettings, destination: Destination) -> Result:
    """Add a run's steps: clean, map activation, form regions and sets, decompose, save."""
    series = cleaning.filtered_series(graph, run, settings)
    meshes, slice_axis = () if run.form == "volume" else settings.mesh, run.timing.slice_axis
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
        )
    located = {"layout": layout, "activation": activation}
    choice = located | {"min_size": settings.min_cluster_size, "control": settings.control_region}
    if settings.atlas:
        atlas = read_atlas(settings.atlas, _geometry(run))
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
    fits = graph.add(steps.decompose_region_sets, **found, rule=_count_rule(settings))
    source = {"events": events, "times": run.timing.times, "destination": destination}
    return graph.add(save_regional, fits=fits, **found, **located, **source)


def _count_rule(settings: RegionalSettings) -> dict[str, Any]:
    """Translate the settings into the arguments of `regional_pca` that count nodes."""
    if settings.count_rule == "surrogate":
        return {"count_rule": "surrogate", "alpha": settings.alpha, "seed": settings.random_seed}
    return {"min_drop": settings.scree_drop, "min_share": settings.scree_floor}


def _events(run: Run, settings: RegionalSettings) -> Events | None:
    """Read all the run's events: the model also holds the conditions that are not mapped."""
    if settings.conditions:
        return cleaning.events_with_conditions(run, settings)
    if not settings.atlas:
        return cleaning.required_events(run, "Without --atlas, regional PCA")
    return read_events(run.events, run.timing) if run.events else None


def _geometry(run: Run) -> Geometry:
    """Read the run's grid or surfaces from its header."""
    return read_header(run.images, run.entities.get("space")).geometry


ANALYSIS = Analysis(check_run, add_run, check_settings=check_settings, select_runs=select_runs)
