"""The permutation tests at the paper's size, against a plain SciPy and NumPy loop."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, in_turns, print_ratios
from fpca_bids.analyses.contrast.method.contrast import permutation_pca
from fpca_bids.numerics.space.gaussian import FWHM_PER_SIGMA
from fpca_bids.simulate.difference_images import brain_mask, noise

N_SUBJECTS, SHAPE, N_PERMUTATIONS = 19, (65, 87, 26), 999
FWHM_VOXELS = {"10×10×6 mm": (5, 5, 1.5), "20×20×12 mm": (10, 10, 3)}
TIMED_PLAIN_PERMUTATIONS = 100
"""The plain loop costs the same each time round, so a tenth is timed and scaled up."""


def plain_loop(images: np.ndarray, mask: np.ndarray, fwhm: tuple[float, ...]) -> None:
    rng = np.random.default_rng(0)
    sigma = np.divide(fwhm, FWHM_PER_SIGMA)
    for _ in range(TIMED_PLAIN_PERMUTATIONS):
        flipped = images * rng.choice([-1.0, 1.0], images.shape)
        smoothed = np.stack([gaussian_filter(image, sigma)[mask] for image in flipped])
        np.linalg.svd(smoothed, compute_uv=False)


def compare(images: np.ndarray, mask: np.ndarray, kernel: str) -> Iterator[Ratio]:
    fwhm, fits = FWHM_VOXELS[kernel], []
    plain, voxel, spectral = in_turns(
        lambda: plain_loop(images, mask, fwhm),
        lambda: permutation_pca(images, mask, fwhm, N_PERMUTATIONS, "voxel"),
        lambda: fits.append(permutation_pca(images, mask, fwhm, N_PERMUTATIONS, "spectral")),
    )
    plain *= N_PERMUTATIONS / TIMED_PLAIN_PERMUTATIONS
    work = f"19 × 65×87×26, {kernel}, against a plain loop"
    yield Ratio(f"`voxel` null, {work}", voxel, plain, 1 / 10)
    yield Ratio(f"`spectral` per component, {work}", spectral / len(fits[0].p_values), plain, 1 / 4)


def peak_megabytes(images: np.ndarray, mask: np.ndarray, n_permutations: int) -> float:
    tracemalloc.start()
    permutation_pca(images, mask, 5, n_permutations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> Iterator[Ratio]:
    images = noise(np.random.default_rng(0), N_SUBJECTS, SHAPE).astype(float)
    mask = brain_mask(SHAPE)
    with threadpool_limits(1):
        for kernel in FWHM_VOXELS:
            yield from compare(images, mask, kernel)
        many, few = (peak_megabytes(images, mask, n) for n in (199, 19))
        yield Ratio("Peak memory of 199 permutations, against 19", many, few, 1.02, unit="MB")


if __name__ == "__main__":
    print_ratios(measure())
