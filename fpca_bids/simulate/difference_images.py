"""Difference images with known truth, as arrays: (subjects, x, y, z), widths in voxels."""

import numpy as np
from scipy.ndimage import gaussian_filter

from fpca_bids.numerics.space.gaussian import FWHM_PER_SIGMA

Shape = tuple[int, int, int]

NETWORK_CENTRES = np.array(
    [
        [[-0.55, 0.3, 0.0], [0.55, 0.3, 0.0]],
        [[0.0, -0.6, 0.0], [0.0, 0.65, 0.0]],
        [[0.0, -0.1, -0.6], [0.0, -0.1, 0.6]],
    ]
)
"""Three networks of two regions each, in coordinates that run from −1 to 1 across the grid."""


def _coordinates(shape: Shape) -> np.ndarray:
    """Give each voxel coordinates (x, y, z, 3) that run from −1 to 1 across the grid."""
    return (np.moveaxis(np.indices(shape), 0, -1) + 0.5) * 2 / shape - 1


def brain_mask(shape: Shape, hollow: float = 0.0) -> np.ndarray:
    """The ellipsoid that fills the grid, less a core of `hollow` times its radius."""
    radius = np.linalg.norm(_coordinates(shape), axis=-1)
    return (radius >= hollow) & (radius < 1)


def blob(shape: Shape, centre: np.ndarray | tuple[float, ...], fwhm: float) -> np.ndarray:
    """A Gaussian of height 1 at `centre`, which runs from −1 to 1 across the grid."""
    offsets = (_coordinates(shape) - centre) * shape / 2
    return np.exp(-0.5 * np.sum(offsets**2, axis=-1) * (FWHM_PER_SIGMA / fwhm) ** 2)


def noise(
    rng: np.random.Generator, n_subjects: int, shape: Shape, fwhm: float | np.ndarray = 0.0
) -> np.ndarray:
    """Independent, stationary noise of unit variance. `fwhm` is one width, or one per subject."""
    images = rng.standard_normal((n_subjects, *shape), dtype=np.float32)
    impulse = np.zeros(shape, dtype=np.float32)
    impulse[0, 0, 0] = 1
    widths = np.broadcast_to(fwhm, n_subjects)
    for width in np.unique(widths[widths > 0]):
        sigma, alike = width / FWHM_PER_SIGMA, widths == width
        gain = np.linalg.norm(gaussian_filter(impulse, sigma, mode="wrap"))
        images[alike] = gaussian_filter(images[alike], sigma, mode="wrap", axes=(1, 2, 3)) / gain
    return images


def uneven_over_space(images: np.ndarray) -> np.ndarray:
    """Let the SD double from one side to the other, and triple in a hot spot."""
    shape = images.shape[1:]
    slope = 2 ** (_coordinates(shape)[..., 0] / 2)
    return images * slope * (1 + 2 * blob(shape, (0.2, -0.4, 0.3), fwhm=6))


def uneven_over_subjects(rng: np.random.Generator, images: np.ndarray) -> np.ndarray:
    """Give each subject an SD of their own, from a half to two."""
    return images * 2 ** rng.uniform(-1, 1, (len(images), 1, 1, 1))


def shared_effect(
    rng: np.random.Generator, n_subjects: int, shape: Shape, height: float, fwhm: float
) -> np.ndarray:
    """One blob in every subject, whose height varies by 30% of its mean."""
    heights = height * rng.normal(1, 0.3, n_subjects)
    return np.multiply.outer(heights, blob(shape, (0.3, 0.2, 0.1), fwhm))


def network_maps(shape: Shape, n_networks: int) -> np.ndarray:
    """Make up to three maps (networks, x, y, z), each a pair of blobs that lie well apart."""
    return np.stack(
        [
            blob(shape, first, fwhm=5) + blob(shape, second, fwhm=5)
            for first, second in NETWORK_CENTRES[:n_networks]
        ]
    )


def networks(
    rng: np.random.Generator, n_subjects: int, shape: Shape, heights: tuple[float, ...]
) -> np.ndarray:
    """Networks with independent normal loadings, whose SDs are `heights`."""
    loadings = rng.standard_normal((n_subjects, len(heights))) * heights
    return np.tensordot(loadings, network_maps(shape, len(heights)), axes=1)
