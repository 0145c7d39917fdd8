"""Autoregressive models of the residuals of many series at once.

A model is its whitening filter (1, -b₁, …, -bₚ), where rᵢ = b₁rᵢ₋₁ + … + bₚrᵢ₋ₚ + innovation.
Lags are counted on a regular grid of slots, on which a censored scan leaves its slot empty.
"""

import numpy as np
from scipy import fft

from fpca_bids.numerics.blocks import row_blocks

ORDER = 8
# On a cubic grid this is a whole ball, so no tie between equally distant voxels has to be broken.
N_NEIGHBOURS = 57

_LONGEST_LAG = 50
_CORRECTION_ROUNDS = 4
_DOF_PER_COEFFICIENT = 50
_SMALLEST_INNOVATION = 1e-6


def scan_slots(times: np.ndarray) -> np.ndarray:
    """Number each scan (scans,) by its place on a regular grid, from its time in seconds.

    Uneven steps are rounded, and very long gaps are shortened.
    """
    steps = np.diff(times)
    usual = np.quantile(steps, 0.25, method="lower")
    return np.r_[0, np.cumsum(np.clip(np.rint(steps / usual), 1, _LONGEST_LAG))].astype(int)


def on_slots(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Spread (scans, k) over the grid as (slots, k), with zeros in the empty slots."""
    if slots[-1] + 1 == len(slots):
        return np.ascontiguousarray(values)
    spread = np.zeros((slots[-1] + 1, values.shape[1]))
    spread[slots] = values
    return spread


def lag_products(residuals: np.ndarray, longest: int = ORDER) -> np.ndarray:
    """Sum rᵢ rᵢ₊ₗ over (slots, series) for lags 0 to `longest`, as (series, longest + 1)."""
    return np.column_stack(
        [
            np.einsum("ts,ts->s", residuals[lag:], residuals[: max(len(residuals) - lag, 0)])
            for lag in range(longest + 1)
        ]
    )


def yule_walker(autocovariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve for filters (series, order + 1) and innovation variances (series,), after Levinson.

    Where no stationary process has these autocovariances, the variance is 0 and the filter is
    that of the highest order that was still possible.
    """
    lags = np.ascontiguousarray(autocovariances.T)
    filters = np.zeros_like(lags)
    filters[0] = 1
    innovation = np.maximum(lags[0], 0)
    for order in range(1, len(lags)):
        # What the filter so far fails to predict at this lag gives the partial autocorrelation.
        error = np.einsum("ls,ls->s", filters[:order], lags[order:0:-1])
        partial = np.divide(-error, innovation, out=np.zeros_like(error), where=innovation > 0)
        innovation *= 1 - partial**2
        impossible = innovation <= _SMALLEST_INNOVATION * lags[0]
        innovation[impossible] = partial[impossible] = 0
        filters[1 : order + 1] += partial * filters[order - 1 :: -1]
    return filters.T, innovation


def whitened_correlations(products: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Return the autocorrelations (series, order) at lags 1 and up that series have once filtered.

    `products` (series or 1, lags) must reach twice the order of `filters` (series, order + 1).
    """
    size = filters.shape[1]
    taps, lagged = np.ascontiguousarray(filters.T), np.ascontiguousarray(products.T)
    filtered = np.zeros_like(taps)
    # Filtering convolves the autocovariances with the autocorrelation of the filter's taps.
    for shift in range(size):
        overlap = np.einsum("ls,ls->s", taps[shift:], taps[: size - shift])
        filtered += overlap * lagged[shift : shift + size]
        if shift:
            filtered += overlap * lagged[np.abs(np.arange(size) - shift)]
    return np.divide(
        filtered[1:], filtered[0], out=np.zeros_like(taps[1:]), where=filtered[0] > 0
    ).T


def corrected_filters(
    products: np.ndarray, basis: np.ndarray, slots: np.ndarray, n_pooled: int = N_NEIGHBOURS
) -> np.ndarray:
    """Estimate the noise's filters (series, order + 1) from the residuals' lag products.

    Residuals lack whatever the design's orthonormal `basis` (scans, rank) can fit, so their
    lag products are a known mix of the noise's autocovariances. Worsley (2002) undoes the mix
    with autocovariances beyond the order taken as zero; here the model itself continues them.
    """
    order = _supported_order(basis, slots, n_pooled)
    mix = _expected_products(basis, slots, order)
    unmix = np.linalg.pinv(mix[:, : order + 1], rtol=1e-4)
    products = products[:, : order + 1]
    filters = yule_walker(products)[0]
    beyond = np.zeros((len(products), _LONGEST_LAG - order))
    for _ in range(_CORRECTION_ROUNDS):
        autocovariances = (products - beyond @ mix[:, order + 1 :].T) @ unmix.T
        candidates, innovation = yule_walker(autocovariances)
        stationary = innovation > 0
        filters[stationary] = candidates[stationary]
        beyond[stationary] = _continued(autocovariances[stationary], filters[stationary])
    return filters


def _supported_order(basis: np.ndarray, slots: np.ndarray, n_pooled: int) -> int:
    """Choose the order: below ORDER with few scans or series, or where gaps leave a lag few pairs.

    The test treats the filter as known, so noise in its coefficients makes the test liberal.
    """
    dof = basis.shape[0] - basis.shape[1]
    order = min(ORDER, dof // 4, max(2, n_pooled * dof // _DOF_PER_COEFFICIENT))
    for lag in range(1, order + 1):
        if np.isin(slots + lag, slots).sum() < len(slots) / 10:
            return lag - 1
    return order


def _expected_products(basis: np.ndarray, slots: np.ndarray, order: int) -> np.ndarray:
    """Tabulate how much the noise's autocovariance at each lag (column) adds to each product."""
    # A lag product is rᵀDr with r = Ry and R = I − UUᵀ, so its expectation is tr(RDR V). The part
    # of V at one lag is a band E of ones, and tr(RDRE) = tr(DE) − tr(AᵀEU) for A = 2DU − UUᵀDU.
    # For all E at once, the last term is the cross-correlation of the columns of A and U.
    present = on_slots(np.ones((len(slots), 1)), slots)[:, 0]
    columns = on_slots(basis, slots).T
    size = fft.next_fast_len(len(present) + _LONGEST_LAG, real=True)
    spectra = np.zeros((order + 1, size // 2 + 1), complex)
    for rows in row_blocks(len(columns), 32):
        some = np.ascontiguousarray(columns[rows])
        transform = fft.rfft(some, size).conj()
        for lag in range(order + 1):
            end = len(present) - lag
            shifted = np.zeros_like(some)
            shifted[:, :end] = some[:, lag:]
            shifted[:, lag:] += some[:, :end]
            shifted *= present
            shifted -= (shifted @ columns.T / 2) @ columns
            spectra[lag] += np.einsum("pf,pf->f", fft.rfft(shifted, size), transform)
    cross, lags = fft.irfft(spectra, size), np.arange(_LONGEST_LAG + 1)
    pairs = lag_products(present[:, None], order)[0]
    return (
        pairs[:, None] * np.eye(order + 1, len(lags))
        - cross[:, lags]
        - cross[:, -lags] * (lags > 0)
    )


def _continued(autocovariances: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Extend the autocovariances (series, lags) to the longest lag, by the model's recursion."""
    n_given = filters.shape[1]
    lags = np.zeros((_LONGEST_LAG + 1, len(filters)))
    lags[:n_given] = autocovariances.T
    return recurse(lags, filters, start=n_given)[n_given:].T


def recurse(drive: np.ndarray, filters: np.ndarray, start: int = 1) -> np.ndarray:
    """Colour (slots, series) in place from slot `start`: the inverse of each series' filter."""
    backwards = np.ascontiguousarray(filters.T[:0:-1])
    order = len(backwards)
    for slot in range(start, len(drive)):
        reach = min(slot, order)
        drive[slot] -= np.einsum("ls,ls->s", backwards[order - reach :], drive[slot - reach : slot])
    return drive


def least_squares_filters(residuals: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Fit filters (series, order + 1) by regressing each scan on those before it, if all exist.

    The order falls below ORDER only in short runs, and where gaps would rule out most scans.
    """
    for order in range(ORDER, -1, -1):
        targets = slots[order:][slots[order:] - slots[: max(len(slots) - order, 0)] == order]
        if len(targets) >= max(4 * order, len(slots) / 2):
            break
    gram = np.empty((order + 1, order + 1, residuals.shape[1]))
    for lag in range(order + 1):
        near = np.arange(order + 1 - lag)
        chosen = np.zeros((len(near), len(residuals) - lag))
        chosen[near[:, None], targets - lag - near[:, None]] = 1
        products = residuals[lag:] * residuals[: len(residuals) - lag]
        gram[near, near + lag] = gram[near + lag, near] = chosen @ products
    # A ridge at the level of rounding keeps series without noise solvable.
    steps = np.arange(order + 1)
    gram[steps, steps] += 1e-14 * np.trace(gram) + np.finfo(float).tiny
    gram = gram.transpose(2, 0, 1)
    coefficients = np.linalg.solve(gram[:, 1:, 1:], gram[:, 1:, :1])[..., 0]
    return np.column_stack([np.ones(len(gram)), -coefficients])
