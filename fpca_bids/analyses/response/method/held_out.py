"""How well each half of a run is predicted from the other, by our curves and by fixed shapes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.deconvolution import deconvolve, fit_noise
from fpca_bids.analyses.response.method.design import ResponseDesign
from fpca_bids.analyses.response.method.learning import learn_prior
from fpca_bids.analyses.response.method.prior import posterior
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.time.design import response_function

Part = tuple[np.ndarray, ResponseDesign]
"""Series (series, scans) with their design."""
Model = Callable[[np.ndarray, ResponseDesign], tuple[ResponseBasis, np.ndarray]]
"""Fits a part, and returns a basis with coefficients (series, conditions × functions) on it."""

UNSEEN = 0.02
"""A regressor this much weaker than the strongest is left out, since it would only add noise."""

_BEST_SHARE = 0.02
_BLOCK_ROWS = 1024


def deconvolved(Y: np.ndarray, design: ResponseDesign) -> tuple[ResponseBasis, np.ndarray]:
    """Fit our model, learning the noise and the prior from this part alone."""
    unshrunk = deconvolve(Y, design, fit_noise(Y, design)).unshrunk
    return design.basis, posterior(unshrunk, learn_prior(unshrunk, design.basis))[0]


def fixed_shapes(
    basis: ResponseBasis, Y: np.ndarray, design: ResponseDesign
) -> tuple[ResponseBasis, np.ndarray]:
    """Fit every function of `basis` to every condition, by ordinary least squares."""
    coefficients = np.empty((len(Y), len(design.conditions) * basis.size))
    scales = np.repeat(design.sizes, basis.size)
    for offset, rows in design.slices(len(Y)):
        regressors = design.stimuli.regressors(design.times + offset, basis, design.conditions)
        solver = np.linalg.pinv(design.cleaned(regressors) / scales, UNSEEN).T / scales
        for block in row_blocks(len(rows), _BLOCK_ROWS):
            coefficients[rows[block]] = Y[rows[block]] @ solver
    return basis, coefficients


def canonical_model() -> Model:
    """Return the model with SPM's response."""
    lags, response = response_function("spm")
    spline = make_interp_spline(lags[::50], response[::50, None])
    return partial(fixed_shapes, ResponseBasis(float(lags[-1]), spline, np.ones(1)))


def halves(Y: np.ndarray, design: ResponseDesign) -> list[tuple[Part, Part]]:
    """Pair each half of a run with the other. Raises `DataError` if one cannot be fitted."""
    middle = len(design.times) // 2
    first, second = (
        (Y[:, half], design.part(half)) for half in (slice(middle), slice(middle, None))
    )
    return [(first, second), (second, first)]


def held_out_r2(model: Model, folds: Sequence[tuple[Part, Part]]) -> np.ndarray:
    """Fit the first part of each fold and predict the second: R² (series,), which can be negative.

    The held-out part's own drift and confounds are projected out of both its data and the
    prediction, so R² is a share of the variance that they leave.
    """
    missed, total = np.zeros((2, len(folds[0][0][0])))
    for (seen, trained), (unseen, tested) in folds:
        basis, coefficients = model(seen, trained)
        for offset, rows in tested.slices(len(unseen)):
            regressors = tested.stimuli.regressors(tested.times + offset, basis, trained.conditions)
            regressors = tested.cleaned(regressors)
            for block in row_blocks(len(rows), _BLOCK_ROWS):
                at = rows[block]
                values = tested.cleaned(unseen[at].T - unseen[at, 0])
                total[at] += np.sum(values**2, axis=0)
                missed[at] += np.sum((values - regressors @ coefficients[at].T) ** 2, axis=0)
    return np.divide(total - missed, total, out=np.zeros_like(total), where=total > 0)


def best_series(r2: np.ndarray) -> float:
    """Return the median R² of the best 2% of the series, or of the best one."""
    return float(np.median(np.sort(r2)[-max(1, round(_BEST_SHARE * len(r2))) :]))
