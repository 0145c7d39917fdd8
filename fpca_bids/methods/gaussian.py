"""Gaussian smoothing within a mask, as three small matrix products per image."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpca_bids.errors import DataError, UsageError

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
BATCH_VOXELS = 2**17
"""Images are worked on about this many voxels at a time, to stay within the processor's cache."""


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
        self.n_masked = int(self.inside.sum())

    def batches(self, n_images: int) -> Iterator[slice]:
        """Runs of images whose boxes fit the cache together."""
        step = max(1, BATCH_VOXELS // self.inside.size)
        return (slice(start, min(start + step, n_images)) for start in range(0, n_images, step))

    def embed(self, values: np.ndarray) -> np.ndarray:
        """(images, masked) to float32 (images, z, y, x), zero outside the mask."""
        boxes = np.zeros((len(values), *self.shape), dtype=np.float32)
        # A Boolean index copies whole runs of voxels, but only when it spans the whole array.
        for box, row in zip(boxes, values, strict=True):
            box[self.inside] = row
        return boxes

    def extract(self, boxes: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write (images, z, y, x) to `out`, (images, masked)."""
        for box, row in zip(boxes, out, strict=True):
            row[:] = box[self.inside]
        return out


def along_axes(boxes: np.ndarray, matrices: Sequence[np.ndarray | None]) -> np.ndarray:
    """Multiply (images, z, y, x) by a matrix along each of z, y and x. None skips an axis."""
    along_z, along_y, along_x = matrices
    if along_x is not None:
        boxes = boxes @ np.ascontiguousarray(along_x.T)
    if along_y is not None:
        boxes = along_y @ boxes
    if along_z is not None:
        n_images, depth, *plane = boxes.shape
        boxes = (along_z @ boxes.reshape(n_images, depth, -1)).reshape(n_images, -1, *plane)
    return boxes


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
        self.matrices = [
            gaussian_matrix(size, width)
            for size, width in zip(self.box.shape, np.broadcast_to(widths, 3)[::-1], strict=True)
        ]
        coverage = along_axes(self.box.inside[None].astype(np.float32), self.matrices)
        self.gain = 1 / coverage[0][self.box.inside]
        """(masked,): makes up for the part of each voxel's kernel that lies outside the mask."""

    def smooth(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Smooth finite (images, masked), ordered as `mask.ravel(order="F")`, to float32.

        `out` may be a memory map, or `values` itself.
        """
        if values.ndim != 2 or values.shape[1] != self.box.n_masked:
            raise DataError(
                f"The images have shape {values.shape}, and the mask {self.box.n_masked} voxels.",
                "Give a row per image and a column per masked voxel.",
            )
        if out is None:
            out = np.empty(values.shape, dtype=np.float32)
        for batch in self.box.batches(len(values)):
            blurred = along_axes(self.box.embed(values[batch]), self.matrices)
            self.box.extract(blurred, out[batch])
            out[batch] *= self.gain
        return out
