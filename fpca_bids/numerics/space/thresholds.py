"""Corrected thresholds and peaks of z maps."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

Correction = Literal["fdr", "bonferroni"]


@dataclass(frozen=True)
class Peak:
    """A local extreme of a z map."""

    index: int
    """Into the points, or into the grid flattened in C order."""
    position: tuple[float, ...]
    """Millimetres."""
    z: float
    cluster_size: int | None = None
    """On a grid: the voxels of the same sign, past the threshold, that are joined to it."""


def z_threshold(
    z: np.ndarray, alpha: float = 0.05, correction: Correction = "fdr", two_sided: bool = True
) -> float:
    """The corrected threshold: |z| (one-sided: z) at or above it is significant.

    `z` holds the tested points alone; NaN is not a test. FDR is Benjamini and Hochberg's rule.
    When nothing passes it, the result is Bonferroni's threshold, which nothing passes either.
    """
    values = np.asarray(z, float)[~np.isnan(z)]
    steps = np.arange(1, max(len(values), 1) + 1)
    # The i-th smallest of m p-values must be at most iα/m; the first is Bonferroni's bound.
    critical = -special.ndtri(alpha / (2 if two_sided else 1) * steps / len(steps))
    if correction == "bonferroni" or not len(values):
        return float(critical[0])
    passed = np.flatnonzero(np.sort(np.abs(values) if two_sided else values)[::-1] >= critical)
    return float(critical[passed.max(initial=0)])


def point_peaks(
    z: np.ndarray,
    coordinates: np.ndarray,
    threshold: float,
    min_distance: float = 8.0,
    max_peaks: int = 20,
) -> list[Peak]:
    """Points with |z| ≥ threshold and nothing stronger of their sign within `min_distance` mm.

    `z` is (points,) and `coordinates` (points, 3). The strongest peak comes first.
    """
    from scipy.spatial import KDTree

    z = np.asarray(z, float)
    passed = np.flatnonzero(np.abs(z) >= threshold)
    passed = passed[np.argsort(-np.abs(z[passed]), kind="stable")]
    places, signs = np.asarray(coordinates, float)[passed], np.sign(z[passed])
    tree = KDTree(places)
    peaks: list[Peak] = []
    for rank, index in enumerate(passed):
        if len(peaks) == max_peaks:
            break
        near = np.array(tree.query_ball_point(places[rank], min_distance))
        if near[signs[near] == signs[rank]].min() == rank:
            peaks.append(Peak(int(index), tuple(places[rank].tolist()), float(z[index])))
    return peaks


def grid_peaks(
    z: np.ndarray,
    affine: np.ndarray,
    threshold: float,
    min_distance: float = 8.0,
    max_peaks: int = 20,
) -> list[Peak]:
    """Find the peaks of a map (x, y, z), with the sizes of clusters joined by voxel faces."""
    from scipy import ndimage

    sizes = np.zeros(z.shape, int)
    for passed in (z >= threshold, z <= -threshold):
        labels = ndimage.label(passed)[0][passed]
        sizes[passed] = np.bincount(labels)[labels]
    coordinates = np.indices(z.shape).reshape(3, -1).T @ affine[:3, :3].T + affine[:3, 3]
    peaks = point_peaks(z.ravel(), coordinates, threshold, min_distance, max_peaks)
    return [replace(peak, cluster_size=int(sizes.flat[peak.index])) for peak in peaks]
