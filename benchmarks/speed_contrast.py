"""The permutation tests at the paper's size, against a plain SciPy and NumPy loop."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, in_turns, print_ratios
from fpca_bids.analyses.contrast.method.contrast import masked_values, permutation_pca
from fpca_bids.analyses.contrast.method.significance import sequential_test
from fpca_bids.numerics.space.gaussian import FWHM_PER_SIGMA
from fpca_bids.simulate.difference_images import brain_mask, noise, shared_effect

N_SUBJECTS, SHAPE, N_PERMUTATIONS = 19, (65, 87, 26), 999
NARROW, WIDE = "10×10×6 mm", "20×20×12 mm"
FWHM_VOXELS = {NARROW: (5, 5, 1.5), WIDE: (10, 10, 3)}
N_STUDIES = {NARROW: 4, WIDE: 1}
"""About one study in ten has a close verdict and draws all, so several are timed."""
TARGETS = {"voxel": 1 / 20, "spectral": 1 / 10}
TIMED_PLAIN_PERMUTATIONS = 10
"""The plain loop costs the same each time round, so a few are timed and scaled up."""


def planted(seed: int) -> np.ndarray:
    """White noise, and one component that the subjects share."""
    rng = np.random.default_rng(seed)
    return noise(rng, N_SUBJECTS, SHAPE) + shared_effect(rng, N_SUBJECTS, SHAPE, 1, 8)


def plain_loop(images: np.ndarray, mask: np.ndarray, fwhm: tuple[float, ...]) -> None:
    rng = np.random.default_rng(0)
    sigma = np.divide(fwhm, FWHM_PER_SIGMA)
    for _ in range(TIMED_PLAIN_PERMUTATIONS):
        flipped = images * rng.choice([-1.0, 1.0], images.shape)
        smoothed = np.stack([gaussian_filter(image, sigma)[mask] for image in flipped])
        np.linalg.svd(smoothed, compute_uv=False)


def timed_study(images: np.ndarray, mask: np.ndarray, fwhm: tuple[float, ...]) -> list[float]:
    """The plain loop's seconds, each null's for all components, and each null's permutations."""
    fits = []
    plain, *ours = in_turns(
        lambda: plain_loop(images, mask, fwhm),
        lambda: fits.append(permutation_pca(images, mask, fwhm, N_PERMUTATIONS, "voxel")),
        lambda: fits.append(permutation_pca(images, mask, fwhm, N_PERMUTATIONS, "spectral")),
        repeats=1,
    )
    assert all(fit.n_significant for fit in fits), "The planted component was missed."
    # One set of `voxel` permutations serves every component.
    drawn = fits[0].n_drawn.max(), fits[1].n_drawn.sum()
    return [plain * N_PERMUTATIONS / TIMED_PLAIN_PERMUTATIONS, *ours, *drawn]


def compare(mask: np.ndarray, kernel: str) -> Iterator[Ratio]:
    """The whole of `permutation_pca`, against one plain loop of 999 permutations."""
    studies = [timed_study(planted(n), mask, FWHM_VOXELS[kernel]) for n in range(N_STUDIES[kernel])]
    summaries = {"mean": np.mean, "median": np.median} if len(studies) > 1 else {"mean": np.mean}
    for name, summary in summaries.items():
        plain, *rest = summary(studies, axis=0)
        for null, seconds, drawn in zip(TARGETS, rest[:2], rest[2:], strict=True):
            case = f"{kernel}, {name} of {len(studies)} ({drawn:.0f} drawn)"
            work = f"`{null}` null, 19 × 65×87×26, {case}, against a plain loop"
            yield Ratio(work, seconds, plain, TARGETS[null])


def peak_megabytes(values: np.ndarray, mask: np.ndarray, n_permutations: int) -> float:
    tracemalloc.start()
    sequential_test(values, mask, 5, n_permutations, max_components=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> Iterator[Ratio]:
    mask = brain_mask(SHAPE)
    with threadpool_limits(1):
        for kernel in FWHM_VOXELS:
            yield from compare(mask, kernel)
        values = masked_values(planted(0), mask)
        many, few = (peak_megabytes(values, mask, n) for n in (99, 19))
        yield Ratio("Peak memory of 99 permutations, against 19", many, few, 1.02, unit="MB")


if __name__ == "__main__":
    print_ratios(measure())
