"""The mean series of small pieces of brain, and how much of them is noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.regional.method.spatial_noise import SpatialNoise

ALIKE = 0.9
"""Parts whose mean series correlate this much are one node, however little noise they have."""
_MOST_POINTS = 200
_MOST_SOURCES = 2000
_FAR_QUANTILE = 0.75


@dataclass(frozen=True, eq=False)
class Part:
    """Nearby points that are taken to share one signal."""

    noise: SpatialNoise
    points: np.ndarray
    """(size,) a sample of them, in random order, as indices into the noise's sheet."""
    mean: np.ndarray
    """(times,) the sample's mean series."""
    noise_variance: float
    """What the noise adds to that series' sum of squares."""
    self_correlation: float
    """The noise's mean correlation over all pairs of the sample."""


def average_part(
    series: np.ndarray, noise: SpatialNoise, points: np.ndarray, rng: np.random.Generator
) -> Part:
    """Average a sample of `points` of the noise's sheet, and estimate the noise in that mean.

    `series` (all points, times) have mean 0 and length 1.
    """
    patch, sample = noise.sheet.subset(points), rng.permutation(len(points))[:_MOST_POINTS]
    own = series[patch.rows[sample]].astype(np.float64)
    correlation, distances = own @ own.T, patch.distances(sample, sample)
    expected = noise.correlation(distances)
    # One signal leaves 1 - r = share × (1 - noise's r), where share is the noise's part of the
    # variance. The most distant pairs give that with the least help from the model.
    far = distances >= np.quantile(distances, _FAR_QUANTILE, method="higher")
    unshared = 1 - expected[far].mean()
    share = min((1 - correlation[far].mean()) / unshared, 1) if unshared > 0 else 1
    total = correlation.mean()
    # The largest of: the model's figure; what the signal leaves, which holds if this part is
    # smoother than the rest of the mask; and the least that any part is granted.
    variance = max(share * expected.mean(), total - (1 - share), (1 - ALIKE) * total, 1e-9)
    return Part(noise, points[sample], own.mean(axis=0), variance, expected.mean())


def noise_correlation(parts: Sequence[Part]) -> np.ndarray:
    """(parts, parts) the correlation between the noise in the parts' mean series."""
    covariance = np.zeros((len(parts), len(parts)))
    n_each = max(4, _MOST_SOURCES // max(len(parts), 1))
    for noise in dict.fromkeys(part.noise for part in parts):
        own = [index for index, part in enumerate(parts) if part.noise is noise]
        samples = [parts[index].points[:n_each] for index in own]
        everyone, sizes = np.concatenate(samples), np.array([len(sample) for sample in samples])
        for index, sample in zip(own, samples, strict=True):
            distances = noise.sheet.distances(sample, everyone, noise.reach)
            means = noise.correlation(distances).mean(axis=0)
            covariance[index, own] = np.add.reduceat(means, sizes.cumsum() - sizes) / sizes
    scale = np.sqrt([part.self_correlation for part in parts])
    # Shrunk a little, so that an error in the model cannot make any difference look noiseless.
    correlation = ALIKE * covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    return correlation
