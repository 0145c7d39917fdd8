"""Where the points of an image lie, whichever format they came in.

An image is a flat vector of points: voxels in the order of the file (first axis fastest), the
vertices of the left and then the right hemisphere, a CIFTI file's grayordinates, or a table's
regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np

Form = Literal["volume", "gifti", "cifti", "regions"]
POINT_NOUNS = {
    "volume": "voxels",
    "gifti": "vertices",
    "cifti": "grayordinates",
    "regions": "regions",
}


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
    oriented: bool = True
    """False if the header has neither an sform nor a qform."""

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
    """All the points of an image: voxels, vertices, both, or named regions.

    Ask it what it can do, and not which form it has.
    """

    form: Form
    n_points: int
    volume: VolumePart | None = None
    surfaces: tuple[SurfacePart, ...] = ()
    space: str | None = None
    """The file's `space` entity."""
    brain_models: Any = None
    """CIFTI only: nibabel's axis, kept to write maps like the source."""
    regions: tuple[str, ...] = ()
    """A table's only: the name of each point."""

    @property
    def noun(self) -> str:
        """What its points are called, in the plural."""
        return POINT_NOUNS[self.form]

    @property
    def has_neighbours(self) -> bool:
        """Whether its points lie on a grid or mesh, and so can form peaks and clusters."""
        return self.volume is not None or bool(self.surfaces)

    @property
    def can_draw_brain(self) -> bool:
        """Whether its maps can be drawn on slices or on the cortex."""
        return self.has_neighbours


def region_geometry(names: Sequence[str], space: str | None = None) -> Geometry:
    """Make the geometry of a table whose regions have these distinct names."""
    return Geometry("regions", len(names), space=space, regions=tuple(names))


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

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The region in each row of the masked matrix; empty for an image."""
        return tuple(compress(self.geometry.regions, self.mask))

    def expand(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Turn masked rows (size, ...) into whole images (n_points, ...)."""
        images = np.full((self.geometry.n_points, *values.shape[1:]), fill, dtype=values.dtype)
        images[self.mask] = values
        return images

    def rows(self, part: VolumePart | SurfacePart) -> tuple[np.ndarray, np.ndarray]:
        """Find the masked matrix's rows in `part`, and which of its points they are (bool)."""
        kept = self.mask[part.points]
        return (np.cumsum(self.mask) - 1)[part.points[kept]], kept
