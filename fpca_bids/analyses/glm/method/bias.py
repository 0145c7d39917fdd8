"""The bias of a smoothed model's variance estimate (Carew 2002, eq. 17)."""

import numpy as np

from fpca_bids.analyses.glm.method.problem import Problem, checked_problem, squared_norms
from fpca_bids.analyses.glm.method.smoothing import (
    SmoothedDesign,
    Smoothers,
    smoothed_design,
    smoothers_for,
)
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time import autoregression as ar

LIBERAL_BIAS = 0.1

_BLOCK_VALUES = 100_000
_EXPLOSIVE = 1e12


def variance_bias(
    Y: np.ndarray,
    design: np.ndarray,
    times: np.ndarray,
    contrasts: np.ndarray,
    noise: str = "gcv-spline",
    *,
    lam: np.ndarray | None = None,
    filters: np.ndarray | None = None,
) -> np.ndarray:
    """Compute 1 − E[estimated variance] / true variance (contrasts, series). Positive is liberal.

    `noise` is one of the smoothing models.
    The truth is an AR(8) model of each series' unsmoothed residuals, unless `filters`
    (series, order + 1) gives it. Pass the fit's `lam` to save choosing it again.
    """
    problem = checked_problem(Y, design, times, np.atleast_2d(contrasts))
    slots = ar.scan_slots(problem.times)
    smoothers = smoothers_for(noise, problem.times)
    choices = smoothers.choices_for(problem.values, lam)
    truth = noise_filters(problem) if filters is None else np.asarray(filters, float)
    rotated = smoothers.vectors.T @ problem.basis
    by_choice = np.argsort(choices, kind="stable")
    bias = np.empty((len(problem.weights), len(choices)))

    def block(rows: slice) -> None:
        series = by_choice[rows]
        responses = _impulse_responses(truth[series], slots[-1] + 1)
        used, starts = np.unique(choices[series], return_index=True)
        for choice, start, end in zip(used, starts, [*starts[1:], len(series)], strict=True):
            model = smoothed_design(rotated, problem.weights, smoothers.gains[choice])
            bias[:, series[start:end]] = _bias(model, smoothers, slots, responses[:, start:end])

    # Long blocks, because each one sets up the matrices of its smoothers anew.
    map_blocks(block, len(choices), 4096)
    return bias


def noise_filters(problem: Problem) -> np.ndarray:
    """Fit AR(8) filters (series, order + 1) to the residuals, as in the paper's eq. 23."""
    slots = ar.scan_slots(problem.times)

    def block(rows: slice) -> np.ndarray:
        residuals = ar.on_slots(problem.ordinary_fit(rows).residuals, slots)
        return ar.least_squares_filters(residuals, slots)

    block_rows = max(64, _BLOCK_VALUES // len(slots))
    return np.concatenate(map_blocks(block, len(problem.values), block_rows))


def _impulse_responses(filters: np.ndarray, n_slots: int) -> np.ndarray:
    """Return each noise model's impulse response (slots, series): column 1 of K = (I − B)⁻¹."""
    responses = np.zeros((n_slots, len(filters)))
    responses[0] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        ar.recurse(responses, filters)
        explosive = ~(squared_norms(responses) < _EXPLOSIVE)
    # A spike in the last scans can give such a fit, which says nothing about the noise.
    responses[1:, explosive] = 0
    return responses


def _bias(
    model: SmoothedDesign, smoothers: Smoothers, slots: np.ndarray, responses: np.ndarray
) -> np.ndarray:
    """Compute the bias (contrasts, series) of series that share one smoother.

    With noise covariance KKᵀ, the expected residual sum of squares and the effect's true variance
    are both tr(G K Kᵀ) for some G, which is a quadratic form in K's first column.
    """
    # `former` starts as S, which gives the estimators cᵀ(SX)⁺S, and then becomes the residual-
    # forming matrix LS. Both are transposed, with a row per slot.
    former = ar.on_slots(smoothers.vectors * model.gains, slots)
    estimators = former @ model.basis @ model.weights.T
    former -= former @ model.basis @ model.basis.T
    squares = _trace_with_noise(former @ former.T, responses) / model.trace
    true = [_trace_with_noise(np.outer(column, column), responses) for column in estimators.T]
    return 1 - squares * model.variance_factors[:, None] / true


def _trace_with_noise(form: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return tr(form K Kᵀ) per series, overwriting `form` (slots, slots).

    K's columns are shifted copies of the first, so it is enough to sum `form` along its diagonals.
    """
    for row in range(len(form) - 2, -1, -1):
        form[row, :-1] += form[row + 1, 1:]
    return np.einsum("ts,ts->s", responses, form @ responses)


def is_too_liberal(bias: np.ndarray) -> bool:
    """Tell whether a bias map (series,) calls for the `ar` noise model.

    It does when the median exceeds LIBERAL_BIAS: one series' estimate is too noisy to judge by.
    """
    known = np.asarray(bias)[np.isfinite(bias)]
    return bool(known.size and np.median(known) > LIBERAL_BIAS)
