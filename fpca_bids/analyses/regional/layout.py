"""Where the analysed points lie, in the terms that regions are defined in."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.regional.method.neighbourhoods import grid_neighbours
from fpca_bids.analyses.regional.method.spatial_noise import Sheet, grid_sheet, mesh_sheet
from fpca_bids.anatomy.meshes import Mesh, find_meshes
from fpca_bids.anatomy.templates import is_adult_mni
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import VolumePart
from fpca_bids.formats.series import Series

# Tissue is brighter than this share of the mask's typical intensity.
_TISSUE = 0.5


@dataclass(frozen=True, eq=False)
class Layout:
    """The place, side, slice and neighbours of each row of the masked matrix."""

    coordinates: np.ndarray
    """(points, 3) in mm; NaN on a surface without a mesh."""
    sides: np.ndarray
    """(points,) L, R, or empty on the midline."""
    midline: float
    neighbours: np.ndarray
    """(pairs, 2) rows that share a voxel's face or a mesh's edge."""
    slices: np.ndarray
    """(points,) index along the slice axis; 0 on a surface."""
    sheets: tuple[Sheet, ...]
    """The grid and the meshes along which noise spreads. Empty for a surface without a mesh."""
    notes: tuple[str, ...]
    is_table: bool
    """Whether the points are whole regions, which have no place."""


def locate_points(series: Series, mesh_files: Sequence[Path], slice_axis: int) -> Layout:
    """Find where each analysed point lies, from the image's affine or the surface's mesh."""
    domain, geometry = series.domain, series.domain.geometry
    coordinates, sides = np.full((domain.size, 3), np.nan), np.full(domain.size, "")
    slices, neighbours = np.zeros(domain.size, dtype=int), [np.empty((0, 2), dtype=int)]
    midline, sheets, notes = 0.0, [], []
    volume = geometry.volume
    if volume is not None and domain.mask[volume.points].any():
        rows, kept = domain.rows(volume)
        indices, places = volume.indices()[kept], volume.coordinates()[kept]
        if geometry.form == "volume" and not is_adult_mni(geometry.space):
            midline = _middle_of_head(series, volume)
        coordinates[rows], slices[rows] = places, indices[:, slice_axis]
        sides[rows] = np.select([places[:, 0] < midline, places[:, 0] > midline], ["L", "R"], "")
        neighbours.append(rows[grid_neighbours(indices)])
        sheets.append(grid_sheet(rows, indices))
    meshes: Sequence[Mesh | None] = [None for _ in geometry.surfaces]
    try:
        meshes = find_meshes(geometry, mesh_files) if geometry.has_neighbours else ()
    except NotFoundError as fault:
        notes.append(f"Distances and the smoothness of the data were not measured. {fault}")
    for part, mesh in zip(geometry.surfaces, meshes, strict=True):
        rows, kept = domain.rows(part)
        sides[rows] = part.hemisphere
        if mesh is not None:
            coordinates[rows] = mesh.vertices[part.vertices[kept]]
            row_of = part.to_mesh(domain.expand(np.arange(domain.size), -1), -1)
            edges = row_of[mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)]
            neighbours.append(edges[(edges >= 0).all(axis=1)])
            sheets.append(
                mesh_sheet(rows, coordinates[rows], np.searchsorted(rows, neighbours[-1]))
            )
    placed = tuple(sheets) if all(meshes) else ()
    return Layout(
        coordinates,
        sides,
        midline,
        np.vstack(neighbours),
        slices,
        placed,
        tuple(notes),
        not geometry.has_neighbours,
    )


def _middle_of_head(series: Series, volume: VolumePart) -> float:
    """Find the midline's x in mm from the head's extent, since the mask may be one-sided."""
    head = series.domain.mask
    if not series.mean_free:
        head = head | (series.background > _TISSUE * np.median(series.background[head]))
    return float(np.percentile(volume.coordinates()[head, 0], [1, 99]).mean())
