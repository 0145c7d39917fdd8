"""Whether a finding of a group test survives leaving out any one subject."""

import numpy as np
from scipy.special import stdtr, stdtrit

from fpca_bids.grouplevel.method.model import ROUNDING, Model
from fpca_bids.grouplevel.method.permutation import GroupTest
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.space.clusters import Enhancement

_BLOCK_SUBJECTS = 8


def t_without_each(values: np.ndarray, model: Model) -> np.ndarray:
    """(subjects, k): the t of each column of `values` (subjects, k) without each subject."""
    return _deleted_t(model.null_residuals(values)[0], model, slice(None))


def _deleted_t(null_residuals: np.ndarray, model: Model, left_out: slice) -> np.ndarray:
    """The same from the model's null residuals, for the subjects `left_out`, without refitting."""
    tested, free = model.basis[left_out, -1:], model.freedom[left_out, None]
    correlation = model.basis[:, -1] @ null_residuals
    residuals = null_residuals[left_out] - tested * correlation
    # Deleting subject i, with residual e and leverage h, moves the estimate by −qᵢe/(1−h), lowers
    # the sum of squares by e²/(1−h), and raises the estimate's variance by the factor 1+qᵢ²/(1−h).
    squares = np.maximum(1 - correlation**2 - residuals**2 / free, ROUNDING**2)
    variance = squares / max(model.dof - 1, 1) * (1 + tested**2 / free)
    return (correlation - tested * residuals / free) / np.sqrt(variance)


def still_significant(
    values: np.ndarray, test: GroupTest, columns: np.ndarray, enhance: Enhancement | None = None
) -> np.ndarray:
    """(subjects, len(columns)): whether these columns pass the test without each subject.

    `values` are the tested rows. The statistic is computed anew and held against the whole study's
    threshold, which one subject changes little, so the flips need not be repeated.
    """
    signs, model = np.sign(test.t[columns]), test.model
    if enhance is None:
        # The threshold keeps its tail probability, with one degree of freedom less.
        critical = -stdtrit(max(model.dof - 1, 1), stdtr(model.dof, -test.critical))
        return signs * t_without_each(values[:, columns], model) > critical
    tfce = np.empty((len(values), len(columns)))
    maps, points = np.divmod(columns, enhance.n_points)
    for index in np.unique(maps):
        own = values.reshape(len(values), -1, enhance.n_points)[:, index]
        residuals = model.null_residuals(own)[0]
        for some in row_blocks(len(values), _BLOCK_SUBJECTS):
            enhanced = enhance(_deleted_t(residuals, model, some))
            tfce[some, maps == index] = enhanced[:, points[maps == index]]
    return signs * tfce > test.critical
