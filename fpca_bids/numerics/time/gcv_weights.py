"""Multiplying by the weights of a GCV search in a fraction of the operations.

A weight is a smooth function of the logarithm of its coordinate's roughness d. So the weights of
all coordinates within a tier of like d are combinations of about twenty rows.
"""

import numpy as np

_TIER_RATIO = 400
"""The range of d within a tier. The roughest tier then holds three quarters of a run's cosines."""
_FEWEST_IN_TIER, _SAMPLED = 80, 48
_TOLERANCE = 1e-12


class FactoredWeights:
    """A matrix `weights` (coordinates, grid), whose rows depend smoothly on `d` up to a sign."""

    def __init__(self, weights: np.ndarray, d: np.ndarray) -> None:
        used = np.count_nonzero(weights, axis=1) > 0
        tiers = np.full(len(d), -1)
        tiers[used] = np.log(d.max() / d[used]) // np.log(_TIER_RATIO)
        self._runs: list[tuple[slice, np.ndarray, slice]] = []
        """Consecutive coordinates, their factors, and the columns that their tier adds to."""
        rows: list[np.ndarray] = []
        for tier in np.flatnonzero(np.bincount(tiers[used]) >= _FEWEST_IN_TIER):
            members = np.flatnonzero(tiers == tier)
            left, right = _factors(weights[members], d[members])
            start = sum(map(len, rows))
            for run in np.split(np.arange(len(members)), np.flatnonzero(np.diff(members) > 1) + 1):
                at = slice(members[run[0]], members[run[-1]] + 1)
                self._runs.append((at, left[run], slice(start, start + len(right))))
            rows.append(right)
            used[members] = False
        self._plain = np.flatnonzero(used)
        self._right = np.vstack([*rows, weights[used]])

    def times(self, squares: np.ndarray) -> np.ndarray:
        """`squares @ weights`, for `squares` (series, coordinates)."""
        reduced = np.zeros((len(squares), len(self._right)))
        for at, left, tier in self._runs:
            reduced[:, tier] += squares[:, at] @ left
        reduced[:, len(self._right) - len(self._plain) :] = squares.take(self._plain, axis=1)
        return reduced @ self._right


def _factors(weights: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two thin matrices whose product is a tier's `weights` (members, grid), entry by entry."""
    # Weights run from ∝ d² to constant along the grid. Balanced, the small ones keep their digits.
    balanced = weights / d[:, None]
    scale = np.abs(balanced).max(axis=0).clip(np.finfo(float).tiny)
    balanced /= scale
    order = np.argsort(d)
    # Chebyshev points in log d stand for the whole tier.
    spread = np.sin(np.linspace(0, np.pi / 2, _SAMPLED)) ** 2
    sampled = order[
        np.searchsorted(d[order], d.min() * (d.max() / d.min()) ** spread).clip(0, len(d) - 1)
    ]
    _, sizes, right = np.linalg.svd(balanced[sampled], full_matrices=False)
    right = right[sizes > _TOLERANCE * sizes[0]]
    return d[:, None] * (balanced @ right.T), right * scale
