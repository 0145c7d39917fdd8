"""Gaussian smoothing within a mask, as three small matrix products per image.

Permutation tests smooth thousands of images, for which this is faster than SciPy's filter.
"""

from collections.abc import Sequence

import numpy as np

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import row_blocks

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
BATCH_VOXELS = 2**17
"""Images are worked on about this many voxels at a time, to stay within the processor's cache."""
_BANDED_ROWS, _FULL_ROWS = (6, 12, 16), (6, 128, 128)
"""Rows in a strip for z, y and x: the sizes that suit BLAS's kernels for small matrices."""


class MaskBox:
    """Moves images between a row of masked voxels and the mask's bounding box.

    Masked voxels are in the order of a NIfTI file, first axis fastest, so boxes are (z, y, x).
    """

    def __init__(self, mask: np.ndarray) -> None:
        mask = np.asarray(mask, dtype=bool)
        if mask.ndim != 3:
            raise DataError(f"The mask has {mask.ndim} dimensions.", "Give a 3-D mask.")
        if not mask.any():
            raise DataError("The mask is empty.", "Give a mask that holds at least one voxel.")
        bounds = tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(mask))
        self.inside = np.ascontiguousarray(mask[bounds].T)
        self.shape = self.inside.shape
        self._positions = np.flatnonzero(self.inside)
        self.n_masked = len(self._positions)

    def batches(self, n_images: int) -> list[slice]:
        """Runs of images whose boxes fit the cache together."""
        return row_blocks(n_images, BATCH_VOXELS // self.inside.size)

    def embed(self, values: np.ndarray) -> np.ndarray:
        """(images, masked) to float32 (images, z, y, x), zero outside the mask."""
        boxes = np.zeros((len(values), *self.shape), dtype=np.float32)
        # A Boolean index copies whole runs of voxels, but only when it spans the whole array.
        for box, row in zip(boxes, values, strict=True):
            box[self.inside] = row
        return boxes

    def extract(self, boxes: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write (images, z, y, x) to `out`, float32 (images, masked)."""
        for box, row in zip(boxes, out, strict=True):
            box.take(self._positions, out=row, mode="clip")  # The default mode copies twice.
        return out


class AlongAxes:
    """Multiplies float32 (images, z, y, x) by a square matrix along each of z, y and x.

    None skips an axis. Matrices are cut into strips of rows without their leading and trailing
    zeros, so a narrow kernel costs little however long the axis. Matrices that are not `banded`
    get taller strips.
    """

    def __init__(self, matrices: Sequence[np.ndarray | None], banded: bool = True) -> None:
        self._z, self._y, along_x = map(_strips, matrices, _BANDED_ROWS if banded else _FULL_ROWS)
        self._x = [(rows, columns, strip.T.copy()) for rows, columns, strip in along_x]

    def __call__(self, boxes: np.ndarray) -> np.ndarray:
        shape = boxes.shape
        if self._x:
            source, boxes = boxes, np.empty(shape, dtype=np.float32)
            for rows, columns, strip in self._x:
                np.matmul(source[..., columns], strip, out=boxes[..., rows])
        for strips, view in ((self._y, shape), (self._z, (*shape[:2], -1))):
            if strips:
                source = boxes.reshape(view)
                boxes = np.empty(source.shape, dtype=np.float32)
                for rows, columns, strip in strips:
                    np.matmul(strip, source[..., columns, :], out=boxes[..., rows, :])
        return boxes.reshape(shape)


def _strips(matrix: np.ndarray | None, height: int) -> list[tuple[slice, slice, np.ndarray]]:
    """Cut a matrix into strips of `height` rows: each with its rows, nonzero columns and values."""
    if matrix is None:
        return []
    # A strip of a few rows is slow, so the last strip takes them.
    starts = list(range(0, max(1, len(matrix) - height // 4), height))
    strips = []
    for rows in map(slice, starts, [*starts[1:], None]):
        used = np.flatnonzero(matrix[rows].any(axis=0))
        columns = slice(used[0], used[-1] + 1)
        strips.append((rows, columns, matrix[rows, columns].copy()))
    return strips


def gaussian_matrix(size: int, fwhm: float) -> np.ndarray | None:
    """Smoothing along an axis, cut off at four SDs; None where it would change nothing."""
    sigma = fwhm / FWHM_PER_SIGMA
    # Below this width a neighbour weighs under float32's precision, and would breed denormals.
    if size == 1 or sigma < 0.17:
        return None
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    weights = np.where(distance <= int(4 * sigma + 0.5), np.exp(-0.5 * (distance / sigma) ** 2), 0)
    return (weights / weights.sum(axis=1).max()).astype(np.float32)


class MaskedGaussian:
    """Smoothing in which each voxel becomes a weighted mean of voxels inside the mask.

    `mask` is Boolean (x, y, z), and `fwhm` is in voxels: one width, or one per axis.
    Threads may share an instance.
    """

    def __init__(self, mask: np.ndarray, fwhm: float | Sequence[float] | np.ndarray) -> None:
        widths = np.asarray(fwhm, dtype=float).ravel()
        if widths.size not in (1, 3) or not np.all(np.isfinite(widths) & (widths >= 0)):
            raise UsageError(
                f"The smoothing width {widths.tolist()} is not valid.",
                "Give one FWHM or three, each zero or more.",
            )
        self.box = MaskBox(mask)
        sizes_and_widths = zip(self.box.shape, np.broadcast_to(widths, 3)[::-1], strict=True)
        self.blur = AlongAxes([gaussian_matrix(size, width) for size, width in sizes_and_widths])
        coverage = self.blur(self.box.inside[None].astype(np.float32))
        self.gain = 1 / coverage[0][self.box.inside]
        """(masked,): makes up for the part of each voxel's kernel that lies outside the mask."""

    def smooth(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Smooth finite (images, masked), ordered as `mask.ravel(order="F")`, to float32.

        `out` is float32, and may be a memory map, or `values` itself.
        """
        if values.ndim != 2 or values.shape[1] != self.box.n_masked:
            raise DataError(
                f"The images have shape {values.shape}, and the mask {self.box.n_masked} voxels.",
                "Give a row per image and a column per masked voxel.",
            )
        if out is None:
            out = np.empty(values.shape, dtype=np.float32)
        for batch in self.box.batches(len(values)):
            blurred = self.blur(self.box.embed(values[batch]))
            self.box.extract(blurred, out[batch])
            out[batch] *= self.gain
        return out
