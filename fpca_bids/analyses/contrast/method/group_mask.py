"""The voxels that the images of a group have in common."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.numerics.space.gaussian import MaskedGaussian
from fpca_bids.numerics.space.masks import intensity_mask


def has_data(image: np.ndarray) -> np.ndarray:
    """Mark the voxels that are neither NaN nor 0, which programs use for the background."""
    return np.isfinite(image) & (image != 0)


def common_mask(
    images: np.ndarray, shape: tuple[int, int, int], fwhm: Sequence[float] | np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Find the voxels (voxels,) where all images have data, and each image's count (images,).

    `images` are (images, voxels), first axis fastest. With `fwhm`, in voxels, a voxel must also
    pass Gwadry's two thresholds in every image once that is smoothed.
    """
    smoother = None if fwhm is None else MaskedGaussian(np.ones(shape, bool), fwhm)
    common, sizes = np.ones(images.shape[1], bool), []
    for image in images:
        own = has_data(image)
        if smoother:
            own &= intensity_mask(smoother.smooth(np.where(own, image, 0)[None])[0])
        common &= own
        sizes.append(np.count_nonzero(own))
    return common, np.array(sizes)
