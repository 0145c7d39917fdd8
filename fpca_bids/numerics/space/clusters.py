"""Clusters of neighbouring points, and threshold-free cluster enhancement (TFCE).

Edges are (n_edges, 2) pairs of neighbours, so that voxels and vertices are treated alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpca_bids.config.faults import UsageError


def grid_edges(points: np.ndarray) -> np.ndarray:
    """The pairs of voxels that share a face. `points` (x, y, z) numbers them; −1 is outside."""
    along = (np.moveaxis(points, axis, 0) for axis in range(points.ndim))
    edges = np.vstack([np.column_stack([own[:-1].ravel(), own[1:].ravel()]) for own in along])
    return edges[(edges >= 0).all(axis=1)]


def mesh_edges(faces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The pairs of vertices that share a triangle. `points` (n_vertices,) numbers them likewise."""
    edges = points[faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)]
    return edges[(edges >= 0).all(axis=1)]


def adjacency_matrix(edges: np.ndarray, n_points: int) -> sparse.csr_array:
    """The symmetric matrix (n_points, n_points) that is true for neighbours."""
    ends = np.vstack([edges, edges[:, ::-1]]).astype(np.int32).T
    return sparse.csr_array((np.ones(ends.shape[1], dtype=bool), ends), (n_points, n_points))


def label_clusters(adjacency: sparse.csr_array, height: np.ndarray) -> np.ndarray:
    """(n_points,) numbers from 1 for the connected sets in which `height` has one sign; else 0.

    The cluster with the most extreme point comes first.
    """
    from scipy.sparse.csgraph import connected_components

    inside = np.flatnonzero(height)
    inside = inside[np.argsort(-np.abs(height[inside]), kind="stable")]
    edges, signs = np.transpose(adjacency[inside][:, inside].nonzero()), np.sign(height[inside])
    alike = adjacency_matrix(edges[signs[edges[:, 0]] == signs[edges[:, 1]]], len(inside))
    found = connected_components(alike, directed=False)[1]
    first_seen = np.unique(found, return_index=True)[1]
    labels = np.zeros(len(height), dtype=int)
    labels[inside] = 1 + first_seen.argsort().argsort()[found]
    return labels


@dataclass(frozen=True, eq=False)
class Enhancement:
    """TFCE (Smith and Nichols, 2009): ∫ extent(h)^E h² dh, from 0 to a point's own height.

    The extent is the number of points in its cluster at the threshold h. The `tfce` package gives
    the integral exactly, where others sum over steps of h.
    """

    adjacency: sparse.csr_array
    extent_power: float
    """E: by convention 0.5 in a volume and 1 on a surface."""

    @property
    def n_points(self) -> int:
        """The points of one map."""
        return self.adjacency.shape[0]

    def __call__(self, maps: np.ndarray) -> np.ndarray:
        """Enhance both tails of finite `maps` (k, n_points), keeping their signs, as float32."""
        return load_tfce()(maps.T, adjacency=self.adjacency, E=self.extent_power, H=2.0).T


def load_tfce() -> Callable[..., np.ndarray]:
    """Import the function of the `tfce` package, or say how to get it."""
    try:
        from tfce import tfce
    except ImportError:
        raise UsageError(
            "--correction tfce needs the package tfce, which is not installed.",
            "Run `pip install tfce` (from Python 3.14 on it needs a C compiler), or pass "
            "--correction max-t.",
        ) from None
    return tfce
