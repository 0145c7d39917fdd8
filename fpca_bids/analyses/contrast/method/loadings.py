"""What subject loadings say: consistent effects, and outliers."""

import numpy as np

from fpca_bids.numerics.outliers import outlying

MAX_ENUMERATED_SUBJECTS = 36
_TIE = 1e-9


def mean_loading_p(loadings: np.ndarray, n_permutations: int = 999, seed: int = 0) -> np.ndarray:
    """Test that each column of `loadings` (subjects, k) has mean zero: (k,) two-sided p-values.

    Negating a subject's image negates their loadings and changes neither maps nor singular values,
    so flipping loadings is the same as decomposing flipped images afresh, and the test is exact.
    That holds after rotation, but not after centring. Up to 36 subjects every pattern of signs
    is counted; beyond that, `n_permutations` random ones.
    """
    columns = (loadings / np.linalg.norm(loadings, axis=0)).T
    if len(loadings) <= MAX_ENUMERATED_SUBJECTS:
        return np.array([_share_of_all_flips(column) for column in columns])
    rng = np.random.default_rng(seed)
    observed = np.abs(columns.sum(axis=1)) - _TIE
    exceedances = np.zeros(len(columns))
    for _ in range(n_permutations):
        exceedances += np.abs(columns @ rng.choice([-1.0, 1.0], len(loadings))) >= observed
    return (1 + exceedances) / (1 + n_permutations)


def _share_of_all_flips(values: np.ndarray) -> float:
    """Find the share of the 2ⁿ signed sums of `values` that are as extreme as their plain sum."""
    # Meet in the middle: for each sum over the first half, search the sorted sums of the second.
    # The null is symmetric, so the upper tail is counted and doubled.
    first, second = (np.sort(_signed_sums(half)) for half in np.array_split(values, 2))
    below = np.searchsorted(second, abs(values.sum()) - _TIE - first).sum()
    return min(1.0, 2 * (2 ** len(values) - int(below)) / 2 ** len(values))


def _signed_sums(values: np.ndarray) -> np.ndarray:
    """List the sums (2ⁿ,) of `values` (n,) under every pattern of signs."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums - value, sums + value])
    return sums


def loading_outliers(loadings: np.ndarray) -> np.ndarray:
    """Mark the loadings that are outliers in their column: boolean (subjects, k)."""
    return np.column_stack([outlying(column, _TIE, fewest=1) != 0 for column in loadings.T])
