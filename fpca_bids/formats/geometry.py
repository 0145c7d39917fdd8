"""Where the points of an image lie, whichever format they came in.

An image is a flat vector of points: voxels in the order of the file (first axis fastest), the
vertices of the left and then the right hemisphere, or a CIFTI file's grayordinates.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Form = Literal["volume", "gifti", "cifti"]
POINT_NOUNS = {"volume": "voxels", "gifti": "vertices", "cifti": "grayordinates"}


@dataclass(frozen=True, eq=False)
class VolumePart:
    """The points that are voxels of one grid."""

    shape: tuple[int, int, int]
    affine: np.ndarray
    points: np.ndarray
    """(n,) positions in the image's flat vector."""
    voxels: np.ndarray
    """(n,) their flat indices in the grid, first axis fastest."""
    xform_code: int = 1
    """NIfTI's name for the space that `affine` leads to."""

    @property
    def voxel_sizes(self) -> np.ndarray:
        """The length of a voxel along each axis, (3,) in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def indices(self) -> np.ndarray:
        """The grid indices of the points, (n, 3)."""
        return np.column_stack(np.unravel_index(self.voxels, self.shape, order="F"))

    def coordinates(self) -> np.ndarray:
        """The positions of the points, (n, 3) in mm."""
        return self.indices() @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_grid(self, image: np.ndarray, fill: float = 0) -> np.ndarray:
        """Lay a flat image (all points,) out as (x, y, z)."""
        grid = np.full(int(np.prod(self.shape)), fill, dtype=image.dtype)
        grid[self.voxels] = image[self.points]
        return grid.reshape(self.shape, order="F")


@dataclass(frozen=True, eq=False)
class SurfacePart:
    """The points that are vertices of one hemisphere's mesh."""

    hemisphere: str
    """L or R."""
    n_vertices: int
    points: np.ndarray
    """(n,) positions in the image's flat vector."""
    vertices: np.ndarray
    """(n,) their indices in the mesh. CIFTI leaves out the medial wall."""

    def to_mesh(self, image: np.ndarray, fill: float = 0) -> np.ndarray:
        """Lay a flat image (all points,) out as (n_vertices,)."""
        values = np.full(self.n_vertices, fill, dtype=image.dtype)
        values[self.vertices] = image[self.points]
        return values


@dataclass(frozen=True, eq=False)
class Geometry:
    """All the points of an image: voxels, vertices or both."""

    form: Form
    n_points: int
    volume: VolumePart | None = None
    surfaces: tuple[SurfacePart, ...] = ()
    space: str | None = None
    """The file's `space` entity."""
    brain_models: Any = None
    """CIFTI only: nibabel's axis, kept to write maps like the source."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The points of a geometry that are analysed. Rows of a masked matrix follow their order."""

    geometry: Geometry
    mask: np.ndarray
    """(n_points,) bool."""

    @property
    def size(self) -> int:
        """The number of points inside the mask."""
        return int(np.count_nonzero(self.mask))

    def expand(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Turn masked rows (size, ...) into whole images (n_points, ...)."""
        images = np.full((self.geometry.n_points, *values.shape[1:]), fill, dtype=values.dtype)
        images[self.mask] = values
        return images

    def rows(self, part: VolumePart | SurfacePart) -> tuple[np.ndarray, np.ndarray]:
        """Find the masked matrix's rows in `part`, and which of its points they are (bool)."""
        kept = self.mask[part.points]
        return (np.cumsum(self.mask) - 1)[part.points[kept]], kept
