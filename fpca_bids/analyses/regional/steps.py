"""The steps that map activation, and form regions and their sets."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fpca_bids.analyses.regional.layout import Layout
from fpca_bids.analyses.regional.method.activation import Activation, map_activation
from fpca_bids.analyses.regional.method.neighbourhoods import label_clusters
from fpca_bids.analyses.regional.method.region_sets import Hierarchy, build_hierarchy
from fpca_bids.analyses.regional.method.regions import Regions, find_regions
from fpca_bids.anatomy.atlases import Atlas
from fpca_bids.formats.series import Series
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.events import Events
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.numerics.time.pass_band import find_pass_band

CLUSTER_PREFIX = "cluster-"
_N_SURROGATES = 20
_TABLE_NULL = 20_000
_LEAST_IN_BAND = 0.5
# A region is hardly itself any more when the mask keeps less than this share of it.
_LEAST_KEPT = 0.25
# Labels that a mask is meant to remove.
_NO_TISSUE = re.compile(
    r"medial.?wall|unknown|background|\?\?\?|callos|^cc_|ventricle|lat.vent|csf|white.?matter|^wm-",
    re.IGNORECASE,
)


def detect_activation(
    series: Series,
    events: Events,
    conditions: Sequence[str],
    p_threshold: float,
    seed: int,
    notes: Sequence[str] = (),
) -> Activation:
    """Test each point for a response to `conditions` (all, if none), and pass on `notes`."""
    activation = map_activation(
        series.values,
        series.times,
        events.onsets,
        events.durations,
        events.conditions,
        chosen=conditions,
        nuisance=series.nuisance,
        offsets=series.offsets,
        p_threshold=p_threshold,
        amplitudes=events.amplitudes,
        n_surrogates=surrogates_per_series(series),
        seed=seed,
    )
    filtered = _filter_warning(series, events, activation)
    return replace(activation, notes=(*activation.notes, *notes, *filtered))


def surrogates_per_series(series: Series) -> int:
    """How many surrogates each series adds to the pooled null. A table's few regions need more."""
    if series.domain.names:
        return max(_N_SURROGATES, _TABLE_NULL // len(series.values))
    return _N_SURROGATES


def _filter_warning(series: Series, events: Events, activation: Activation) -> Iterator[str]:
    """Warn if an earlier filter removed most of the response. The null itself stays valid."""
    mapped = np.isin(events.conditions, activation.conditions)
    design = events.onsets[mapped], events.durations[mapped], events.conditions[mapped]
    names, expected = task_regressors(series.times, *design)
    if band := find_pass_band(series.values, series.times, expected):
        shares = zip(names, band.kept_shares(expected), strict=True)
        if lost := [f"{name} ({share:.0%})" for name, share in shares if share < _LEAST_IN_BAND]:
            yield (
                f"The data were {band}, which keeps little of the response to {listing(lost)}. "
                "Regions that respond may be missed. Use data that were not filtered."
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
    notes = (*atlas.notes, *_lost_regions(atlas, labels, regions, min_size))
    return replace(regions, notes=(*notes, *regions.notes))


def regions_from_table(
    series: Series, activation: Activation | None, control: str | None
) -> Regions:
    """Make a region of each series or, with `activation`, of each that responds."""
    domain = series.domain
    return find_regions(
        np.flatnonzero(domain.mask) + 1,
        None,
        names=dict(enumerate(domain.geometry.regions, start=1)),
        active=activation.active if activation else None,
        control=control,
    )


def _lost_regions(
    atlas: Atlas, labels: np.ndarray, regions: Regions, min_size: int
) -> Iterator[str]:
    """Name the regions that the mask or the size limit removes, whatever their signal.

    `labels` (points,) are the atlas's within the mask.
    """
    if not labels.any():
        yield "No region of the atlas lies within the mask. Check that both are in the same space."
        return
    whole, kept = (Counter(values[values > 0].tolist()) for values in (atlas.labels, labels))
    found = {region.label for region in regions.found}
    masked, small, cut = [], [], []
    for label, size in sorted(whole.items()):
        name = regions.known.get(label, str(label))
        if _NO_TISSUE.search(name):
            continue
        if not kept[label]:
            masked.append(name)
        elif kept[label] < min_size and label not in found:
            small.append(name)
        elif kept[label] < _LEAST_KEPT * size and label in found:
            cut.append(f"{name} ({kept[label]:,} of {size:,} points)")
    remedy = "Check the image's coverage, and see whether --mask brain or a mask file keeps more."
    if masked:
        yield f"Outside the mask, and so left out: {listing(masked, limit=30)}. {remedy}"
    if cut:
        yield f"The mask keeps little of {listing(cut, limit=30)}. {remedy}"
    if small:
        yield (
            f"Left out for having fewer than {min_size} points in the mask: "
            f"{listing(small, limit=30)}. Lower --min-cluster-size to admit them."
        )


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
    return build_hierarchy(
        regions, named=named, slices=slices, max_pairs=max_pairs, by_size=not layout.is_table
    )
