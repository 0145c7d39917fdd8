"""The general linear model of Carew (2002), and a prewhitened alternative."""

import numpy as np

from fpca_bids.analyses.glm.method.prewhitening import prewhitened_fit, scaled_lag_products
from fpca_bids.analyses.glm.method.problem import Problem, checked_problem, squared_norms
from fpca_bids.analyses.glm.method.smoothing import smoothed_fit, smoothers_for
from fpca_bids.analyses.glm.method.statistics import GlmFit, summarise
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time import autoregression as ar

NOISE_MODELS = ("gcv-spline", "ar", "hrf", "none")


def smoothed_glm(
    Y: np.ndarray,
    design: np.ndarray,
    times: np.ndarray,
    contrast: np.ndarray,
    noise: str = "gcv-spline",
    *,
    neighbours: np.ndarray | None = None,
) -> GlmFit:
    """Test one contrast in every row of Y (series, times).

    `design` (times, regressors) is used as it is, so it must hold the constant and any drift.
    `times` are increasing seconds; leave censored scans out. `contrast` has a weight per regressor.

    `noise` is "gcv-spline" (smooth each series with the spline that GCV chooses for it), "hrf"
    (smooth with the canonical response), "none" (ordinary least squares) or "ar" (prewhiten).
    "ar" pools its estimates over nearby series: those nearest in `neighbours`
    (series, dimensions), which holds voxel indices or coordinates, or else adjacent rows.

    The result has `effect`, `variance`, `t`, `dof` and `z`, and for "gcv-spline" `lam`, each
    (series,).
    """
    contrasts = np.atleast_1d(np.asarray(contrast, float))[None]
    return fit_contrasts(Y, design, times, contrasts, noise, neighbours=neighbours)[0]


def fit_contrasts(
    Y: np.ndarray,
    design: np.ndarray,
    times: np.ndarray,
    contrasts: np.ndarray,
    noise: str = "gcv-spline",
    *,
    neighbours: np.ndarray | None = None,
    pooled_products: np.ndarray | None = None,
) -> list[GlmFit]:
    """`smoothed_glm` for each row of `contrasts` (contrasts, regressors), from a single fit.

    Where slices have designs of their own, "ar" can still pool across them: gather every slice's
    `residual_lag_products`, pass them through `autoregression.pool`, and give each slice's rows
    of the result as `pooled_products`.
    """
    if noise not in NOISE_MODELS:
        raise UsageError(
            f"There is no noise model called {noise!r}.", f"Choose from {', '.join(NOISE_MODELS)}."
        )
    problem = checked_problem(Y, design, times, contrasts)
    dof, lam = np.full(len(problem.values), float(problem.residual_dof)), None
    if noise == "none":
        effects, variances = _unsmoothed_fit(problem)
    elif noise == "ar":
        filters = _pooled_filters(problem, neighbours, pooled_products)
        effects, variances = prewhitened_fit(problem, filters)
    else:
        effects, variances, dof, lam = smoothed_fit(problem, smoothers_for(noise, problem.times))
    return [summarise(*contrast, dof, lam) for contrast in zip(effects, variances, strict=True)]


def residual_lag_products(Y: np.ndarray, design: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What the "ar" model pools over neighbours, as (series, lags)."""
    return scaled_lag_products(checked_problem(Y, design, times))


def _pooled_filters(
    problem: Problem, neighbours: np.ndarray | None, products: np.ndarray | None
) -> np.ndarray:
    n_pooled = ar.N_NEIGHBOURS
    if products is None:
        n_pooled = min(n_pooled, len(problem.values))
        products = ar.pool(scaled_lag_products(problem), neighbours)
    elif products.shape != (len(problem.values), ar.ORDER + 1):
        raise DataError("The pooled lag products do not match Y.", "Give a row for each series.")
    return ar.corrected_filters(products, problem.basis, ar.scan_slots(problem.times), n_pooled)


def _unsmoothed_fit(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    factors = squared_norms(problem.weights.T) / problem.residual_dof

    def block(rows: slice) -> np.ndarray:
        fit = problem.ordinary_fit(rows)
        variances = np.outer(factors, squared_norms(fit.residuals))
        return np.stack([fit.effects, np.maximum(variances, fit.least_variances)])

    effects, variances = np.concatenate(map_blocks(block, len(problem.values), 512), axis=-1)
    return effects, variances
