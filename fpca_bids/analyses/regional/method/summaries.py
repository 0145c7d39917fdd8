"""What is said about a regional PCA: its link to activation, responses, and distances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.regional.method.node_count import CLEAR_DROP_RATIO, drop_ratios
from fpca_bids.analyses.regional.method.region_sets import RegionSet
from fpca_bids.analyses.regional.method.regional import RegionalPCA

# Scans further apart than this many usual steps have censored scans between them.
_GAP_STEPS = 1.5


@dataclass(frozen=True)
class SetSummary:
    """A region set's figures beyond its eigenvalues. NaN where one is undefined."""

    drop_ratio: float
    """The drop after the last node's eigenvalue, over the next drop."""
    clear_drop: bool
    """Whether that ratio reaches 3."""
    activation_correlation: float
    """Of the first unrotated loadings with the activation statistic."""
    distance: float
    """Between the centres of mass of a set of two regions, in mm."""
    main_nodes: tuple[int, ...]
    """For each region, the node that most of its points joined.

    Two components need not mean that a pair is split: both may lie within one region.
    """


def summarise_set(
    region_set: RegionSet,
    fit: RegionalPCA,
    coordinates: np.ndarray | None = None,
    statistic: np.ndarray | None = None,
) -> SetSummary:
    """Describe a set's `fit`. `coordinates` (points, 3) and `statistic` cover the whole mask."""
    parts = [region_set.labels == region.label for region in region_set.regions]
    distance = correlation = np.nan
    if coordinates is not None and len(parts) == 2:
        first, second = (coordinates[region_set.rows[part]].mean(axis=0) for part in parts)
        distance = float(np.linalg.norm(first - second))
    if statistic is not None:
        pairs = np.array([fit.principal_loadings[:, 0], statistic[region_set.rows]])
        pairs = pairs[:, fit.nodes > 0]
        if pairs.shape[1] > 2 and (np.ptp(pairs, axis=1) > 1e-12).all():
            correlation = float(np.corrcoef(pairs)[0, 1])
    ratio = float(drop_ratios(fit.eigenvalues)[fit.n_components - 1])
    main_nodes = tuple(
        int(np.bincount(fit.nodes[part], weights=fit.nodes[part] > 0).argmax()) for part in parts
    )
    return SetSummary(ratio, ratio >= CLEAR_DROP_RATIO, correlation, distance, main_nodes)


@dataclass(frozen=True, eq=False)
class Responses:
    """Event-locked means of eigen time series. NaN where too few events were scanned."""

    conditions: tuple[str, ...]
    lags: np.ndarray
    """(lags,) seconds after the onset."""
    mean: np.ndarray
    """(conditions, series, lags)"""
    standard_error: np.ndarray
    """(conditions, series, lags) over events."""


def mean_responses(
    time_series: np.ndarray,
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
) -> Responses:
    """Average `time_series` (series, times) over each condition's events, a lag per scan step.

    Lags run from two steps before the onset to 20 s after the usual end of the longest
    condition. Values are interpolated between scans, but not across censored ones.
    """
    onsets, durations = np.asarray(onsets), np.asarray(durations)
    labels = np.asarray(conditions, str)
    names = sorted(set(labels.tolist()))
    step = float(np.median(np.diff(times)))
    longest = max((np.median(durations[labels == name]) for name in names), default=0)
    lags = step * np.arange(-2, np.ceil((longest + 20) / step) + 1)
    mean, error = np.full((2, len(names), len(time_series), len(lags)), np.nan)
    for index, name in enumerate(names):
        moments = onsets[labels == name, None] + lags
        seen = _scanned(moments, times, step)
        values = np.array([np.interp(moments, times, series) for series in time_series])
        n_events = seen.sum(axis=0)
        np.divide((values * seen).sum(axis=1), n_events, out=mean[index], where=n_events > 0)
        squares = ((values - mean[index][:, None]) ** 2).sum(axis=1, where=seen)
        np.divide(squares, n_events * (n_events - 1), out=error[index], where=n_events > 1)
    return Responses(tuple(names), lags, mean, np.sqrt(error))


def _scanned(moments: np.ndarray, times: np.ndarray, step: float) -> np.ndarray:
    """Mark the `moments`, in seconds, that lie on a scan or between two consecutive ones."""
    edges, slack = np.r_[-np.inf, times, np.inf], 1e-6 * step
    before = edges[np.searchsorted(edges, moments + slack) - 1]
    after = edges[np.searchsorted(edges, moments - slack)]
    return after - before <= _GAP_STEPS * step


@dataclass(frozen=True)
class DistanceTest:
    """Whether pairs with one component lie at other distances than pairs with two."""

    n_one: int
    n_two: int
    median_one: float
    median_two: float
    u: float
    """Mann and Whitney's U for the pairs with one component."""
    p_value: float
    """Two-sided. Like `u`, NaN unless there are pairs of both kinds."""


def distance_test(distances: np.ndarray, n_components: np.ndarray) -> DistanceTest:
    """Compare `distances` (pairs,), leaving out unknown ones and pairs with more components."""
    distances, n_components = np.asarray(distances, float), np.asarray(n_components)
    one, two = (distances[(n_components == k) & np.isfinite(distances)] for k in (1, 2))
    u = p_value = np.nan
    if len(one) and len(two):
        from scipy.stats import mannwhitneyu

        u, p_value = mannwhitneyu(one, two, alternative="two-sided")
    first, second = (float(np.median(sample)) if len(sample) else np.nan for sample in (one, two))
    return DistanceTest(len(one), len(two), first, second, float(u), float(p_value))
