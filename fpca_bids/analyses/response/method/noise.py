"""Autoregressive noise models, each shared by a class of series with similar noise.

A model of its own for each series would be noisy and slow, and one for all would be wrong for
most. So each series' partial autocorrelations are shrunk towards the mean of all, as far as their
spread is sampling error, and series that then lie close together share a whitening filter.
"""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.response.method.classes import sort_into_classes
from fpca_bids.numerics.time import autoregression as ar

_MOST_CLASSES = 32
# With at most this many series counted as pooled, the filter has a lag per ten degrees of freedom.
_MOST_POOLED = 5


@dataclass(frozen=True, eq=False)
class NoiseClasses:
    """The noise model of every series."""

    labels: np.ndarray
    """(series,) the class of each."""
    filters: np.ndarray
    """(classes, order + 1) whitening filters."""
    uncertainty: np.ndarray
    """(classes,) what not knowing the filter exactly adds to 1 / degrees of freedom."""


def classify_noise(products: np.ndarray, span: np.ndarray, slots: np.ndarray) -> NoiseClasses:
    """Fit noise models to the lag products (series, lags) of residuals.

    `span` (scans, rank) holds orthonormal columns that span the design of those residuals, and
    `slots` (scans,) places each scan on a regular grid. Series without residuals join any class.
    """
    noisy = products[:, 0] > 0
    labels, dof = np.zeros(len(products), int), span.shape[0] - span.shape[1]
    if not noisy.any():
        return NoiseClasses(labels, np.ones((1, 1)), np.zeros(1))
    # The arcsine of a partial autocorrelation has a sampling variance near 1 / scans, always.
    angles = np.arcsin(_partial_autocorrelations(products[noisy]))
    shrunk, own_share = _shrunk(angles, 1 / len(span))
    labels[noisy], centres = sort_into_classes(shrunk, _MOST_CLASSES, 0.25 / dof)
    correlations = _autocorrelations(np.sin(centres))
    filters = ar.corrected_filters(correlations, span, slots, min(len(angles), _MOST_POOLED))
    order = filters.shape[1] - 1
    # An error e in each angle gives the log spectrum a variance of 2 Σ e², on average over
    # frequencies. A variance estimate with ν degrees of freedom has 2 / ν, so Σ e² adds to 1 / ν.
    rounding = np.sum((shrunk - centres[labels[noisy]])[:, :order] ** 2, axis=1)
    counts = np.bincount(labels[noisy])
    sampling = np.sum(own_share[:order] + (1 - own_share[:order]) / len(angles)) / dof
    return NoiseClasses(labels, filters, sampling + np.bincount(labels[noisy], rounding) / counts)


def _shrunk(angles: np.ndarray, sampling: float) -> tuple[np.ndarray, np.ndarray]:
    """Shrink (series, lags) towards their mean. Also return the share (lags,) that is kept."""
    mean = angles.mean(axis=0)
    centred = angles - mean
    if len(angles) > 10 * angles.shape[1]:
        spreads, axes = np.linalg.eigh(centred.T @ centred / len(angles))
    else:  # too few series to learn how the lags vary together
        spreads, axes = np.sum(centred**2, axis=0) / max(len(angles) - 1, 1), np.eye(len(mean))
    keep = axes * (1 - sampling / np.maximum(spreads, sampling)) @ axes.T
    return mean + centred @ keep, np.diag(keep)


def _partial_autocorrelations(products: np.ndarray) -> np.ndarray:
    """Run Levinson's recursion on lag products (series, lags + 1), giving (series, lags)."""
    lags = np.ascontiguousarray(products.T / products[:, 0])
    filters, innovation = np.zeros_like(lags), np.ones(len(products))
    filters[0] = 1
    partials = np.empty_like(lags[1:])
    for order in range(1, len(lags)):
        error = np.einsum("ls,ls->s", filters[:order], lags[order:0:-1])
        partial = partials[order - 1] = np.clip(error / innovation, -0.999, 0.999)
        innovation *= 1 - partial**2
        filters[1 : order + 1] -= partial * filters[order - 1 :: -1]
    return partials.T


def _autocorrelations(partials: np.ndarray) -> np.ndarray:
    """Invert `_partial_autocorrelations`: (classes, lags) gives (classes, lags + 1)."""
    lags = np.zeros((partials.shape[1] + 1, len(partials)))
    filters, innovation = np.zeros_like(lags), np.ones(len(partials))
    lags[0] = filters[0] = 1
    for order, partial in enumerate(partials.T, 1):
        known = np.einsum("ls,ls->s", filters[:order], lags[order:0:-1])
        lags[order] = partial * innovation - known
        innovation *= 1 - partial**2
        filters[1 : order + 1] -= partial * filters[order - 1 :: -1]
    return lags.T
