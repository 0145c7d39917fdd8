"""Meshes, and maps on them whose components are known."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.numerics.space.finite_elements import mass_matrix, stiffness_matrix


@dataclass(frozen=True, eq=False)
class SurfaceStudy:
    """Maps on a mesh, with the truth that made them."""

    vertices: np.ndarray
    faces: np.ndarray
    maps: np.ndarray
    """(samples, vertices), as observed."""
    components: np.ndarray
    """(k, vertices), each with a squared integral of about 1."""
    scores: np.ndarray
    """(samples, k)."""


def sphere_mesh(n_vertices: int = 642) -> tuple[np.ndarray, np.ndarray]:
    """The unit sphere, with vertices spread evenly along a golden spiral and outward faces."""
    from scipy.spatial import ConvexHull

    index = np.arange(n_vertices)
    vertices = _on_sphere(np.arccos(1 - (2 * index + 1) / n_vertices), np.pi * (3 - 5**0.5) * index)
    faces = ConvexHull(vertices).simplices.astype(np.intp)
    inward = np.linalg.det(vertices[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return vertices, faces


def bumpy_mesh(n_vertices: int = 642) -> tuple[np.ndarray, np.ndarray]:
    """A closed surface without symmetry, about 8 units long."""
    vertices, faces = sphere_mesh(n_vertices)
    x, y, z = vertices.T
    radius = 1 + 0.15 * np.sin(3 * x + 1) * np.cos(2 * y) + 0.2 * z + 0.1 * np.sin(4 * z + y)
    return vertices * radius[:, None] * [2.0, 2.6, 4.0], faces


def flat_mesh(n_side: int, spacing: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """A square of n_side × n_side vertices in the plane z = 0."""
    x, y = np.divmod(np.arange(n_side**2), n_side)
    corner = np.flatnonzero((x < n_side - 1) & (y < n_side - 1))[:, None]
    halves = np.array([[0, n_side, n_side + 1], [0, n_side + 1, 1]])
    return spacing * np.column_stack([x, y, 0.0 * x]), np.vstack([corner + half for half in halves])


def mesh_eigenfunctions(vertices: np.ndarray, faces: np.ndarray, count: int) -> np.ndarray:
    """The smoothest (count, vertices) Laplace-Beltrami eigenfunctions after the constant."""
    from scipy.sparse.linalg import eigsh

    mass = mass_matrix(vertices, faces)
    start = np.random.default_rng(0).standard_normal(len(vertices))
    values, functions = eigsh(
        stiffness_matrix(vertices, faces), count + 1, mass, sigma=-1 / mass.sum(), v0=start
    )
    functions = functions.T[np.argsort(values)[1:]]
    return functions * np.sign(functions @ start)[:, None]


def eigenfunction_study(
    rng: np.random.Generator,
    n_samples: int = 50,
    noise: float = 0.1,
    mesh: tuple[np.ndarray, np.ndarray] | None = None,
) -> SurfaceStudy:
    """Three eigenfunctions with scores of SD 5, 3 and 1, in white noise (Lila 2016, section 4)."""
    vertices, faces = bumpy_mesh() if mesh is None else mesh
    components = mesh_eigenfunctions(vertices, faces, 3)
    scores = rng.standard_normal((n_samples, 3)) * [5, 3, 1]
    maps = rng.normal(scores @ components, noise)
    return SurfaceStudy(vertices, faces, maps, components, scores)


def harmonic_study(
    rng: np.random.Generator, n_samples: int = 50, noise: float = 0.1
) -> SurfaceStudy:
    """Two spherical harmonics with scores of SD 4 and 2, in white noise (Lila 2016, B.1)."""
    vertices, faces = sphere_mesh(488)
    components = _harmonics(vertices)
    scores = rng.standard_normal((n_samples, 2)) * [4, 2]
    maps = rng.normal(scores @ components, noise)
    return SurfaceStudy(vertices, faces, maps, components, scores)


def misaligned_study(rng: np.random.Generator, n_samples: int = 50) -> SurfaceStudy:
    """One harmonic, shifted by 0 or 0.4 rad in each angle, without noise (Lila 2016, B.2)."""
    vertices, faces = sphere_mesh(488)
    polar, azimuth = np.arccos(vertices[:, 2]), np.arctan2(vertices[:, 1], vertices[:, 0])
    scores = 4 * rng.standard_normal((n_samples, 1))
    shifts = rng.choice([0, 0.4], (n_samples, 2))
    shifted = [_harmonics(_on_sphere(polar + down, azimuth + east))[0] for down, east in shifts]
    return SurfaceStudy(vertices, faces, scores * shifted, _harmonics(vertices)[:1], scores)


def _on_sphere(polar: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Turn angles in radians into points (n, 3) on the unit sphere."""
    ring = np.sin(polar)
    return np.column_stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)])


def _harmonics(points: np.ndarray) -> np.ndarray:
    """Orthonormal harmonics (2, points) of degree 2 and 4."""
    x, y, _ = points.T
    return np.array([(15 / 4) ** 0.5, 0.75 * 35**0.5])[:, None] * (
        [x * y, x * y * (x**2 - y**2)] / np.sqrt(np.pi)
    )
