"""Pooling noise estimates over neighbours, and allowing for the error that this leaves.

Generalised least squares takes the noise model as known. It is an estimate, from neighbours that
are correlated and whose noise may differ, and ignoring that makes small p-values too small.
"""

import numpy as np

from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time import autoregression as ar

_SAMPLED_NEIGHBOURHOODS = 24
# A series' own estimate of its variance counts as at least this share of the pooled one.
_LEAST_OWN_SHARE = 0.2


def pool(products: np.ndarray, positions: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Sum the rows of (series, lags) over each series' nearest neighbours, itself included.

    `positions` (series, dimensions) are voxel indices or coordinates. Without them, all series are
    summed. Also returns the rows (neighbourhoods, neighbours) of a few typical neighbourhoods.
    """
    n_series = len(products)
    count = min(ar.N_NEIGHBOURS, n_series)
    if positions is None or count == n_series:
        spread = np.linspace(0, n_series - 1, count).round().astype(int)
        return np.broadcast_to(products.sum(axis=0), products.shape), spread[None]
    from scipy.spatial import KDTree

    tree = KDTree(positions)

    def summed(rows: slice) -> np.ndarray:
        nearest = tree.query(positions[rows], count)[1]
        return products.take(nearest.T, axis=0).sum(axis=0)

    # Taken in order of position, so that the order of the rows does not matter.
    centres = np.lexsort(positions.T)[:: max(1, n_series // _SAMPLED_NEIGHBOURHOODS)]
    sampled = tree.query(positions[centres], count)[1]
    return np.concatenate(map_blocks(summed, n_series, 2048)), sampled


def shared_error(residuals: np.ndarray, neighbourhoods: np.ndarray, dof: int) -> float:
    """Estimate the mean squared correlation between the residuals of two different neighbours.

    `neighbourhoods` (k, neighbours) are rows of `residuals` (series, scans). The result is the
    share of one series' sampling error that no amount of pooling removes, as in smoothed images.
    """
    # Without most of the autocorrelation, chance alone gives squared correlations of 1 / dof.
    lag_zero, lag_one = ar.lag_products(residuals.T, 1)[neighbourhoods].sum(axis=(0, 1))
    rough = residuals[:, :-1] * (-lag_one / (lag_zero or 1))
    rough += residuals[:, 1:]
    norms = np.sqrt(np.einsum("st,st->s", rough, rough))
    rough /= np.where(norms > 0, norms, 1)[:, None]
    pairs = np.triu_indices(neighbourhoods.shape[1], 1)
    members = (rough[rows] for rows in neighbourhoods)
    squares = np.array([(unit @ unit.T)[pairs] ** 2 for unit in members])
    return max(float(squares.mean()) - 1 / dof, 0) if squares.size else 0.0


def variance_errors(
    estimator: np.ndarray, departures: np.ndarray, filters: np.ndarray, dof: int
) -> np.ndarray:
    """Return how a contrast's variance would change by each series' own noise, as (series, 2).

    The first column is that relative change, and the second its variance under chance alone.
    `estimator` (slots, 1) holds the contrast's weight on each scan. `departures` (series, order)
    are each series' whitened autocorrelations minus the pooled ones.
    """
    # If the whitened estimator has autocorrelations ρ and the whitened noise r, the variance is
    # 1 + 2 Σ ρr times that for white noise. Each estimate of r has the variance 1 / dof.
    rho = ar.whitened_correlations(ar.lag_products(estimator, 2 * ar.ORDER), filters)
    return np.column_stack([2 * np.sum(rho * departures, axis=1), 4 * np.sum(rho**2, axis=1) / dof])


def moderated(
    errors: np.ndarray, pooled_error: np.ndarray, dof: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor for a contrast's variance, and its effective degrees of freedom (series,).

    `errors` (series, 2) come from `variance_errors`. `pooled_error` is the share of one series'
    sampling variance that the pooled estimate still has: 1 / neighbours, if they are independent.
    """
    change, chance = errors.T
    # Empirical Bayes: what the changes vary by beyond chance is real difference between
    # neighbours, and each series' own estimate is trusted in that proportion.
    real = max(float(np.mean(change**2 - chance * (1 - pooled_error))), 0)
    trust = np.divide(real, real + chance, out=np.zeros_like(chance), where=chance > 0)
    factor = 1 + trust * np.maximum(change, _LEAST_OWN_SHARE - 1)
    # Each fitted coefficient both lowers the estimated variance and raises the true one by about
    # 1 / dof of a single series.
    factor *= 1 + 2 * order * pooled_error / dof
    # Satterthwaite: a variance with ν degrees of freedom has the relative variance 2 / ν.
    return factor, 2 / (2 / dof + chance * (trust + (1 - trust) * pooled_error))
