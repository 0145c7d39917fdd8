"""Telling the head from its surroundings by the image alone."""

import numpy as np


def intensity_mask(image: np.ndarray) -> np.ndarray:
    """Keep what exceeds 80% of the mean of the voxels above an eighth of the image's mean.

    `image` has any shape; NaN and infinities count as 0.
    """
    image = _finite(image)
    bright = image[image > image.mean() / 8]
    if not bright.size:
        return np.zeros(image.shape, bool)
    return image > max(0.8 * bright.mean(), 0)


def variance_mask(deviation: np.ndarray) -> np.ndarray:
    """Find the head in mean-free data, from each voxel's standard deviation over time.

    Tissue differs far more in variance than in brightness, so the bar is low: half the median of
    the voxels that reach the image's mean.
    """
    deviation = _finite(deviation)
    return deviation > np.median(deviation[deviation >= min(deviation.mean(), deviation.max())]) / 2


def is_mean_free(mean: np.ndarray, deviation: np.ndarray) -> bool:
    """Whether series (points,) have lost their baselines.

    Magnitude images average at least 1.9 deviations, even in air. A piece cut from a mean-free
    run keeps small means of either sign.
    """
    return bool(mean.size and abs(mean.mean()) < 0.5 * deviation.mean())


def _finite(image: np.ndarray) -> np.ndarray:
    """The image as float64, with 0 for NaN and infinities."""
    return np.where(np.isfinite(image), image, 0).astype(np.float64)
