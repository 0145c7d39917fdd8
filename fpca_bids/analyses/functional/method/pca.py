"""Ordinary PCA of double-centred series: the baseline for functional PCA."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.decompositions.components import (
    check_n_components,
    component_signs,
    moments,
    project,
)
from fpca_bids.numerics.decompositions.principal_axes import principal_axes
from fpca_bids.numerics.time.smoothing_splines import checked_series
from fpca_bids.numerics.time.time_schemes import Scheme, whole_run

_MOST_COVARIANCE_TIMES = 240
"""A figure has no more pixels than this to show a covariance with."""


@dataclass(frozen=True, eq=False)
class OrdinaryPCA:
    """Components of unit Euclidean norm. Variances have the number of series as divisor."""

    times: np.ndarray
    """(times,) of the scans, or of the phase or lag bins, in increasing order."""
    components: np.ndarray
    """(k, times)"""
    scores: np.ndarray
    """(series, k)"""
    eigenvalues: np.ndarray
    variance_ratio: np.ndarray
    covariance: np.ndarray
    """(shown, shown)"""
    shown: np.ndarray
    """Which of `times` the covariance is between: all of them, or of many an even choice."""
    scheme: Scheme

    def at_volumes(self, times: ArrayLike) -> np.ndarray:
        """The components along the run, (k, len(times)); NaN where no scan or bin stands."""
        return self.scheme.at_volumes(self._at_nearest, times)

    def _at_nearest(self, t: np.ndarray) -> np.ndarray:
        """The components (k, len(t)) at the nearest scan or bin; NaN where none is near."""
        # The nearest is one of the two neighbours, which in a cycle may lie across its end.
        neighbours = np.add.outer(np.searchsorted(self.times, t), [-1, 0]) % len(self.times)
        neighbours.sort(axis=1)
        distance = np.abs(t[:, None] - self.times[neighbours])
        if self.scheme.period is not None:
            distance = np.minimum(distance, self.scheme.period - distance)
        reach = self.scheme.spacing * (1e-3 if self.scheme.kind == "run" else 1)
        values = self.components[:, neighbours[np.arange(len(t)), distance.argmin(axis=1)]]
        return np.where(distance.min(axis=1) < reach, values, np.nan)


def ordinary_pca(Y: ArrayLike, n_components: int, scheme: Scheme | None = None) -> OrdinaryPCA:
    """PCA of `Y` (series, scans) less its row and column means, signed like `functional_pca`.

    Folded and windowed samples are first averaged in bins one scan wide. Those can be few, so
    the result has fewer than `n_components` where the rank is lower. Without a scheme, times
    count scans. PET frames are weighted by their length, and their rows keep their means.
    A single series is its own component.
    """
    check_n_components(n_components)
    series = checked_series(Y, None if scheme is None else len(scheme.scan_times))
    scheme = scheme or whole_run(np.arange(series.shape[1]))
    times, averaging = (scheme.times, None) if scheme.kind == "run" else _bins(scheme)
    if len(times) < 2:
        raise DataError("PCA needs samples at two times.", "Use more scans or a wider window.")
    kinetic = averaging is None and scheme.weights is not None
    roots = np.sqrt(scheme.weights) if averaging is None and scheme.weights is not None else 1.0

    def read(rows: slice) -> np.ndarray:
        block = series[rows] if averaging is None else series[rows] @ averaging
        return block * roots if kinetic else block - block.mean(axis=1, keepdims=True, dtype=float)

    shown = np.arange(len(times))
    if not kinetic:
        shown = np.unique(np.linspace(0, shown[-1], _MOST_COVARIANCE_TIMES).round().astype(int))
    rank = min(max(len(series) - 1, 1), len(times) if kinetic else len(times) - 1)
    # A series and its negative have a mean of zero, and the series for their component.
    rows = read if len(series) > 1 else lambda at: (read(slice(1)) * [[1], [-1]])[at]
    n_rows = max(len(series), 2)
    unchanged = LinearOperator((len(times),) * 2, np.copy, np.copy, np.copy, float, np.copy)
    found = principal_axes(rows, n_rows, min(n_components, rank), unchanged, np.ones(len(times)))
    if found.covariance is None:
        covariance = moments(lambda at: rows(at)[:, shown], n_rows)[1]
    else:
        covariance = found.covariance[np.ix_(shown, shown)]
    if kinetic:
        covariance /= np.outer(roots, roots)
    scores = project(read, len(series), found.mean, found.axes)
    signs = component_signs(scores, found.axes.T)
    scores *= signs
    components, ratio = (found.axes * signs).T / roots, found.eigenvalues / found.total_variance
    return OrdinaryPCA(
        times, components, scores, found.eigenvalues, ratio, covariance, shown, scheme
    )


def _bins(scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
    """The mean time of each occupied bin, and the matrix (scans, bins) that averages in them."""
    lags = scheme.times - scheme.times.min()
    if scheme.period is None:
        bins = np.floor(lags / scheme.spacing + 0.5 + 1e-6)
    else:
        n_bins = round(scheme.period / scheme.spacing)
        bins = np.floor(lags * n_bins / scheme.period + 0.5 + 1e-6)
        lags = np.where(bins == n_bins, lags - scheme.period, lags)
        bins %= n_bins
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    times = scheme.times.min() + np.bincount(bins, lags) / counts
    if scheme.period is not None:
        times = np.where(times < -1e-6 * scheme.spacing, times + scheme.period, times.clip(0))
    averaging = np.zeros((len(scheme.scan_times), len(counts)))
    np.add.at(averaging, (scheme.columns, bins), 1 / counts[bins])
    order = np.argsort(times)
    return times[order], averaging[:, order]
