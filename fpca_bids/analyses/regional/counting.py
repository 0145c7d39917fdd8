"""The step that decomposes each region set, with the count rule that its data allow."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fpca_bids.analyses.regional.layout import Layout
from fpca_bids.analyses.regional.method.node_count import NodeCount, in_words, surrogate_count
from fpca_bids.analyses.regional.method.region_sets import Hierarchy, RegionSet
from fpca_bids.analyses.regional.method.regional import Counter, RegionalPCA, decompose
from fpca_bids.analyses.regional.method.regions import Regions
from fpca_bids.analyses.regional.method.tested_count import NodeTests
from fpca_bids.config.progress import report_progress
from fpca_bids.formats.series import Series

_MANY_SETS = 200
_NO_MESH = (
    "Nodes were counted by the scree rule, which has no stated error rate and splits smooth data "
    "too often. The tested rule needs the surface's mesh: give --mesh."
)
_KINETICS = (
    "A tracer's curves are not steady noise about a mean, so the count of nodes has no exact error "
    "rate here, and the uptake that all regions share tends to make them one node. To compare "
    "kinetics, use --analysis functional."
)
# Within regions of this many points, the noise shows how far it reaches.
_WIDE_REGION = 200
_NO_BACKGROUND = (
    "Small regions fill the mask, so the noise was judged from within them alone. If it reaches "
    "further than they are wide, two regions with one signal are split far more often than the "
    "stated rate. Give a mask that holds tissue outside the regions, or read the pairs' signal "
    "correlations beside their counts."
)


@dataclass(frozen=True, eq=False)
class Decompositions:
    """The PCA of each region set."""

    fits: tuple[RegionalPCA, ...]
    rule: str
    """The rule that counted: the one asked for, unless the data do not allow it."""
    notes: tuple[str, ...]


def decompose_region_sets(
    series: Series,
    layout: Layout,
    regions: Regions,
    hierarchy: Hierarchy,
    rule: str,
    scree: Mapping[str, float],
    alpha: float,
    seed: int,
) -> Decompositions:
    """Run a PCA per set. `scree` holds the thresholds of the scree rule."""
    sets, notes = hierarchy.sets, []
    if rule == "tested" and sets and not (layout.sheets or layout.is_table):
        rule, notes = "scree", [_NO_MESH]
    if rule != "scree" and series.durations is not None and len(regions.found) > 1:
        notes.append(_KINETICS)
    counters: list[Counter | None] = [None for _ in sets]
    surrogates = partial(surrogate_count, nuisance=series.nuisance, alpha=alpha, seed=seed)
    if rule == "surrogate":
        counters = [surrogates for _ in sets]
    elif rule == "tested" and sets and layout.is_table:
        counters = _table_counters(series, sets, surrogates)
    elif rule == "tested" and sets:
        members, places = _distinct_members(sets)
        tests = NodeTests(
            series.values, layout.sheets, members, regions.labels, series.nuisance, alpha, seed
        )
        counters = [_decided(tests.count(own)) for own in places]
        from_within = not all(noise.from_background for noise in tests.noises)
        if from_within and len(members) > 1 and max(map(len, members)) < _WIDE_REGION:
            notes.append(_NO_BACKGROUND)
    slow = rule == "surrogate" or len(sets) > _MANY_SETS
    fits = []
    for values, own in zip(_set_values(series, regions, sets), counters, strict=True):
        fits.append(decompose(values, series.nuisance, own, **scree))
        if slow:
            report_progress("Region sets", len(fits), len(sets))
    return Decompositions(tuple(fits), rule, tuple(notes))


def _table_counters(
    series: Series, sets: Sequence[RegionSet], surrogates: Counter
) -> list[Counter | None]:
    """Choose a count rule for each set of a table, whose regions have no smooth noise to allow for.

    Any two series are one signal plus noise, so a pair cannot be tested alone. It follows the
    nodes of all regions together.
    """
    node_of: dict[int, int] = {}
    for whole in (own for own in sets if "all" in own.levels):
        nodes = decompose(series.values[whole.rows], series.nuisance, surrogates).nodes
        node_of = dict(zip(whole.labels.tolist(), nodes.tolist(), strict=True))

    def counter(own: RegionSet) -> Counter:
        """The rule for one set."""
        if len(own.rows) != 2:
            return surrogates
        if len(node_of) < 3 or not node_of.keys() >= set(own.labels.tolist()):
            return _decided(NodeCount(1, "One node, by default: two series are too few to test."))
        count = len({node_of[label] for label in own.labels.tolist()})
        joined = "the same node" if count == 1 else "different nodes"
        reason = f"{in_words(count)}: the regions join {joined} among all regions together."
        return _decided(NodeCount(count, reason))

    return [counter(own) for own in sets]


def _decided(count: NodeCount) -> Counter:
    """Make a count rule of a count that is known already."""
    return lambda series, eigenvalues: count


def _set_values(
    series: Series, regions: Regions, sets: Sequence[RegionSet]
) -> Iterator[np.ndarray]:
    """Gather each set's series (points, times)."""
    # Series are stored volume by volume, so gathering rows is slow: it is done once.
    used = np.flatnonzero(regions.labels)
    values = np.ascontiguousarray(series.values.T[:, used].T)
    return (values[np.searchsorted(used, own.rows)] for own in sets)


def _distinct_members(sets: Sequence[RegionSet]) -> tuple[list[np.ndarray], list[list[int]]]:
    """List the rows of each region once (once per slice, if cut), and each set's places in it."""
    members: list[np.ndarray] = []
    place_of: dict[tuple[int, int | None], int] = {}
    for own in sets:
        for region in own.regions:
            if (region.label, own.slice_index) not in place_of:
                place_of[region.label, own.slice_index] = len(members)
                members.append(own.rows[own.labels == region.label])
    return members, [[place_of[r.label, own.slice_index] for r in own.regions] for own in sets]
