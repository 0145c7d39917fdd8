"""Linear finite elements on a triangle mesh.

A mesh is `vertices` (n_vertices, 3) and `faces` (n_faces, 3), indices from 0. It may be open or
closed, in several pieces, and hold vertices that belong to no triangle.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fpca_bids.config.faults import DataError

# A flatter triangle counts as having this height, as a share of its longest edge.
FLATTEST = 1e-5


def check_mesh(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Check a mesh, and return it as float64 and index arrays. A flat one may be 2-D."""
    vertices, faces = np.asarray(vertices, dtype=np.float64), np.asarray(faces)
    if vertices.ndim != 2 or vertices.shape[1] not in (2, 3) or faces.shape[1:] != (3,):
        raise DataError(
            f"The mesh has vertices of shape {vertices.shape} and faces of shape {faces.shape}.",
            "Give a row of coordinates per vertex and a row of three indices per triangle.",
        )
    if not np.isfinite(vertices).all():
        raise DataError("Some of the mesh's coordinates are not finite.", "Give an intact mesh.")
    if np.any(faces != np.round(faces)):
        raise DataError(
            "The mesh's faces are not whole numbers.", "Give the vertices first, then the faces."
        )
    if faces.size and (faces.min() < 0 or faces.max() >= len(vertices)):
        raise DataError(
            f"The mesh has {len(vertices)} vertices, but its faces name vertices "
            f"{int(faces.min())} to {int(faces.max())}.",
            "Give the faces of the same mesh, counting vertices from 0.",
        )
    return np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1]))), faces.astype(np.intp)


def cut_mesh(
    vertices: np.ndarray, faces: np.ndarray, keep: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices where `keep` (n_vertices,) is true, in order, and the triangles among them.

    A kept vertex that loses all its triangles stays, so that rows of masked data still match.
    """
    vertices, faces = check_mesh(vertices, faces)
    keep = np.asarray(keep, dtype=bool)
    if keep.shape != (len(vertices),):
        raise DataError(
            f"The mesh has {len(vertices)} vertices, but the data have {keep.size}.",
            "Give the mesh on which the data were sampled.",
        )
    new_index = np.cumsum(keep) - 1
    return vertices[keep], new_index[faces[keep[faces].all(axis=1)]]


def join_meshes(meshes: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """One mesh whose pieces are the given (vertices, faces), such as the two hemispheres."""
    pieces = [check_mesh(*mesh) for mesh in meshes]
    starts = np.cumsum([0] + [len(vertices) for vertices, _ in pieces[:-1]])
    return (
        np.vstack([vertices for vertices, _ in pieces]),
        np.vstack([faces + start for (_, faces), start in zip(pieces, starts, strict=True)]),
    )


def mass_matrix(vertices: np.ndarray, faces: np.ndarray) -> sparse.csr_array:
    """The consistent mass matrix R0: f' R0 f is the integral of f²."""
    areas = _areas(_edges(vertices, faces), FLATTEST)
    # Over a triangle of area A, two hat functions integrate to A/12, and one squared to A/6.
    return _assemble(areas[:, None, None] * (1 + np.eye(3)) / 12, faces, len(vertices))


def stiffness_matrix(
    vertices: np.ndarray, faces: np.ndarray, flattest: float = FLATTEST
) -> sparse.csr_array:
    """The stiffness matrix R1: f' R1 f is the integral of the squared gradient of f."""
    edges = _edges(vertices, faces)
    areas = _areas(edges, flattest)
    areas[areas == 0] = np.inf  # A triangle shrunk to a point adds nothing.
    # A hat function's gradient is the opposite edge, turned by 90°, over twice the area.
    elements = edges @ edges.transpose(0, 2, 1) / (4 * areas[:, None, None])
    return _assemble(elements, faces, len(vertices))


def evaluation_matrix(
    vertices: np.ndarray, faces: np.ndarray, locations: np.ndarray
) -> sparse.csr_array:
    """Ψ (n_locations, n_vertices), which reads nodal values at the nearest points of the mesh."""
    corners = vertices[faces]
    face, weights, distance = _nearest_triangles(corners, locations)
    longest = np.linalg.norm(_edges(vertices, faces), axis=2).max(axis=1)
    astray = distance > np.maximum(longest[face], np.median(longest))
    if astray.any():
        raise DataError(
            f"{astray.sum()} of {len(locations)} locations lie more than a triangle's length "
            f"from the mesh, the farthest by {distance.max():.3g}.",
            "Give the locations in the mesh's own space and units.",
        )
    rows = np.repeat(np.arange(len(locations)), 3)
    shape = (len(locations), len(vertices))
    return sparse.csr_array((weights.ravel(), (rows, faces[face].ravel())), shape=shape)


def _edges(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(n_faces, 3, 3): the edge opposite each corner."""
    corners = np.asarray(vertices, dtype=np.float64)[faces]
    return corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]


def _areas(edges: np.ndarray, flattest: float) -> np.ndarray:
    """(n_faces,) triangle areas, with no height below `flattest` of the longest edge."""
    doubled = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    return np.maximum(doubled, flattest * (edges**2).sum(axis=2).max(axis=1)) / 2


def _assemble(elements: np.ndarray, faces: np.ndarray, n_vertices: int) -> sparse.csr_array:
    """Sum the triangles' matrices (n_faces, 3, 3) into one over all vertices."""
    rows, columns = np.repeat(faces, 3, axis=1).ravel(), np.tile(faces, 3).ravel()
    return sparse.csr_array((elements.ravel(), (rows, columns)), shape=(n_vertices, n_vertices))


def _nearest_triangles(
    corners: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's nearest triangle, its barycentric weights there, and its distance."""
    from scipy.spatial import KDTree

    centres = corners.mean(axis=1)
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max()
    tree = KDTree(centres)
    face, weights = np.zeros(len(points), dtype=np.intp), np.zeros((len(points), 3))
    distance = np.full(len(points), np.inf)
    unsure, tried = np.arange(len(points)), 0
    while unsure.size and tried < len(corners):
        ranks = np.arange(tried, min(tried + 8, len(corners))) + 1
        to_centres, candidates = tree.query(points[unsure], k=ranks)
        for candidate in candidates.T:
            new_weights, new_distance = _project(corners[candidate], points[unsure])
            nearer = new_distance < distance[unsure]
            improved = unsure[nearer]
            face[improved], weights[improved] = candidate[nearer], new_weights[nearer]
            distance[improved] = new_distance[nearer]
        # Go on while an untried triangle could be nearer, unless the point is plainly astray.
        bound = to_centres[:, -1] - reach
        unsure, tried = unsure[(bound < distance[unsure]) & (bound < 2 * reach)], ranks[-1]
        unsure = unsure[distance[unsure] < 5 * reach]
    return face, weights, distance


def _project(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights of, and distance to, the point of triangle i that is nearest to point i."""
    rays = corners - points[:, None]
    starts, ends = rays[:, [1, 2, 0]], rays[:, [2, 0, 1]]
    edges = ends - starts
    # Inside, a corner's weight is the area that the point spans with the opposite edge.
    normal = np.cross(edges[:, 0], edges[:, 1])
    options = np.zeros((len(points), 4, 3))  # On each of the edges, or inside.
    with np.errstate(divide="ignore", invalid="ignore"):
        along = np.clip(np.nan_to_num(-(starts * edges).sum(2) / (edges**2).sum(2)), 0, 1)
        inside = np.maximum((np.cross(starts, ends) * normal[:, None]).sum(2), 0)
        options[:, 3] = np.nan_to_num(inside / inside.sum(1, keepdims=True), nan=1 / 3)
    options[:, [0, 1, 2], [1, 2, 0]] = 1 - along
    options[:, [0, 1, 2], [2, 0, 1]] = along
    distances = np.linalg.norm(options @ rays, axis=2)
    return options[np.arange(len(points)), distances.argmin(axis=1)], distances.min(axis=1)
