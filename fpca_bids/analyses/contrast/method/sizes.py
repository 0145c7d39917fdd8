"""Differences in overall size, between subjects or between conditions, that distort the PCA."""

import numpy as np
from scipy.special import stdtr

NOISY_RATIO = 1.75
"""Of the median SD. From about here on, one subject's noise starts to hide shared components."""
_NOTABLE_SHIFT = 0.05
"""A task changes the global mean of blood flow by a percent or two."""


def subject_sds(smoothed: np.ndarray) -> np.ndarray:
    """Measure the SD over voxels of each image in (subjects, voxels)."""
    return np.array([image.std(dtype=float) for image in smoothed])


def global_shift(first: np.ndarray, second: np.ndarray) -> float | None:
    """Find the usual ratio of two conditions' global means (subjects,), if it is not about 1.

    Dose and gain vary from scan to scan, so the ratio must also be consistent over subjects.
    """
    logs = np.log(first / second)
    mean, error = logs.mean(), logs.std(ddof=1) / np.sqrt(len(logs))
    if abs(mean) < np.log1p(_NOTABLE_SHIFT):
        return None
    consistent = not error or 2 * stdtr(len(logs) - 1, -abs(mean) / error) < 0.05
    return float(np.exp(mean)) if consistent else None
