"""A group's mean curve with its confidence band."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True, eq=False)
class Band:
    """Each is (times,). The limits are NaN for a single subject."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def mean_band(curves: np.ndarray, confidence: float = 0.95) -> Band:
    """Student's interval for the mean of `curves` (subjects, times), at each time on its own."""
    n, mean = len(curves), curves.mean(axis=0, dtype=float)
    if n < 2:
        return Band(mean, mean * np.nan, mean * np.nan)
    error = curves.std(axis=0, ddof=1, dtype=float) / np.sqrt(n)
    half = stdtrit(n - 1, (1 + confidence) / 2) * error
    return Band(mean, mean - half, mean + half)


def times_to_peak(means: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, bool]:
    """When each of the groups' `means` (groups, times) peaks, and whether those are maxima.

    They are minima if the groups' average falls further below its first value than it rises.
    """
    change = means.mean(axis=0) - means[:, 0].mean()
    upward = bool(change.max() >= -change.min())
    return times[(means if upward else -means).argmax(axis=1)], upward
