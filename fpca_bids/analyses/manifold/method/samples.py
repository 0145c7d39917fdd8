"""Maps on a mesh, checked and centred, with their gaps and their locations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.space.finite_elements import evaluation_matrix

# A dense array, or a sparse one when each sample has points of its own.
Matrix = Any


@dataclass(frozen=True, eq=False)
class Samples:
    """The data at the points that at least one sample has."""

    values: Matrix
    """(samples, points), 0 where missing."""
    observed: Matrix | None
    """(samples, points) of 1 and 0, or None when nothing is missing."""
    evaluation: sparse.csr_array
    """Ψ (points, n_vertices)."""

    def coverage(self) -> np.ndarray:
        """(points,) the share of samples that have each point."""
        if self.observed is None:
            return np.ones(self.values.shape[1])
        return self.observed.mean(axis=0)

    def loads(self) -> np.ndarray:
        """Ψ'X' (n_vertices, samples): the data carried to the vertices."""
        loads = self.evaluation.T @ self.values.T
        return loads.toarray() if sparse.issparse(loads) else loads

    def seen_squares(self, fitted: np.ndarray) -> np.ndarray:
        """(samples, k): the sum of squares of `fitted` (points, k) over each sample's points."""
        if self.observed is None:
            return np.tile((fitted**2).sum(axis=0), (self.values.shape[0], 1))
        return self.observed @ fitted**2

    def term(self, u: np.ndarray, f: np.ndarray) -> Matrix:
        """u (Ψf)' where there are data."""
        if self.observed is None:
            return np.outer(u, self.evaluation @ f)
        return self.observed * u[:, None] * (self.evaluation @ f)

    def with_values(self, values: Matrix) -> "Samples":
        """Copy the samples, with other values at the same points."""
        return Samples(values, self.observed, self.evaluation)


def check_maps(maps: np.ndarray) -> np.ndarray:
    """The maps as a float64 copy, in which a masked array's gaps are NaN."""
    maps = np.ma.filled(np.ma.array(maps, dtype=np.float64, copy=True, order="C"), np.nan)
    if maps.ndim != 2 or maps.size == 0:
        raise DataError(
            f"The maps have shape {maps.shape}.", "Give a row per sample and a column per point."
        )
    if np.isinf(maps).any():
        raise DataError(
            f"{np.isinf(maps).sum()} of the maps' values are infinite.",
            "Set values that are missing to NaN.",
        )
    _require_data(~np.isnan(maps), "no data")
    return maps


def at_shared_points(
    maps: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    mass: sparse.csr_array,
    center: bool,
    locations: np.ndarray | None = None,
) -> tuple[Samples, np.ndarray]:
    """Samples from checked `maps`, which are overwritten, and the mean (points,) taken away."""
    n_points = maps.shape[1]
    seen = ~np.isnan(maps)
    counts = seen.sum(axis=0)
    # A value that is its own point's mean says nothing about variation.
    used = counts > (1 if center else 0)
    if locations is None:
        if n_points != len(vertices):
            raise DataError(
                f"The mesh has {len(vertices)} vertices, but the maps have {n_points} points.",
                "Give the mesh on which the maps were sampled, or the points' locations.",
            )
        used &= mass.diagonal() > 0
        evaluation = sparse.eye_array(n_points, format="csr")[np.flatnonzero(used)]
    else:
        evaluation = _locate(vertices, faces, locations, used)
    shared = " at points that others share" if center else ""
    _require_data(seen[:, used], f"no data on the mesh{shared}")
    maps[~seen] = 0
    with np.errstate(invalid="ignore"):
        mean = maps.sum(axis=0) / counts if center else np.zeros(n_points)
    size = np.linalg.norm(maps)
    np.subtract(maps, mean, out=maps, where=seen)
    if not used.all():
        maps, seen = maps.compress(used, axis=1), seen.compress(used, axis=1)
    if np.linalg.norm(maps) <= 1e-13 * size:
        raise DataError("The maps do not vary.", "Check that each sample has a map of its own.")
    return Samples(maps, None if seen.all() else seen.astype(np.float64), evaluation), mean


def at_own_points(
    maps: np.ndarray, vertices: np.ndarray, faces: np.ndarray, locations: np.ndarray
) -> Samples:
    """Uncentred samples that each have their own `locations` (samples, points, 3)."""
    seen = ~np.isnan(maps)
    evaluation = _locate(vertices, faces, locations, seen)
    owner = np.nonzero(seen)[0]
    places = (owner, np.arange(len(owner)))
    observed = sparse.csr_array((np.ones(len(owner)), places))
    return Samples(sparse.csr_array((maps[seen], places)), observed, evaluation)


def _locate(
    vertices: np.ndarray, faces: np.ndarray, locations: np.ndarray, used: np.ndarray
) -> sparse.csr_array:
    """Check the `used` locations, and build the matrix Ψ that evaluates the mesh at them."""
    locations = np.asarray(locations, dtype=np.float64)
    if locations.shape not in ((*used.shape, 2), (*used.shape, 3)):
        raise DataError(
            f"The locations have shape {locations.shape}, but the maps need {(*used.shape, 3)}.",
            "Give the coordinates of every point.",
        )
    points = locations[used]
    if not np.isfinite(points).all():
        raise DataError(
            "Some points have data but no finite location.", "Set the data at those points to NaN."
        )
    return evaluation_matrix(vertices, faces, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))


def _require_data(seen: np.ndarray, lack: str) -> None:
    """Refuse samples without any point in `seen` (samples, points); `lack` words the cause."""
    empty = np.flatnonzero(~seen.any(axis=1))
    if empty.size:
        raise DataError(
            f"{empty.size} of {len(seen)} samples have {lack} (the first is row {empty[0]}, "
            "counting from 0).",
            "Leave those samples out.",
        )
