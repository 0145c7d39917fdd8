"""Where the tested points lie: their neighbours, their peaks, and the names of their places."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.anatomy.meshes import Mesh, find_meshes
from fpca_bids.config.faults import Fault, NotFoundError, UsageError
from fpca_bids.formats.geometry import Domain
from fpca_bids.numerics.space.clusters import Enhancement, adjacency_matrix, grid_edges, mesh_edges
from fpca_bids.numerics.space.thresholds import point_peaks

_PEAK_DISTANCE_MM, _PEAK_DISTANCE_VOXELS = 16.0, 2.5
_REGIONS_OF_A_CLUSTER = 3


class Places:
    """The layout of a domain. Points are given by their row in it.

    Without a mesh, vertices have no neighbours, and each hemisphere has one peak at most.
    """

    def __init__(self, domain: Domain, meshes: Sequence[Path], atlas: str | Path | None) -> None:
        self.domain, geometry = domain, domain.geometry
        self.points = np.flatnonzero(domain.mask)
        """(size,) each row's index in the whole image."""
        self.notes: list[str] = []
        self._mesh_files, self._meshes = meshes, tuple[Mesh, ...]()
        with suppress(NotFoundError):
            self._meshes = find_meshes(geometry, meshes)
        rows = domain.expand(np.arange(domain.size), fill=-1)
        edges = [np.empty((0, 2), dtype=int)]
        for part, mesh in zip(geometry.surfaces, self._meshes, strict=False):
            edges.append(mesh_edges(mesh.faces, part.to_mesh(rows, fill=-1)))
        if geometry.volume:
            edges.append(grid_edges(geometry.volume.to_grid(rows, fill=-1)))
        self.adjacency = adjacency_matrix(np.vstack(edges), domain.size)
        self.regions = list(domain.names) or self._read_regions(atlas)
        """Each row's region, or an empty text."""

    @property
    def has_clusters(self) -> bool:
        """Whether the neighbours of all points are known."""
        return len(self._meshes) == len(self.domain.geometry.surfaces)

    def enhancement(self) -> Enhancement:
        """TFCE over these points. A CIFTI file's voxels get the exponent of its surfaces."""
        geometry = self.domain.geometry
        if not geometry.has_neighbours:
            raise UsageError(
                "--correction tfce needs voxels or vertices, and the regions of a table have no "
                "neighbours in space.",
                "Pass --correction max-t.",
            )
        if not self.has_clusters:
            try:
                find_meshes(geometry, self._mesh_files)
            except NotFoundError as fault:
                cause = f"--correction tfce needs a mesh. {fault.cause}"
                raise NotFoundError(cause, fault.remedy, fault.file) from None
        return Enhancement(self.adjacency, 1.0 if geometry.surfaces else 0.5)

    def peaks(self, height: np.ndarray, most: int) -> list[int]:
        """The rows of the `most` extreme peaks and troughs of `height` (size,). Zeros are none."""
        found = np.flatnonzero(height).tolist() if self.domain.names else []
        for rows, coordinates, distance in self._parts():
            own = height[rows] != 0
            peaks = point_peaks(height[rows[own]], coordinates[own], 0, distance, most)
            found += [int(rows[own][peak.index]) for peak in peaks]
        return sorted(found, key=lambda row: -abs(height[row]))[:most]

    def place(self, row: int) -> str:
        """A point's coordinates, its hemisphere and vertex, or its name in a region table."""
        geometry, point = self.domain.geometry, self.points[row]
        for part in geometry.surfaces:
            for vertex in part.vertices[part.points == point]:
                return f"{part.hemisphere} vertex {vertex}"
        if (volume := geometry.volume) is None:
            return self.regions[row]
        index = np.unravel_index(volume.voxels[volume.points == point][0], volume.shape, order="F")
        # Whole millimetres would not tell small voxels apart. Adding 0 turns −0 into 0.
        digits = max(0, math.ceil(-math.log10(1.01 * volume.voxel_sizes.min())))
        position = (volume.affine[:3] @ [*index, 1]).round(digits) + 0.0
        return f"({', '.join(f'{x:.{digits}f}' for x in position)}) mm"

    def overlap(self, rows: np.ndarray) -> str:
        """The regions that hold most of these points, with their shares."""
        counts = Counter(filter(None, (self.regions[row] for row in rows)))
        leading = counts.most_common(_REGIONS_OF_A_CLUSTER)
        return "; ".join(f"{name} ({count / len(rows):.0%})" for name, count in leading)

    def _parts(self) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Each hemisphere and the volume: rows, coordinates, and the least distance of peaks."""
        geometry = self.domain.geometry
        for index, part in enumerate(geometry.surfaces):
            rows, kept = self.domain.rows(part)
            vertices = (
                self._meshes[index].vertices if self._meshes else np.zeros((part.n_vertices, 3))
            )
            yield rows, vertices[part.vertices[kept]], _peak_distance(np.ptp(vertices, axis=0))
        if volume := geometry.volume:
            rows, kept = self.domain.rows(volume)
            distance = _peak_distance(volume.voxel_sizes * volume.shape)
            least = _PEAK_DISTANCE_VOXELS * volume.voxel_sizes.max()
            yield rows, volume.coordinates()[kept], max(distance, least)

    def _read_regions(self, spec: str | Path | None) -> list[str]:
        """Each row's name in the atlas. The tests need none, so a faulty one is only a warning."""
        try:
            if spec:
                atlas = read_atlas(spec, self.domain.geometry)
                self.notes += atlas.notes
                return [atlas.names.get(key, "") for key in atlas.labels[self.points].tolist()]
        except Fault as fault:
            self.notes.append(f"Peaks and clusters are not named by --atlas. {fault}")
        return [""] * self.domain.size


def _peak_distance(extents: np.ndarray) -> float:
    """The least distance of two peaks, in mm. It shrinks for a small brain, such as a rodent's."""
    return min(_PEAK_DISTANCE_MM, float(extents.max()) / 10)
