"""Comparing geometries, and carrying an image from one to another."""

import itertools
from typing import Literal

import numpy as np
from nibabel import aff2axcodes
from nibabel.affines import apply_affine

from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Geometry, SurfacePart, VolumePart
from fpca_bids.formats.gifti import SIDES

Interpolation = Literal["nearest", "linear"]

_ROUNDING = 0.25
"""In voxels, at the grid's corners. Voxel sizes that were rounded in a header add up to this."""
_EXACT = 0.01
"""In voxels. Affines pass through float32 and quaternions."""
_TIE_BREAK = 1e-4
"""In mm. Sends a point midway between voxels the same way however the file is flipped."""


def same_geometry(a: Geometry, b: Geometry, tolerance: float = _ROUNDING) -> bool:
    """Whether the two have the same points in the same order, to `tolerance` voxels."""
    if (a.form, a.n_points, len(a.surfaces)) != (b.form, b.n_points, len(b.surfaces)):
        return False
    if a.regions != b.regions or not all(map(_same_surface, a.surfaces, b.surfaces)):
        return False
    if a.volume is None or b.volume is None:
        return a.volume is b.volume
    return _same_grid(a.volume, b.volume, tolerance) and np.array_equal(
        a.volume.voxels, b.volume.voxels
    )


def same_points(a: Geometry, b: Geometry) -> bool:
    """Whether the two have the same points, allowing volumes to be flipped or transposed."""
    if a.form != "volume" or b.form != "volume" or a.volume is None or b.volume is None:
        return same_geometry(a, b)
    # Flipping and transposing only permute the corners, so each must have a partner.
    corners = _indices_in(a.volume, b.volume, _corners(b.volume))
    distances = np.abs(corners[:, None] - _corners(a.volume)).max(axis=2)
    return bool(
        sorted(a.volume.shape) == sorted(b.volume.shape)
        and np.allclose(sorted(a.volume.voxel_sizes), sorted(b.volume.voxel_sizes), rtol=0.02)
        and distances.min(axis=0).max() < _ROUNDING
        and distances.min(axis=1).max() < _ROUNDING
    )


def describe_geometry(geometry: Geometry) -> str:
    """Describe a grid or mesh for a message, as in "10,242 left vertices"."""
    if geometry.regions:
        return f"{len(geometry.regions):,} regions"
    if geometry.form == "cifti":
        return f"{geometry.n_points:,} grayordinates"
    if geometry.volume is None:
        counts = [f"{part.n_vertices:,} {SIDES[part.hemisphere]}" for part in geometry.surfaces]
        return f"{' and '.join(counts)} vertices"
    part = geometry.volume
    sizes = "×".join(f"{size:.5g}" for size in part.voxel_sizes)
    origin = ", ".join(f"{position:.5g}" for position in part.affine[:3, 3])
    axes = "".join(aff2axcodes(part.affine))
    # Without the far corner, grids that differ by a tilt would read alike.
    end = apply_affine(part.affine, np.subtract(part.shape, 1))
    return (
        f"{'×'.join(map(str, part.shape))} voxels of {sizes} mm ({axes}) starting at ({origin}) "
        f"and ending at ({', '.join(f'{position:.5g}' for position in end)})"
    )


def matched_by_index(source: Geometry, target: Geometry) -> bool:
    """Whether two volumes have one shape, and an affine that says nothing keeps them apart.

    A script that saves a bare array leaves no affine, or the identity.
    """
    a, b = source.volume, target.volume
    if a is None or b is None or {source.form, target.form} != {"volume"} or a.shape != b.shape:
        return False
    bare = np.array_equal(a.affine, np.eye(4)) and not np.allclose(b.voxel_sizes, 1)
    return bare or not (a.oriented and b.oriented)


def resample(
    image: np.ndarray, source: Geometry, target: Geometry, interpolation: Interpolation = "nearest"
) -> np.ndarray:
    """Turn (source points,) into (target points,), with 0 where the source has no point.

    Voxels are matched by their affines and vertices by their numbers.
    """
    if same_geometry(source, target, _EXACT) or matched_by_index(source, target):
        return image
    pairs = [
        (a, b) for a in source.surfaces for b in target.surfaces if a.hemisphere == b.hemisphere
    ]
    if not pairs and (source.volume is None or target.volume is None):
        raise DataError(
            f"The file has {describe_geometry(source)}, "
            f"but the data have {describe_geometry(target)}.",
            "Give a volume for volume data, and a GIFTI or CIFTI file of the same hemispheres "
            "for surface data.",
        )
    result = np.zeros(target.n_points, image.dtype)
    for given, wanted in pairs:
        if given.n_vertices != wanted.n_vertices:
            raise DataError(
                f"The file's {SIDES[given.hemisphere]} hemisphere has {given.n_vertices:,} "
                f"vertices, but the data have {wanted.n_vertices:,}.",
                "Give a file made for the same mesh as the data.",
            )
        result[wanted.points] = given.to_mesh(image)[wanted.vertices]
    if source.volume is not None and target.volume is not None:
        whole, linear = source.form == "volume", interpolation == "linear"
        grid = (
            image.reshape(source.volume.shape, order="F") if whole else source.volume.to_grid(image)
        )
        result[target.volume.points] = _sample(grid, source.volume, target.volume, linear)
    return result


def _same_surface(a: SurfacePart, b: SurfacePart) -> bool:
    """Whether two hemispheres hold the same vertices in the same order."""
    return (
        (a.hemisphere, a.n_vertices) == (b.hemisphere, b.n_vertices)
        and np.array_equal(a.points, b.points)
        and np.array_equal(a.vertices, b.vertices)
    )


def _same_grid(a: VolumePart, b: VolumePart, tolerance: float) -> bool:
    """Whether two grids have one shape and, to rounding, one affine."""
    corners = _corners(b)
    return a.shape == b.shape and np.abs(_indices_in(a, b, corners) - corners).max() < tolerance


def _corners(part: VolumePart) -> np.ndarray:
    """(8, 3) the outer corners of the grid, as indices."""
    return np.array(list(itertools.product(*[(-0.5, length - 0.5) for length in part.shape])))


def _indices_in(
    source: VolumePart, target: VolumePart, indices: np.ndarray, shift: float = 0
) -> np.ndarray:
    """Where the target's `indices` (n, 3), moved by `shift` mm, fall in the source's grid."""
    moved = target.affine.copy()
    moved[:3, 3] += shift
    # Target indices to mm by its affine, then mm to source indices by the inverse of the source's.
    transform = np.linalg.solve(source.affine, moved)
    return indices @ transform[:3, :3].T + transform[:3, 3]


def _sample(grid: np.ndarray, source: VolumePart, target: VolumePart, linear: bool) -> np.ndarray:
    """Interpolate `grid` (x, y, z) at the target's points: (n,), 0 outside the source's voxels."""
    from scipy.ndimage import map_coordinates

    positions = _indices_in(source, target, target.indices(), 0 if linear else _TIE_BREAK).round(6)
    inside = ((positions >= -0.5) & (positions + 0.5 <= source.shape)).all(axis=1)
    # A NaN background would spread into its neighbours, even at a weight of 0.
    grid = np.where(np.isnan(grid), 0, grid) if linear else grid
    return np.where(
        inside, map_coordinates(grid, positions.T, order=int(linear), mode="nearest"), 0
    )
