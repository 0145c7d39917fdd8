"""Whether mean curves differ in height, in latency or in width."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.measures import measure_curves

# A mean curve has a latency and a width if its height is this many standard errors from zero.
_CLEAR = 3
# The weights that compare two sets of curves, or the changes in two groups.
_COMPARISONS = {2: np.array([-1.0, 1.0]), 4: np.array([1.0, -1.0, -1.0, 1.0])}


@dataclass(frozen=True, eq=False)
class Measured:
    """Height, latency and width (3,), each with the half-width of its 95% confidence interval."""

    values: np.ndarray
    margins: np.ndarray


def compare_means(
    curves: np.ndarray, sets: Sequence[np.ndarray], people: np.ndarray, basis: ResponseBasis
) -> tuple[list[Measured], Measured | None]:
    """Measure the mean of each set of rows of `curves` (rows, functions), and their difference.

    Single people's latencies are too noisy to average, so the mean curve is measured, and errors
    come from the jackknife. `people` (rows,) labels each row's person, whose rows are left out
    together. The difference is the second set minus the first or, of four, (4 − 3) − (2 − 1).
    """
    members = np.array([np.isin(np.arange(len(curves)), rows) for rows in sets], float)
    kept = np.unique(people)[:, None] != people
    # The first draw keeps everybody; each other leaves one person out.
    weights = np.vstack([np.ones(len(curves)), kept])[:, None] * members
    means = weights @ curves / np.maximum(weights.sum(axis=2, keepdims=True), 1)
    measures = measure_curves(means, basis)
    values, changes = measures[:, 0], measures[:, 1:] - measures[:, :1]
    # Leaving one of a set's n out moves its mean by 1 / (n − 1) of that person's deviation, so
    # these scaled changes are each person's part of the standard error.
    counts = members.sum(axis=1)
    parts = np.where(counts > 1, changes * np.sqrt((counts - 1) / counts), np.nan)
    unclear = ~(np.abs(values[0]) > _CLEAR * np.sqrt(np.sum(parts[0] ** 2, axis=0)))
    values[1:, unclear] = parts[1:, :, unclear] = np.nan
    each = [_measured(values[:, i], parts[:, :, i], count - 1) for i, count in enumerate(counts)]
    if (signs := _COMPARISONS.get(len(sets))) is None:
        return each, None
    if np.ptp(np.sign(values[0])):  # a peak's time is not to be compared with a trough's
        values = np.where([[True], [False], [False]], values, np.nan)
    # The smaller set's degrees of freedom bound Welch's from below.
    return each, _measured(values @ signs, parts @ signs, counts.min() - 1)


def _measured(values: np.ndarray, parts: np.ndarray, dof: float) -> Measured:
    """Add Student's margins to `values` (3,), from each person's part of the error (3, people)."""
    margins = stdtrit(max(dof, 1), 0.975) * np.sqrt(np.sum(parts**2, axis=1))
    return Measured(values, np.where(np.isnan(values), np.nan, margins))
