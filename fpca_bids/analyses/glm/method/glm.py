"""The general linear model of Carew (2002), and a prewhitened alternative."""

import numpy as np

from fpca_bids.analyses.glm.method.prewhitening import prewhitened_fit, scaled_lag_products
from fpca_bids.analyses.glm.method.problem import Problem, checked_problem, squared_norms
from fpca_bids.analyses.glm.method.smoothing import smoothed_fit, smoothers_for
from fpca_bids.analyses.glm.method.statistics import GlmFit, summarise
from fpca_bids.config.faults import UsageError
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
    """Fit a general linear model to each series, and test one contrast.

    Parameters
    ----------
    Y : array (series, times)
        The data, with a row per voxel, vertex or region.
    design : array (times, regressors)
        The design matrix. It is used as it is, so it must hold the constant and any drift.
    times : array (times,)
        Increasing acquisition times in seconds. Leave censored scans out.
    contrast : array (regressors,)
        A weight per regressor.
    noise : {"gcv-spline", "ar", "hrf", "none"}
        How autocorrelation is handled. "gcv-spline" smooths each series with the spline that
        generalised cross-validation chooses for it, "hrf" smooths with the canonical response,
        and "none" is ordinary least squares. "ar" prewhitens, and is the one whose p-values hold.
    neighbours : array (series, dimensions), optional
        Voxel indices or coordinates. "ar" pools its noise estimates over the nearest series, or
        without positions over adjacent rows.

    Returns
    -------
    GlmFit
        `effect`, `variance`, `t`, `dof` and `z`, and for "gcv-spline" `lam`, each (series,).

    References
    ----------
    Carew, Wahba, Xie, Nordheim and Meyerand (2002). Optimal spline smoothing of fMRI time series
    by generalized cross-validation. University of Wisconsin Statistics Technical Report 1058.

    Examples
    --------
    >>> import numpy as np
    >>> times = 2.0 * np.arange(120)
    >>> task = np.sin(2 * np.pi * times / 40)
    >>> Y = 3 * task + np.random.default_rng(0).normal(size=(100, 120))
    >>> design = np.column_stack([task, np.ones(120)])
    >>> fit = smoothed_glm(Y, design, times, [1, 0], noise="ar")
    >>> round(float(fit.effect.mean()), 1)
    3.0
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
    """Fit the model once, and test each row of `contrasts` (contrasts, regressors).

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
    """Return the residual autocovariances (series, lags) that "ar" pools over neighbours."""
    return scaled_lag_products(checked_problem(Y, design, times))


def _pooled_filters(
    problem: Problem, neighbours: np.ndarray | None, products: np.ndarray | None
) -> np.ndarray:
    """Estimate each series' whitening filter (series, order + 1) from its neighbours."""
    n_pooled = ar.N_NEIGHBOURS
    if products is None:
        n_pooled = min(n_pooled, len(problem.values))
        products = ar.pool(scaled_lag_products(problem), neighbours)
    return ar.corrected_filters(products, problem.basis, ar.scan_slots(problem.times), n_pooled)


def _unsmoothed_fit(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the effects and variances (contrasts, series) of ordinary least squares."""
    # On an orthonormal basis, cᵀ(XᵀX)⁻¹c is the squared length of the weights.
    factors = squared_norms(problem.weights.T) / problem.residual_dof

    def block(rows: slice) -> np.ndarray:
        fit = problem.ordinary_fit(rows)
        variances = np.outer(factors, squared_norms(fit.residuals))
        return np.stack([fit.effects, np.maximum(variances, fit.least_variances)])

    effects, variances = np.concatenate(map_blocks(block, len(problem.values), 512), axis=-1)
    return effects, variances
