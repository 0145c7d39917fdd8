"""The steps of regional PCA."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fpca_bids.analyses.regional.layout import Layout
from fpca_bids.analyses.regional.method.activation import Activation, map_activation
from fpca_bids.analyses.regional.method.neighbourhoods import label_clusters
from fpca_bids.analyses.regional.method.region_sets import Hierarchy, build_hierarchy
from fpca_bids.analyses.regional.method.regional import RegionalPCA, regional_pca
from fpca_bids.analyses.regional.method.regions import Regions, find_regions
from fpca_bids.anatomy.atlases import Atlas
from fpca_bids.config.progress import report_progress
from fpca_bids.formats.series import Series
from fpca_bids.inputs.events import Events

CLUSTER_PREFIX = "cluster-"
N_SURROGATES = 20
_MANY_SETS = 200


def detect_activation(
    series: Series, events: Events, conditions: Sequence[str], p_threshold: float, seed: int
) -> Activation:
    """Test each point for a response to `conditions` (all, if none is given)."""
    return map_activation(
        series.values,
        series.times,
        events.onsets,
        events.durations,
        events.conditions,
        chosen=conditions,
        nuisance=series.nuisance,
        offsets=series.offsets,
        p_threshold=p_threshold,
        n_surrogates=N_SURROGATES,
        seed=seed,
    )


def regions_from_clusters(
    layout: Layout, activation: Activation, min_size: int, control: str | None
) -> Regions:
    """Make a region of each cluster of active points, numbered from the largest."""
    labels = label_clusters(activation.active, layout.neighbours, min_size)
    names = {label: f"{CLUSTER_PREFIX}{label}" for label in range(1, labels.max() + 1)}
    return _regions(labels, layout, names=names, control=control if names else None)


def regions_from_atlas(
    series: Series,
    layout: Layout,
    atlas: Atlas,
    activation: Activation | None,
    min_size: int,
    control: str | None,
) -> Regions:
    """Make a region of each label's active points or, without events, of all its points."""
    labels = atlas.labels[series.domain.mask]
    active, min_size = (activation.active, min_size) if activation else (None, 1)
    regions = _regions(
        labels, layout, names=atlas.names, active=active, min_size=min_size, control=control
    )
    if labels.any():
        return regions
    note = "No region of the atlas lies within the mask. Check that both are in the same space."
    return replace(regions, notes=(note, *regions.notes))


def _regions(labels: np.ndarray, layout: Layout, **choices: Any) -> Regions:
    """Call `find_regions` with the layout's coordinates and sides."""
    return find_regions(
        labels, layout.coordinates, sides=layout.sides, midline=layout.midline, **choices
    )


def form_region_sets(
    regions: Regions, layout: Layout, named: Sequence[str], within_slice: bool, max_pairs: int
) -> Hierarchy:
    """List the sets of regions that each get a PCA."""
    slices = layout.slices if within_slice else None
    return build_hierarchy(regions, named=named, slices=slices, max_pairs=max_pairs)


def decompose_region_sets(
    series: Series, regions: Regions, hierarchy: Hierarchy, rule: Mapping[str, Any]
) -> list[RegionalPCA]:
    """Run a PCA per set. `rule` holds the arguments of `regional_pca` that count nodes."""
    # Series are stored volume by volume, so gathering rows is slow: it is done once.
    used = np.flatnonzero(regions.labels)
    values = np.ascontiguousarray(series.values.T[:, used].T)
    slow = rule.get("count_rule") == "surrogate" or len(hierarchy.sets) > _MANY_SETS
    fits = []
    for region_set in hierarchy.sets:
        own = values[np.searchsorted(used, region_set.rows)]
        fits.append(regional_pca(own, nuisance=series.nuisance, **rule))
        if slow:
            report_progress("Region sets", len(fits), len(hierarchy.sets))
    return fits
