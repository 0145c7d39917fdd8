"""The GLM of a whole image, whose slices may have been acquired at times of their own."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.glm.method.bias import noise_filters, smoothed_bias
from fpca_bids.analyses.glm.method.glm import fit_smoothing_model
from fpca_bids.analyses.glm.method.layout import Slab, gathered
from fpca_bids.analyses.glm.method.problem import checked_problem
from fpca_bids.analyses.glm.method.smoothing import smoothers_for
from fpca_bids.analyses.glm.method.statistics import GlmFit


def fit_slabs(Y: np.ndarray, slabs: Sequence[Slab], times: np.ndarray, noise: str) -> list[GlmFit]:
    """Fit all of Y (series, times) by one of the smoothing models, and test each contrast.

    Noise models depend only on the steps between `times`, which all slabs share.
    """
    problems = (checked_problem(Y[s.rows], s.design, times, s.contrasts) for s in slabs)
    parts = fit_smoothing_model(problems, noise)
    return [_joined(fits, slabs) for fits in zip(*parts, strict=True)]


def slab_bias(
    Y: np.ndarray, slabs: Sequence[Slab], times: np.ndarray, noise: str, lam: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the spline's λ (series,), chosen anew unless given, and `variance_bias`.

    Each series' noise comes from its own slab. The formula is then evaluated on the middle slab's
    design: a delay of a fraction of a scan hardly changes it, and each design would cost as much
    as a whole image does.
    """
    filters = [noise_filters(checked_problem(Y[slab.rows], slab.design, times)) for slab in slabs]
    middle = slabs[len(slabs) // 2]
    problem = checked_problem(Y, middle.design, times, middle.contrasts)
    smoothers = smoothers_for(noise, times, problem.basis.shape[1])
    choices = smoothers.choices_for(Y, lam)
    bias = smoothed_bias(problem, smoothers, choices, gathered(filters, slabs))
    return smoothers.lambdas(choices), bias


def _joined(fits: Sequence[GlmFit], slabs: Sequence[Slab]) -> GlmFit:
    """Join the slabs' fits of one contrast into a fit for all series."""
    names = [name for name, values in vars(fits[0]).items() if values is not None]
    return GlmFit(**{name: gathered([vars(fit)[name] for fit in fits], slabs) for name in names})
