"""Ordinary PCA of double-centred series: the baseline for functional PCA."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.decompositions.components import (
    check_n_components,
    component_signs,
    leading_axes,
    mean_and_covariance,
    project,
)
from fpca_bids.numerics.time.smoothing_splines import checked_series
from fpca_bids.numerics.time.time_schemes import Scheme, whole_run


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
    """(times, times)"""
    scheme: Scheme

    def at_volumes(self, times: ArrayLike) -> np.ndarray:
        """The components along the run, (k, len(times)); NaN where no scan or bin stands."""
        return self.scheme.at_volumes(self._at_nearest, times)

    def _at_nearest(self, t: np.ndarray) -> np.ndarray:
        """The components (k, len(t)) at the nearest scan or bin; NaN where none is near."""
        distance = np.abs(t[:, None] - self.times)
        if self.scheme.period is not None:
            distance = np.minimum(distance, self.scheme.period - distance)
        reach = self.scheme.spacing * (1e-3 if self.scheme.kind == "run" else 1)
        values = self.components[:, distance.argmin(axis=1)]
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

    if len(series) == 1:
        mean, covariance = np.zeros(len(times)), read(slice(1)).T @ read(slice(1))
    else:
        mean, covariance = mean_and_covariance(read, len(series))
    rank = min(max(len(series) - 1, 1), len(times) if kinetic else len(times) - 1)
    eigenvalues, axes = leading_axes(covariance, min(n_components, rank))
    scores = project(read, len(series), mean, axes)
    signs = component_signs(scores, axes.T)
    scores *= signs
    components, ratio = (axes * signs).T / roots, eigenvalues / covariance.trace()
    if kinetic:
        covariance /= np.outer(roots, roots)
    return OrdinaryPCA(times, components, scores, eigenvalues, ratio, covariance, scheme)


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
