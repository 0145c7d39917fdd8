"""The temporal filters of other programs, and censoring, for simulations and tests."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, ndimage, signal


def butterworth(order: int, values: np.ndarray, spacing: float, padded: bool = False) -> np.ndarray:
    """Band-pass (series, scans) to 0.01–0.08 Hz, forwards and backwards. XCP-D pads at length."""
    sections = signal.butter(order, [0.01, 0.08], "bandpass", fs=1 / spacing, output="sos")
    padding = {"padtype": "constant", "padlen": values.shape[1] - 1} if padded else {}
    return signal.sosfiltfilt(sections, values, **padding)


def low_pass(values: np.ndarray, spacing: float) -> np.ndarray:
    """Keep what lies below 0.1 Hz, by a Butterworth filter of order 5."""
    return signal.sosfiltfilt(signal.butter(5, 0.1, fs=1 / spacing, output="sos"), values)


def ideal(values: np.ndarray, spacing: float) -> np.ndarray:
    """Zero the Fourier coefficients outside 0.01–0.1 Hz."""
    hertz = fft.rfftfreq(values.shape[1], spacing)
    return fft.irfft(fft.rfft(values) * ((hertz >= 0.01) & (hertz <= 0.1)), values.shape[1])


def cosine_regression(values: np.ndarray, spacing: float) -> np.ndarray:
    """Regress out the cosines outside 0.008–0.09 Hz."""
    hertz = np.arange(values.shape[1]) / (2 * values.shape[1] * spacing)
    return fft.idct(fft.dct(values) * ((hertz >= 0.008) & (hertz <= 0.09)))


def gaussian(values: np.ndarray, spacing: float) -> np.ndarray:
    """Smooth in time with a standard deviation of 2.8 s."""
    return ndimage.gaussian_filter1d(values, 2.8 / spacing)


FILTERS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "Butterworth 1": partial(butterworth, 1),
    "Butterworth 2, padded": partial(butterworth, 2, padded=True),
    "Butterworth 5": partial(butterworth, 5),
    "Butterworth 5, low-pass": low_pass,
    "Ideal, FFT": ideal,
    "Cosine regression": cosine_regression,
    "Gaussian, σ 2.8 s": gaussian,
}


def _second_order(kind: str, edges: object, values: np.ndarray, spacing: float) -> np.ndarray:
    """Apply a Butterworth filter of order 2 with these edges in Hz, forwards and backwards."""
    return signal.sosfiltfilt(signal.butter(2, edges, kind, fs=1 / spacing, output="sos"), values)


UNUSUAL: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "High-pass alone, 0.01 Hz": partial(_second_order, "highpass", 0.01),
    "Wide band, 0.01–0.2 Hz": partial(_second_order, "bandpass", [0.01, 0.2]),
    "Narrow band, 0.04–0.07 Hz": partial(_second_order, "bandpass", [0.04, 0.07]),
    "Mean of three scans": lambda values, _: ndimage.uniform_filter1d(values, 3),
}


def kept_scans(rng: np.random.Generator, n_scans: int, censored: float) -> np.ndarray:
    """Return the scans that are left when this share is censored, in bursts of one to eight."""
    kept = np.ones(n_scans, bool)
    while kept.mean() > 1 - censored:
        start = rng.integers(2, n_scans - 10)
        kept[start : start + rng.choice([1, 1, 2, 3, 8])] = False
    return np.flatnonzero(kept)
