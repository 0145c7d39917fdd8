"""A permutation test that stops once its verdict is clear, and still gives a valid p-value.

A permutation *exceeds* if its statistic is at least the observed one. The test takes a first look
at a fifth of the permutations. It passes if none exceeds, and fails as soon as so many do that p is
over twice alpha. Only a closer case draws them all.

The p-value is the null probability of an outcome at least as strong. Passing the first look is
strongest. Then come the close cases, by their exceedances, and then the failures, latest first.
"""

import math
from collections.abc import Callable

import numpy as np

Exceeds = Callable[[int], np.ndarray]
"""Takes a count, and says of that many leading permutations which exceed: Boolean (count,)."""

_ROUND = 20
"""Permutations drawn together during the first look, so that threads can share them."""


def first_look(n_permutations: int, alpha: float) -> int:
    """The permutations of the first look: enough for a p-value of a tenth of `alpha`, or all."""
    return min(n_permutations, max(math.ceil(10 / alpha), (n_permutations + 1) // 5) - 1)


def stopped_p_value(exceeds: Exceeds, n_permutations: int, alpha: float) -> tuple[float, int]:
    """Run the test. Returns its p-value, and the number of permutations that it rests on."""
    look = first_look(n_permutations, alpha)
    if look == n_permutations:
        return (1 + int(exceeds(look).sum())) / (1 + look), look
    too_many = min(math.ceil(2 * alpha * (look + 1)), look + 1)
    for count in (*range(_ROUND, look, _ROUND), look):
        found = np.flatnonzero(exceeds(count))
        if len(found) >= too_many:
            # Besag and Clifford's p-value: the chance of waiting this long for so many.
            drawn = int(found[too_many - 1]) + 1
            return too_many / drawn, drawn
    if not len(found):
        return 1 / (1 + look), look
    total = int(exceeds(n_permutations).sum())
    return _close_p_value(total, too_many, look, n_permutations), n_permutations


def _close_p_value(total: int, too_many: int, look: int, n_permutations: int) -> float:
    """The null probability of passing the first look, or ending with `total` or fewer."""
    from scipy.stats import betabinom

    # Under the null the observed statistic has a uniform rank. So each number of exceedances in the
    # first look is equally likely, and given that number the later ones are beta-binomial.
    early = np.arange(1, too_many)
    later = betabinom.cdf(total - early, n_permutations - look, early + 1, look - early + 1)
    # Rounding keeps a p-value that equals alpha to five digits from failing in the sixth.
    return float(f"{(1 + later.sum()) / (1 + look):.5g}")
