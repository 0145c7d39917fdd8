"""How many components of the difference images are more than noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np
from threadpoolctl import threadpool_limits

from fpca_bids.analyses.contrast.method.nulls import SpectralNull, VoxelNull
from fpca_bids.analyses.contrast.method.stopping import stopped_p_value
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
_TIE = 1e-6
"""Shares this close are equal to float32's precision, and a tie counts against the component."""

Progress = Callable[[int, int], None]
"""Takes a component's index, and how many of its permutations are done or no longer needed."""


@dataclass(frozen=True)
class SequentialTest:
    """The result of the test, with a row for each significant component and the first other one."""

    p_values: np.ndarray
    """(tested,)."""
    n_significant: int
    residual_ratio: np.ndarray
    """(tested,) the statistic, each component's share of what the earlier ones leave."""
    null_band: np.ndarray
    """(tested, 5): the statistic's `BAND_QUANTILES` under the null."""
    n_drawn: np.ndarray
    """(tested,) the permutations behind each p-value and band. A clear verdict needs fewer."""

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
    Each test draws up to `n_permutations`, and stops early if its verdict is clear (`stopping`).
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

    p_values, band, n_drawn = [], [], []
    for component, share in enumerate(observed):
        if null == "spectral" or not component:
            draws = _Draws(null_for(component), component, seed, progress)
        exceeds = partial(draws.exceed, component, share)
        p, count = stopped_p_value(exceeds, n_permutations, alpha)
        p_values.append(p)
        n_drawn.append(count)
        band.append(np.quantile(draws.shares(component, count), BAND_QUANTILES))
        if null == "spectral" or p > alpha or component == len(observed) - 1:
            draws.close(n_permutations)
        if p > alpha:
            break
    return SequentialTest(
        p_values=np.array(p_values),
        n_significant=int(sum(p <= alpha for p in p_values)),
        residual_ratio=observed[: len(p_values)],
        null_band=np.array(band),
        n_drawn=np.array(n_drawn),
    )


def _generator(seed: int, *key: int) -> np.random.Generator:
    """Make a random generator that depends only on `seed` and `key`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class _Draws:
    """A null's statistics for the components from `first` on, drawn when they are first needed.

    Each permutation has its own seed, whichever thread runs it.
    """

    def __init__(
        self, null: SpectralNull | VoxelNull, first: int, seed: int, progress: Progress | None
    ) -> None:
        self._null, self._first, self._seed, self._progress = null, first, seed, progress
        self._rows: list[np.ndarray] = []

    def shares(self, component: int, count: int) -> np.ndarray:
        """A component's statistic (count,) in the first `count` permutations."""
        lock, start = Lock(), len(self._rows)
        done = start

        def draw(block: slice) -> np.ndarray:
            nonlocal done
            shares = self._null.draw(_generator(self._seed, self._first, start + block.start))
            with lock:
                done += 1
                if self._progress:
                    self._progress(self._first, done)
            return shares

        if count > start:
            self._rows += map_blocks(draw, count - start, 1)
        return np.array(self._rows[:count])[:, component - self._first]

    def exceed(self, component: int, observed: float, count: int) -> np.ndarray:
        """Which of those (count,) reach the `observed` share."""
        return self.shares(component, count) >= observed - _TIE

    def close(self, n_permutations: int) -> None:
        """Complete the progress of a test that stopped early."""
        if self._progress and len(self._rows) < n_permutations:
            self._progress(self._first, n_permutations)
