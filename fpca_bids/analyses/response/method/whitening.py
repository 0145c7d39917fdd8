"""Whitening that stops short of amplifying frequencies at which there is next to no noise.

Smooth series have almost no fast noise, so exact whitening would rest the fit on the fast part of
the design, where small errors in onsets or in the spline matter most. That can halve a curve.
So the noise spectrum gets a floor, and the test allows for what that leaves unwhitened.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.time import autoregression as ar
from fpca_bids.numerics.time.banded import bands_of

# The floor, as a share of the mean spectrum. AR(1) noise stays above it up to a coefficient of 1/3.
_FLOOR = 0.5
_FREQUENCIES = 512
_COLUMNS_AT_ONCE = 32


class Whitener:
    """Whitens series for one noise filter, and projects drift and confounds out of them.

    Variances are in units in which the whitened noise has a spectrum of 1 above the floor.
    """

    def __init__(self, taps: np.ndarray, slots: np.ndarray, nuisance: np.ndarray) -> None:
        """Prepare for the filled `slots` (scans,), and orthonormal `nuisance` (scans, rank)."""
        n_slots = slots[-1] + 1
        spectrum = np.abs(np.fft.fft(taps, _FREQUENCIES)) ** -2.0
        floored = np.maximum(spectrum, _FLOOR * spectrum.mean())
        gentle, self._exact = taps, None
        if (floored > spectrum).any():
            filters, innovation = ar.yule_walker(np.fft.ifft(floored).real[None, : len(taps)])
            gentle, self._exact = filters[0], _bands(taps, n_slots) * np.sqrt(innovation[0])
            spectrum /= innovation[0]
        offsets = -np.arange(len(taps))
        matrix = sparse.dia_array((_bands(gentle, n_slots), offsets), (n_slots, n_slots)).tocsr()
        self._all_slots, self._matrix, self._gaps = matrix, matrix, None
        if n_slots > len(slots):
            self._matrix = matrix[:, slots]
            self._gaps = _Gaps(matrix[:, np.setdiff1d(np.arange(n_slots), slots)], len(taps))
        # Whitening leaves these columns well conditioned, so Cholesky's factor can stand in for QR.
        columns = self._filtered(nuisance)
        self._nuisance = columns @ np.linalg.inv(np.linalg.cholesky(columns.T @ columns)).T
        del columns
        taken = sum(np.sum(self._coloured(some) ** 2) for some in self._projected_out())
        left = spectrum * np.abs(np.fft.fft(gentle, _FREQUENCIES)) ** 2
        self.expected_squares = n_slots * left.mean() - taken
        """The expected sum of squares of whitened noise: its degrees of freedom, if it is white."""
        self.unevenness = np.mean(left**2) / left.mean()
        """Dividing the expected squares by this gives Satterthwaite's degrees of freedom."""

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """Transform (scans, k) to (slots, k)."""
        white = self._filtered(columns)
        white -= self._nuisance @ (self._nuisance.T @ white)
        return white

    def _filtered(self, columns: np.ndarray) -> np.ndarray:
        """Whiten (scans, k), with the censored scans integrated out: (slots, k)."""
        white = self._matrix @ columns
        if self._gaps:
            self._gaps.remove_from(white)
        return white

    def _projected_out(self) -> Iterator[np.ndarray]:
        """Yield orthonormal columns (slots, k) that span nuisance and gaps, a few at a time."""
        for some in row_blocks(self._nuisance.shape[1], _COLUMNS_AT_ONCE):
            yield self._nuisance[:, some]
        if self._gaps:
            yield from self._gaps.orthonormal()

    def covariance(self, white: np.ndarray) -> np.ndarray:
        """Return the covariance (k, k) of Xᵀe, for whitened columns X (slots, k) and noise e."""
        coloured = self._coloured(white)
        return coloured.T @ coloured

    def _coloured(self, white: np.ndarray) -> np.ndarray:
        """Return E⁻ᵀWᵀX, where E whitens exactly and W gently: noise has covariance E⁻¹E⁻ᵀ."""
        if self._exact is None:
            return white
        return _back_substituted(self._exact, self._all_slots.T @ white)


class _Gaps:
    """The span of the whitened unit impulses G (slots, gaps) in the empty slots.

    Giving each a free value integrates the missing scans out exactly. An impulse reaches only as
    far as the filter, so GᵀG is banded, and a gap costs the same however long the run is.
    """

    def __init__(self, impulses: sparse.csr_array, n_taps: int) -> None:
        self._n_slots, count = impulses.shape
        self._reached = np.flatnonzero(np.diff(impulses.indptr))
        self._impulses = impulses[self._reached]
        self._transposed = self._impulses.T.tocsr()
        reach = min(n_taps, count) - 1
        bands = bands_of(self._transposed @ self._impulses, reach)[reach:]
        self._factor = linalg.cholesky_banded(bands, lower=True)

    def remove_from(self, white: np.ndarray) -> None:
        """Project the span out of (slots, k), in place."""
        cross = self._transposed @ white[self._reached]
        missing = linalg.cho_solve_banded((self._factor, True), cross, check_finite=False)
        white[self._reached] -= self._impulses @ missing

    def orthonormal(self) -> Iterator[np.ndarray]:
        """Yield the orthonormal columns GL⁻ᵀ, where GᵀG = LLᵀ, a few at a time: (slots, k)."""
        count = self._factor.shape[1]
        for some in row_blocks(count, _COLUMNS_AT_ONCE):
            picked = np.eye(count, some.stop - some.start, -some.start)
            columns = np.zeros((self._n_slots, picked.shape[1]))
            columns[self._reached] = self._impulses @ _back_substituted(self._factor, picked)
            yield columns


def _back_substituted(bands: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return L⁻ᵀ `columns`, for the lower triangular L with these diagonals (lags, size)."""
    # SciPy's wrapper corrupts memory if it is given no columns.
    return linalg.lapack.dtbtrs(bands, columns, "L", "T")[0] if columns.size else columns


def _bands(taps: np.ndarray, n_slots: int) -> np.ndarray:
    """Return the diagonals (lags, slots) of the triangular matrix that whitens an AR process."""
    order = len(taps) - 1
    bands = np.repeat(taps[:, None], n_slots, axis=1)
    if order:
        # The first slots have too short a past for the filter. Their inverse covariance is
        # AAᵀ − BBᵀ (Gohberg and Semencul), and its Cholesky factor whitens them.
        first, last = (np.tril(linalg.toeplitz(part)) for part in (taps[:-1], taps[:0:-1]))
        head = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(first @ first.T - last @ last.T)))
        for lag in range(order):
            bands[lag, : order - lag] = np.diagonal(head, -lag)
    return bands
