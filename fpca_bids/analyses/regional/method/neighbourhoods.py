"""What neighbouring points have in common: clusters, and the smoothness of the data.

Neighbours are (pairs, 2) row numbers of a masked matrix, from a grid or from a mesh's edges.
"""

import numpy as np
from scipy.sparse import coo_array, csgraph

SMOOTH_CORRELATION = 0.3
"""Neighbours that correlate more than this share enough noise to form components of their own."""
_MAX_PAIRS = 3000


def grid_neighbours(indices: np.ndarray) -> np.ndarray:
    """The pairs (pairs, 2) of rows of `indices` (points, 3) whose voxels share a face."""
    rows = np.full(indices.max(axis=0) + 2, -1)
    rows[tuple(indices.T)] = np.arange(len(indices))
    pairs = []
    for step in np.eye(3, dtype=int):
        following = rows[tuple((indices + step).T)]
        pairs.append(np.column_stack([np.flatnonzero(following >= 0), following[following >= 0]]))
    return np.vstack(pairs)


def label_clusters(active: np.ndarray, neighbours: np.ndarray, min_size: int = 1) -> np.ndarray:
    """Number the connected groups of `active` (points,) from 1, largest first; 0 elsewhere."""
    links = neighbours[active[neighbours].all(axis=1)]
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(active), len(active)))
    n_groups, groups = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(groups[active], minlength=n_groups)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= max(min_size, 1))]
    numbers = np.zeros(n_groups, dtype=np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    return numbers[groups]


def neighbour_correlation(Y: np.ndarray, neighbours: np.ndarray) -> float:
    """The median correlation of neighbouring rows of `Y` (points, times); NaN if there are none.

    Give the whole mask, where few points respond. Many pairs are thinned evenly.
    """
    pairs = neighbours[:: max(1, len(neighbours) // _MAX_PAIRS)]
    series = Y[pairs.T].astype(np.float64)
    series -= series.mean(axis=2, keepdims=True)
    scale = np.linalg.norm(series, axis=2).prod(axis=0)
    products = np.einsum("ij,ij->i", *series)
    return float(np.median(products[scale > 0] / scale[scale > 0])) if scale.any() else np.nan


def smoothness_warning(correlation: float) -> str | None:
    """The warning that a `neighbour_correlation` calls for, if any."""
    if not correlation > SMOOTH_CORRELATION:
        return None
    # Gaussian smoothing of white noise gives neighbours a correlation of 2 ** (-2 / FWHM²).
    fwhm = np.sqrt(-2 / np.log2(min(correlation, 0.999)))
    return (
        f"The data are spatially smooth: neighbours correlate at {correlation:.2f}, as after "
        f"smoothing by {fwhm:.1f} times their spacing (FWHM). Smoothness creates components by "
        "itself, so regions may be split into too many nodes, above all by the surrogate rule. "
        "--count-rule tested allows for it."
    )
