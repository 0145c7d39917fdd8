"""Generalised least squares with an autoregressive model of its own for each series.

The inverse covariance of a stationary AR process is banded, and each entry is a sum of products
of two filter taps. So the whitened normal equations of all series are a few matrix products,
and the first scans need no special case. Empty slots are integrated out exactly.
"""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.glm.method.problem import Problem
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time import autoregression as ar

_BLOCK_VALUES = 150_000


def scaled_lag_products(problem: Problem) -> np.ndarray:
    """Return the residuals' lag products (series, lags), ready to be summed over neighbours.

    Each series is scaled to unit innovation variance, so a noisy one does not outweigh the rest.
    Scaling by the total variance instead would pull strong autocorrelation towards zero.
    """
    slots = ar.scan_slots(problem.times)

    def block(rows: slice) -> np.ndarray:
        residuals = ar.on_slots(problem.ordinary_fit(rows).residuals, slots)
        # The autocorrelations that a filter leaves depend on lags up to twice its order.
        return ar.lag_products(residuals, 2 * ar.ORDER)

    products = np.concatenate(map_blocks(block, len(problem.values), _block_rows(len(slots))))
    innovation = ar.yule_walker(products[:, : ar.ORDER + 1])[1][:, None]
    return np.divide(products, innovation, out=np.zeros_like(products), where=innovation > 0)


def prewhitened_fit(problem: Problem, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return effects and variances (contrasts, series) under filters (series, order + 1)."""
    slots = ar.scan_slots(problem.times)
    precision = _tabulate(problem.basis, slots, filters.shape[1] - 1)
    rank, weights = problem.basis.shape[1], problem.weights

    def block(rows: slice) -> np.ndarray:
        ordinary = problem.ordinary_fit(rows)
        gram = precision.gram(filters[rows], ar.on_slots(ordinary.residuals, slots))
        # With A = UᵀV⁻¹U and b = UᵀV⁻¹r, the coefficients move by A⁻¹b from the ordinary ones, the
        # whitened sum of squares is rᵀV⁻¹r − bᵀA⁻¹b, and a contrast's variance factor is wᵀA⁻¹w.
        cross = gram[:, :rank, rank]
        sides = np.empty((len(gram), rank, 1 + len(weights)))
        sides[..., 0], sides[..., 1:] = cross, weights.T
        solved = np.linalg.solve(gram[:, :rank, :rank], sides)
        squares = gram[:, rank, rank] - np.einsum("sp,sp->s", cross, solved[..., 0])
        variances = np.einsum("cp,spc->cs", weights, solved[..., 1:]) * squares
        effects = ordinary.effects + weights @ solved[..., 0].T
        return np.stack(
            [effects, np.maximum(variances / problem.residual_dof, ordinary.least_variances)]
        )

    per_series = len(slots) + rank * (rank + len(precision.empty)) // 8
    effects, variances = np.concatenate(
        map_blocks(block, len(filters), _block_rows(per_series)), axis=-1
    )
    return effects, variances


def _block_rows(values_per_series: int) -> int:
    """Choose how many series to fit at once, so that a block stays in the cache."""
    return max(64, _BLOCK_VALUES // values_per_series)


@dataclass(frozen=True)
class _Precision:
    """The inverse covariance Λ = Σ (product of a pair of taps) × (a fixed band), as tables."""

    first: np.ndarray
    """(pairs,) the earlier tap."""
    lag: np.ndarray
    """(pairs,) how much later the other tap is, which is the band that the pair adds to."""
    covered: np.ndarray
    """(slots, pairs): 1 where the pair adds to Λ[slot, slot + lag]."""
    basis: np.ndarray
    """(slots, rank)"""
    basis_gram: np.ndarray
    """(pairs, rank, rank): each pair's share of basis' Λ basis."""
    empty: np.ndarray
    """The slots without a scan."""
    basis_at_empty: np.ndarray
    """(empty, rank, pairs): each pair's share of those rows of Λ basis."""

    def gram(self, filters: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Form each series' whitened normal equations (series, rank + 1, rank + 1).

        They are [basis, r]ᵀ V⁻¹ [basis, r], for residuals r (slots, series) and noise covariance V.
        """
        taps = filters.T[self.first] * filters.T[self.first + self.lag]
        weighted = np.zeros_like(residuals)
        bands_at_empty = []
        for lag in range(filters.shape[1]):
            band = self.covered[:, self.lag == lag] @ taps[self.lag == lag]
            bands_at_empty.append(band[self.empty])
            _add_band_product(weighted, band, lag, residuals)
        rank = self.basis.shape[1]
        gram = np.empty((len(filters), rank + 1, rank + 1))
        gram[:, :rank, :rank] = np.tensordot(taps.T, self.basis_gram, 1)
        gram[:, rank, :rank] = gram[:, :rank, rank] = weighted.T @ self.basis
        gram[:, rank, rank] = np.einsum("ts,ts->s", weighted, residuals)
        if len(self.empty):
            # The precision of the scans that remain is the Schur complement Λ − Λ.ₑ Λₑₑ⁻¹ Λₑ.
            coupling = np.concatenate(
                [np.tensordot(self.basis_at_empty, taps, 1), weighted[self.empty, None]], axis=1
            )
            gram -= _schur_term(self.empty, np.stack(bands_at_empty, axis=1), coupling)
        return gram


def _add_band_product(total: np.ndarray, band: np.ndarray, lag: int, columns: np.ndarray) -> None:
    """Add B @ columns, where the symmetric B has B[slot, slot + lag] = band[slot]."""
    end = len(columns) - lag
    total[:end] += band[:end] * columns[lag:]
    if lag:
        total[lag:] += band[:end] * columns[:end]


def _tabulate(basis: np.ndarray, slots: np.ndarray, order: int) -> _Precision:
    """Precompute the parts of the inverse covariance that all series share."""
    first, second = np.triu_indices(order + 1)
    basis = ar.on_slots(basis, slots)
    every = np.arange(len(basis))
    covered = (every[:, None] >= first) & (every[:, None] < len(basis) - second)
    lags, empty = second - first, np.setdiff1d(every, slots)
    basis_gram = np.empty((len(first), basis.shape[1], basis.shape[1]))
    at_empty = np.zeros((len(empty), basis.shape[1], len(first)))
    for lag in range(order + 1):
        early, late = basis[: len(basis) - lag], basis[lag:]
        whole = early.T @ late
        for pair in np.flatnonzero(lags == lag):
            # The pairs of one lag differ only in the few slots that they leave out at each end.
            left_out = np.flatnonzero(~covered[: len(early), pair])
            share = whole - early[left_out].T @ late[left_out]
            basis_gram[pair] = share + share.T if lag else share
            for start, other in [(0, lag), (-lag, -lag)] if lag else [(0, 0)]:
                inside = (empty + start >= 0) & covered[empty + start, pair]
                at_empty[inside, :, pair] += basis[empty[inside] + other]
    return _Precision(first, lags, covered.astype(float), basis, basis_gram, empty, at_empty)


def _schur_term(empty: np.ndarray, bands: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Return CᵀΛₑₑ⁻¹C per series, by a banded Cholesky factorisation that overwrites its inputs.

    `bands` (empty, lags, series) holds Λ[slot, slot + lag]; `coupling` C is (empty, k, series).
    """
    reach = np.searchsorted(empty, empty + bands.shape[1])
    for i, end in enumerate(reach):
        later = empty[i + 1 : end]
        pivot = np.sqrt(bands[i, 0])
        factors = bands[i, later - empty[i]] / pivot
        coupling[i] /= pivot
        coupling[i + 1 : end] -= factors[:, None] * coupling[i]
        for j, slot in enumerate(later):
            bands[i + 1 + j, later[j:] - slot] -= factors[j] * factors[j:]
    whitened = np.ascontiguousarray(coupling.transpose(2, 0, 1))
    return whitened.transpose(0, 2, 1) @ whitened
