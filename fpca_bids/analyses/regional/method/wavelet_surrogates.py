"""Surrogate series: the same noise colour, but no timing, by shuffling wavelet coefficients."""

from dataclasses import dataclass

import numpy as np
import pywt
from scipy import linalg

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time.filtering import nuisance_basis

_WAVELET = "sym8"
# Each level is halved twice, into wavelet packets. Within a whole octave the power of fMRI noise
# can fall fourfold, and a shuffle would flatten that.
_SPLITS = 2
_MIN_BAND = 3
_REFERENCE_AR = 0.7


@dataclass(frozen=True, eq=False)
class WaveletBasis:
    """Orthonormal wavelets that span the series from which the nuisance has been removed."""

    vectors: np.ndarray
    """(times, coefficients)"""
    bands: np.ndarray
    """(coefficients,) in rising order. Coefficients with the same number may change places."""
    frequencies: np.ndarray
    """(coefficients,) the middle of each one's band, as a share of the Nyquist frequency."""

    def shuffles(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Random orders within the bands, and random signs, each (count, coefficients)."""
        shape = (count, len(self.bands))
        return np.argsort(self.bands + rng.random(shape), axis=1), _signs(shape, rng)

    def shuffle(self, coefficients: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An independent surrogate of each row of `coefficients` (series, coefficients)."""
        shuffled = coefficients * _signs(coefficients.shape, rng)
        for band in np.split(shuffled, np.flatnonzero(np.diff(self.bands)) + 1, axis=1):
            rng.permuted(band, axis=1, out=band)
        return shuffled


def _signs(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw random signs, 1 or -1."""
    return 2 * rng.integers(0, 2, shape, dtype=bool).view(np.int8) - 1


def nuisance_space(n_times: int, *nuisances: np.ndarray | None) -> np.ndarray:
    """Orthonormal columns (times, rank) for a constant and the checked `nuisances`."""
    given = [block for block in nuisances if block is not None]
    if any(len(block) != n_times or not np.isfinite(block).all() for block in given):
        raise DataError(
            f"The nuisance regressors are not a table of finite numbers with {n_times} rows.",
            "Give a row per scan, without missing values.",
        )
    varying = nuisance_basis(np.column_stack([np.empty((n_times, 0)), *given]))
    return np.column_stack([np.full(n_times, n_times**-0.5), varying])


def wavelet_basis(times: np.ndarray, *nuisances: np.ndarray | None) -> WaveletBasis:
    """The basis for series at `times` without a constant and `nuisances` (times, regressors).

    Shuffling ordinary coefficients would move power into directions that cleaning has emptied.
    So what cleaning leaves is divided into frequency bands, and each band gets the wavelets that
    fit it best, moved as little as it takes to make them an orthonormal basis of the band.
    Every surrogate is then free of the nuisance and has its source's sum of squares.
    """
    waves, frequencies = _waves(times, nuisance_space(len(times), *nuisances))
    wavelets = _wavelet_packets(len(times))
    bands = _bands(frequencies)
    for band in range(bands[-1] + 1):
        inside = bands == band
        overlaps = waves[:, inside].T @ wavelets
        # Pivoting picks the wavelets that span the band best; the polar factor is the rotation
        # that brings the band's waves nearest to them.
        best = linalg.qr(overlaps, mode="r", pivoting=True)[1][: len(overlaps)]
        waves[:, inside] = waves[:, inside] @ linalg.polar(overlaps[:, np.sort(best)])[0]
        frequencies[inside] = frequencies[inside].mean()
    return WaveletBasis(waves, bands, frequencies)


def _waves(times: np.ndarray, nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal waves outside the nuisance, from slow to fast, and their frequencies.

    They are the principal directions of cleaned AR(1) noise. In an untouched run those are
    nearly cosines, whatever the coefficient, and the spectrum tells each one's frequency.
    """
    scans, rho = times / np.median(np.diff(times)), _REFERENCE_AR
    free = linalg.qr(nuisance)[0][:, nuisance.shape[1] :]
    powers, directions = np.linalg.eigh(free.T @ rho ** np.abs(scans[:, None] - scans) @ free)
    # The AR(1) spectrum, power = (1 - r²) / (1 + r² - 2r cos ω), solved for cos ω.
    cosines = (1 + rho**2 - (1 - rho**2) / np.maximum(powers[::-1], 1e-9)) / (2 * rho)
    return free @ directions[:, ::-1], np.arccos(np.clip(cosines, -1, 1 - 1e-9)) / np.pi


def _bands(frequencies: np.ndarray) -> np.ndarray:
    """Number rising frequencies by the packet that holds them, joining packets that hold few."""
    octave = np.floor(np.log2(frequencies))
    packets = np.floor((octave + frequencies / 2**octave) * 2**_SPLITS)
    bands, start = np.zeros(len(packets), dtype=int), 0
    for edge in np.flatnonzero(np.diff(packets)) + 1:
        if edge - start >= _MIN_BAND:
            bands[edge:] += 1
            start = int(edge)
    return bands


def _wavelet_packets(n_times: int) -> np.ndarray:
    """The transform (times, coefficients) of the run, mirrored to an evenly divisible length.

    Mirroring avoids a jump at the ends, which would put slow noise into the fast bands.
    """
    depth = max(1, int(np.log2(n_times / _MIN_BAND)))
    length = -(-2 * n_times // 2**depth) * 2**depth
    before = (length - n_times) // 2
    smooth = np.pad(np.eye(n_times), ((0, 0), (before, length - n_times - before)), "symmetric")
    packets = []
    for level in range(1, depth + 1):
        smooth, detail = _halves(smooth)
        parts = [detail]
        for _ in range(min(_SPLITS, depth - level)):
            parts = [half for part in parts for half in _halves(part)]
        packets += parts
    return np.hstack([*packets, smooth])


def _halves(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each row into its slow and its fast half, by one step of the wavelet transform."""
    return pywt.dwt(rows, _WAVELET, mode="periodization", axis=1)
