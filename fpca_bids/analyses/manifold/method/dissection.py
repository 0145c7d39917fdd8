"""An order of a mesh's vertices that keeps the factor of its matrices sparse: nested dissection.

A thin line of vertices cuts the mesh in two. Eliminating the halves first and the line last keeps
the halves from filling in each other's columns, and each half is cut again in the same way.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_N_LANDMARKS = 12
_LEAF_SIZE = 4


def dissection_order(links: sparse.csr_array) -> np.ndarray:
    """Order the vertices of a graph whose symmetric `links` are (n_vertices, n_vertices)."""
    n_vertices = links.shape[0]
    cell = csgraph.connected_components(links, directed=False)[1].astype(np.int64)
    # Rings about a landmark are short cuts, as they follow the mesh's own rows of vertices.
    rings = _landmark_distances(links, cell)
    uncut, digits = np.ones(n_vertices, bool), [cell]
    for _ in range(int(np.log2(max(np.bincount(cell).max() / _LEAF_SIZE, 1)) + 0.5)):
        vertices = np.flatnonzero(uncut)
        if not len(vertices):
            break
        digit = np.zeros(n_vertices, np.int64)
        numbered = np.unique(cell[vertices], return_inverse=True)[1]
        digit[vertices] = _halve(rings[:, vertices], numbered)
        uncut &= digit != 2
        cell = 2 * cell + digit
        digits.append(digit)
    # Sorting by the digits puts each ring after both of its sides.
    return np.lexsort(digits[::-1])


def _landmark_distances(links: sparse.csr_array, piece: np.ndarray) -> np.ndarray:
    """Count the edges (landmarks, n_vertices) to landmarks that lie far apart in each piece."""
    # SciPy 1.14 finds paths only with 32-bit indices.
    indices = links.indices.astype(np.int32), links.indptr.astype(np.int32)
    links = sparse.csr_array((links.data, *indices), links.shape)
    nearest, rings = np.zeros(len(piece)), []
    last_of_piece = np.cumsum(np.bincount(piece)) - 1
    for _ in range(_N_LANDMARKS):
        farthest = np.lexsort((nearest, piece))[last_of_piece]
        rings.append(csgraph.dijkstra(links, indices=farthest, unweighted=True, min_only=True))
        nearest = np.min(rings, axis=0)
    return np.array(rings, dtype=np.int64)


def _halve(rings: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Cut every cell at its best ring: 0 and 1 for the two sides of it, and 2 for the ring.

    Neighbours' distances differ by one edge at most, so no edge leads across a ring.
    """
    sizes = np.bincount(cell)
    least_cost, digit = np.full(len(sizes), np.inf), np.zeros(len(cell), np.int64)
    for distance in rings:
        start = np.full(len(sizes), distance.max())
        np.minimum.at(start, cell, distance)
        ring = distance - start[cell]
        width = ring.max() + 1
        on = np.bincount(cell * width + ring, minlength=len(sizes) * width).reshape(-1, width)
        within = on.cumsum(axis=1) - on
        # A short ring is best, unless it leaves little on one side.
        costs = (on + 0.5) / ((within + 0.01) * (sizes[:, None] - within - on + 0.01))
        best, cost = costs.argmin(axis=1)[cell], costs.min(axis=1)
        digit = np.where((cost < least_cost)[cell], np.where(ring == best, 2, ring > best), digit)
        least_cost = np.minimum(least_cost, cost)
    return digit
