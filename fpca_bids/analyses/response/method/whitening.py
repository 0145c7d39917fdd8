"""Whitening that stops short of amplifying frequencies at which there is next to no noise.

Smooth series have almost no fast noise, so exact whitening would rest the fit on the fast part of
the design, where small errors in onsets or in the spline matter most. That can halve a curve.
So the noise spectrum gets a floor, and the test allows for what that leaves unwhitened.
"""

import numpy as np
from scipy import linalg, sparse

from fpca_bids.numerics.time import autoregression as ar

# The floor, as a share of the mean spectrum. AR(1) noise stays above it up to a coefficient of 1/3.
_FLOOR = 0.5
_FREQUENCIES = 512


class Whitener:
    """Whitens series for one noise filter, and projects drift and confounds out of them.

    Variances are in units in which the whitened noise has a spectrum of 1 above the floor.
    """

    def __init__(self, taps: np.ndarray, slots: np.ndarray, nuisance: np.ndarray) -> None:
        n_slots = slots[-1] + 1
        spectrum = np.abs(np.fft.fft(taps, _FREQUENCIES)) ** -2.0
        floored = np.maximum(spectrum, _FLOOR * spectrum.mean())
        gentle, self._exact = taps, None
        if (floored > spectrum).any():
            filters, innovation = ar.yule_walker(np.fft.ifft(floored).real[None, : len(taps)])
            gentle, self._exact = filters[0], _bands(taps, n_slots) * np.sqrt(innovation[0])
            spectrum /= innovation[0]
        offsets = -np.arange(len(taps))
        self._all_slots = sparse.dia_array((_bands(gentle, n_slots), offsets), (n_slots, n_slots))
        matrix = self._all_slots.tocsr()
        self._matrix = matrix[:, slots]
        # A free value in each empty slot integrates the missing scan out exactly.
        gaps = matrix[:, np.setdiff1d(np.arange(n_slots), slots)].toarray()
        self._nuisance = np.linalg.qr(np.column_stack([self._matrix @ nuisance, gaps]))[0]
        left = spectrum * np.abs(np.fft.fft(gentle, _FREQUENCIES)) ** 2
        self.expected_squares = n_slots * left.mean() - np.sum(self._coloured(self._nuisance) ** 2)
        """The expected sum of squares of whitened noise: its degrees of freedom, if it is white."""
        self.unevenness = np.mean(left**2) / left.mean()
        """Dividing the expected squares by this gives Satterthwaite's degrees of freedom."""

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """Transform (scans, k) to (slots, k)."""
        white = self._matrix @ columns
        white -= self._nuisance @ (self._nuisance.T @ white)
        return white

    def covariance(self, white: np.ndarray) -> np.ndarray:
        """Return the covariance (k, k) of Xᵀe, for whitened columns X (slots, k) and noise e."""
        coloured = self._coloured(white)
        return coloured.T @ coloured

    def _coloured(self, white: np.ndarray) -> np.ndarray:
        """Return E⁻ᵀWᵀX, where E whitens exactly and W gently: noise has covariance E⁻¹E⁻ᵀ."""
        if self._exact is None:
            return white
        return linalg.lapack.dtbtrs(self._exact, self._all_slots.T @ white, "L", "T")[0]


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
