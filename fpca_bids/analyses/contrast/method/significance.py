"""How many components of the difference images are more than noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock

import numpy as np
from threadpoolctl import threadpool_limits

from fpca_bids.analyses.contrast.method.nulls import SpectralNull, VoxelNull
from fpca_bids.analyses.contrast.method.svd import (
    check_images,
    gram_matrix,
    principal_axes,
    residual_projector,
    residual_shares,
)
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.space.gaussian import MaskedGaussian

NULLS = ("spectral", "voxel")
BAND_QUANTILES = (0.0, 0.025, 0.5, 0.975, 1.0)
_BLOCK_PERMUTATIONS = 10
_TIE = 1e-6
"""Shares this close are equal to float32's precision, and a tie counts against the component."""

Progress = Callable[[int, int], None]
"""Takes a component's index, and how many of its permutations are done."""


@dataclass(frozen=True)
class SequentialTest:
    """The result of the test, with a row for each significant component and the first other one."""

    p_values: np.ndarray
    """(tested,)."""
    n_significant: int
    residual_ratio: np.ndarray
    """(tested,): the statistic, each component's share of what the earlier ones leave."""
    null_band: np.ndarray
    """(tested, 5): the statistic's `BAND_QUANTILES` under the null."""

    @property
    def p_bonferroni(self) -> np.ndarray:
        """The p-values (tested,) times the number of tests made."""
        return np.minimum(1, self.p_values * len(self.p_values))


def check_test_options(n_permutations: int, null: str, alpha: float, seed: int = 0) -> None:
    """Refuse options with which the test could not run, or could never succeed."""
    if null not in NULLS:
        raise UsageError(f"There is no null called '{null}'.", "Choose 'spectral' or 'voxel'.")
    if not 0 < alpha < 1:
        raise UsageError(f"Alpha is {alpha}.", "Give a level between 0 and 1, such as 0.05.")
    if n_permutations < 1 or 1 / (1 + n_permutations) > alpha:
        raise UsageError(
            f"With {n_permutations} permutations no p-value can reach an alpha of {alpha}.",
            f"Use at least {math.ceil(1 / alpha) - 1} permutations, or a larger alpha.",
        )
    if seed < 0:
        raise UsageError(f"The random seed is {seed}.", "Give a seed of zero or more.")


def sequential_test(
    values: np.ndarray,
    mask: np.ndarray,
    fwhm: float | Sequence[float] | np.ndarray,
    n_permutations: int = 999,
    null: str = "spectral",
    alpha: float = 0.05,
    seed: int = 0,
    *,
    center: bool = False,
    max_components: int | None = None,
    progress: Progress | None = None,
) -> SequentialTest:
    """Test components in turn until one fails. The last holds all that is left, and is not tested.

    `values` are the *unsmoothed* (subjects, masked) images, ordered as for `MaskedGaussian`.
    Permutations run on as many threads as BLAS is allowed, which never changes the result.
    One set of `voxel` permutations serves every component, so its progress stays at index 0.
    """
    check_test_options(n_permutations, null, alpha, seed)
    check_images(values)
    smoother = MaskedGaussian(mask, fwhm)
    # Shares have no units, and squares of values near 1 neither overflow nor vanish in float32.
    values = (values / (np.abs(values).max() or 1)).astype(np.float32)
    with threadpool_limits(1):
        gram = gram_matrix(smoother.smooth(values))
        variances, loadings = principal_axes(gram, center)
    if len(variances) < 2:
        raise DataError(
            "The images are all multiples of one image, which leaves no noise to test against.",
            "Check that each subject has their own images, and that the mask is not tiny.",
        )
    observed = residual_shares(variances)[:-1][:max_components]

    def null_for(component: int) -> SpectralNull | VoxelNull:
        """Build the null for a component, with the earlier ones projected out."""
        projector = residual_projector(loadings[:, :component], center)
        with threadpool_limits(1):
            if null == "voxel":
                return VoxelNull(values, smoother, projector, len(observed))
            return SpectralNull(values, smoother, gram, projector, _generator(seed, component))

    draws: list[np.ndarray] = []
    p_values, band = [], []
    for component, share in enumerate(observed):
        if component == len(draws):
            draws.extend(_permute(null_for(component), component, n_permutations, seed, progress).T)
        p_values.append((1 + np.sum(draws[component] >= share - _TIE)) / (1 + n_permutations))
        band.append(np.quantile(draws[component], BAND_QUANTILES))
        if p_values[-1] > alpha:
            break
    return SequentialTest(
        p_values=np.array(p_values),
        n_significant=int(sum(p <= alpha for p in p_values)),
        residual_ratio=observed[: len(p_values)],
        null_band=np.array(band),
    )


def _generator(seed: int, *key: int) -> np.random.Generator:
    """Make a random generator that depends only on `seed` and `key`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _permute(
    null: SpectralNull | VoxelNull,
    component: int,
    n_permutations: int,
    seed: int,
    progress: Progress | None,
) -> np.ndarray:
    """Draw the null's statistics (permutations, statistics).

    Each permutation has its own seed, whichever thread runs it.
    """
    lock, done = Lock(), 0

    def run(block: slice) -> np.ndarray:
        """Draw a block of permutations, and report the progress."""
        nonlocal done
        numbers = range(block.start, block.stop)
        shares = np.array([null.draw(_generator(seed, component, number)) for number in numbers])
        with lock:
            done += len(numbers)
            if progress:
                progress(component, done)
        return shares

    return np.concatenate(map_blocks(run, n_permutations, _BLOCK_PERMUTATIONS))
