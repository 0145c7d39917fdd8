"""The general linear model of Carew (2002), and a prewhitened alternative."""

from collections.abc import Iterable

import numpy as np

from fpca_bids.analyses.glm.method.ar_model import fit_autoregressive
from fpca_bids.analyses.glm.method.layout import Patch, Slab
from fpca_bids.analyses.glm.method.problem import Problem, checked_problem, squared_norms
from fpca_bids.analyses.glm.method.smoothing import smoothed_fit, smoothers_for
from fpca_bids.analyses.glm.method.statistics import GlmFit, summarise
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time.pass_band import find_pass_band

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
        and "none" is ordinary least squares. "ar" prewhitens, and is the one whose p-values hold,
        also on series that were band-passed.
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
) -> list[GlmFit]:
    """Fit the model once, and test each row of `contrasts` (contrasts, regressors)."""
    if noise not in NOISE_MODELS:
        raise UsageError(
            f"There is no noise model called {noise!r}.", f"Choose from {', '.join(NOISE_MODELS)}."
        )
    problem = checked_problem(Y, design, times, contrasts)
    if noise != "ar":
        return fit_smoothing_model([problem], noise)[0]
    Y, design = problem.values, np.asarray(design, float)
    slab = Slab(slice(None), design, np.asarray(contrasts, float))
    patch = Patch(np.arange(len(Y)), _checked_positions(neighbours, len(Y)))
    band = find_pass_band(Y, problem.times, design)
    return fit_autoregressive(Y, [slab], problem.times, [patch], band)


def fit_smoothing_model(problems: Iterable[Problem], noise: str) -> list[list[GlmFit]]:
    """Test each contrast of each problem by a model other than `ar`. All share their times."""
    set_up, fits = None, []
    for problem in problems:
        rank = problem.basis.shape[1]
        dof, lam = np.full(len(problem.values), float(problem.residual_dof)), None
        if noise == "none":
            effects, variances = _unsmoothed_fit(problem)
        else:
            if set_up is None or set_up[0] < rank:
                set_up = rank, smoothers_for(noise, problem.times, rank)
            effects, variances, dof, lam = smoothed_fit(problem, set_up[1])
        fits.append([summarise(*pair, dof, lam) for pair in zip(effects, variances, strict=True)])
    return fits


def _checked_positions(neighbours: np.ndarray | None, n_series: int) -> np.ndarray:
    """Return a position (series, dimensions) for each series: as given, or its row number."""
    if neighbours is None:
        return np.arange(float(n_series))[:, None]
    positions = np.asarray(neighbours, float)
    if positions.ndim != 2 or len(positions) != n_series or not np.isfinite(positions).all():
        raise DataError(
            f"The neighbours are not {n_series} finite positions.",
            "Give a row of voxel indices or coordinates for each series.",
        )
    return positions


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
