"""The `ar` noise model from start to end: resample filtered data, pool, prewhiten and test."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.glm.method import pooling
from fpca_bids.analyses.glm.method.layout import Patch, Slab, gathered
from fpca_bids.analyses.glm.method.prewhitening import prewhitened_fit, scaled_lag_products
from fpca_bids.analyses.glm.method.problem import Problem, checked_problem
from fpca_bids.analyses.glm.method.statistics import GlmFit, summarise
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time import autoregression as ar
from fpca_bids.numerics.time.pass_band import BandSampler, PassBand, emptied_directions

# A regressor with less of its variance inside the band was removed by the filter.
_FILTERED_OUT = 0.01
_FEWEST_DOF = 3


def fit_autoregressive(
    Y: np.ndarray,
    slabs: Sequence[Slab],
    times: np.ndarray,
    patches: Sequence[Patch],
    band: PassBand | None = None,
) -> list[GlmFit]:
    """Fit Y (series, times) by generalised least squares, and test each contrast.

    The slabs cover Y, and so do the patches. Data that were filtered to `band` are fitted there.
    """
    if band is not None:
        Y, slabs = _within_band(Y, slabs, band)
        times = np.arange(float(Y.shape[1]))
    problems = [checked_problem(Y[s.rows], s.design, times, s.contrasts) for s in slabs]
    own = gathered([scaled_lag_products(problem) for problem in problems], slabs)
    pooled, pooled_error = _pooled(Y, own, problems[len(slabs) // 2], patches)
    parts = [
        _fit_slab(problem, own[slab.rows], pooled[slab.rows], min(ar.N_NEIGHBOURS, len(Y)))
        for problem, slab in zip(problems, slabs, strict=True)
    ]
    effects, variances, errors, dof, order = (gathered(p, slabs) for p in zip(*parts, strict=True))
    fits = []
    for index in range(effects.shape[1]):
        factor, effective_dof = pooling.moderated(errors[..., index], pooled_error, dof, order)
        fits.append(summarise(effects[:, index], factor * variances[:, index], effective_dof))
    return fits


def _within_band(
    Y: np.ndarray, slabs: Sequence[Slab], band: PassBand
) -> tuple[np.ndarray, list[Slab]]:
    """Resample the series and each design to the independent values that the band holds."""
    sampler = BandSampler(band)
    samples, resampled = sampler.series(Y), []
    emptied = emptied_directions(samples)
    for slab in slabs:
        kept = (band.kept_shares(slab.design) > _FILTERED_OUT) | slab.contrasts.any(axis=0)
        design, contrasts = sampler.regressors(slab.design[:, kept]), slab.contrasts[:, kept]
        spare = sampler.n_samples - design.shape[1]
        if spare < _FEWEST_DOF:
            raise DataError(
                f"The data were {band}, which leaves {sampler.n_samples} independent values a "
                f"series: too few to estimate the noise beside {design.shape[1]} regressors.",
                "Use data that were not filtered, or fewer confounds. If only the effects "
                "matter, as for the group level, use --noise-model none.",
            )
        if emptied.shape[1] <= spare - _FEWEST_DOF:
            design = np.hstack([design, emptied])
            contrasts = np.pad(contrasts, [(0, 0), (0, emptied.shape[1])])
        resampled.append(Slab(slab.rows, design, contrasts))
    return samples, resampled


def _pooled(
    Y: np.ndarray, own: np.ndarray, problem: Problem, patches: Sequence[Patch]
) -> tuple[np.ndarray, np.ndarray]:
    """Sum lag products (series, lags) over neighbours, and say what share of their error stays."""
    pooled, pooled_error = np.empty_like(own), np.empty(len(own))
    for patch in patches:
        pooled[patch.rows], sampled = pooling.pool(own[patch.rows], patch.positions)
        distinct, members = np.unique(sampled, return_inverse=True)
        values = np.asarray(Y[patch.rows[distinct]], float)
        values -= values @ problem.basis @ problem.basis.T
        shared = pooling.shared_error(values, members.reshape(sampled.shape), problem.residual_dof)
        count = len(patch.rows) if patch.positions is None else sampled.shape[1]
        pooled_error[patch.rows] = shared + (1 - shared) / count
    return pooled, pooled_error


def _fit_slab(
    problem: Problem, own: np.ndarray, pooled: np.ndarray, n_pooled: int
) -> tuple[np.ndarray, ...]:
    """Fit the series of one design under their neighbours' noise model.

    Returns effects and variances (series, contrasts), `variance_errors` (series, 2, contrasts),
    and the residual degrees of freedom and the model's order (series,).
    """
    slots, dof = ar.scan_slots(problem.times), problem.residual_dof
    filters = ar.corrected_filters(pooled, problem.basis, slots, n_pooled)
    effects, variances = prewhitened_fit(problem, filters)
    # What the design and the gaps do to the residuals is alike in both, and cancels.
    departures = ar.whitened_correlations(own, filters) - ar.whitened_correlations(pooled, filters)
    departures[own[:, 0] == 0] = 0
    estimators = ar.on_slots(problem.basis @ problem.weights.T, slots)
    errors = [pooling.variance_errors(w[:, None], departures, filters, dof) for w in estimators.T]
    sizes = np.full(len(own), dof), np.full(len(own), filters.shape[1] - 1)
    return effects.T, variances.T, np.stack(errors, axis=-1), *sizes
