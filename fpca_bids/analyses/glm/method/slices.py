"""The GLM of a whole image, whose slices may have been acquired at times of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.glm.method.bias import noise_filters, variance_bias
from fpca_bids.analyses.glm.method.glm import fit_contrasts, residual_lag_products
from fpca_bids.analyses.glm.method.problem import checked_problem
from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.numerics.time import autoregression as ar


@dataclass(frozen=True)
class Slab:
    """The series that were acquired together, and so share a design."""

    rows: slice | np.ndarray
    design: np.ndarray
    """(times, regressors)"""
    contrasts: np.ndarray
    """(contrasts, regressors)"""


@dataclass(frozen=True)
class Patch:
    """Series that can be each other's neighbours: a volume, or one hemisphere."""

    rows: np.ndarray
    positions: np.ndarray
    """(rows, 3)"""


def fit_slabs(
    Y: np.ndarray,
    slabs: Sequence[Slab],
    times: np.ndarray,
    noise: str,
    patches: Sequence[Patch] = (),
) -> list[GlmFit]:
    """Fit all of Y (series, times), and test each contrast. "ar" needs `patches` that cover Y.

    Noise models depend only on the steps between `times`, which all slabs share.
    """
    pooled = _pooled_products(Y, slabs, times, patches) if noise == "ar" else None
    parts = []
    for slab in slabs:
        own = None if pooled is None else pooled[slab.rows]
        model = slab.design, times, slab.contrasts, noise
        parts.append(fit_contrasts(Y[slab.rows], *model, pooled_products=own))
    return [_joined(fits, slabs) for fits in zip(*parts, strict=True)]


def slab_bias(
    Y: np.ndarray, slabs: Sequence[Slab], times: np.ndarray, noise: str, lam: np.ndarray | None
) -> np.ndarray:
    """Compute `variance_bias` (contrasts, series), taking each series' noise from its own slab.

    The formula is then evaluated on the middle slab's design. A delay of a fraction of a scan
    hardly changes it, and each design would cost as much as a whole image does.
    """
    filters = [noise_filters(checked_problem(Y[slab.rows], slab.design, times)) for slab in slabs]
    middle, truth = slabs[len(slabs) // 2], _gathered(filters, slabs)
    return variance_bias(Y, middle.design, times, middle.contrasts, noise, lam=lam, filters=truth)


def _pooled_products(
    Y: np.ndarray, slabs: Sequence[Slab], times: np.ndarray, patches: Sequence[Patch]
) -> np.ndarray:
    """Sum the residual lag products (series, lags) over neighbours, also across slabs."""
    products = _gathered([residual_lag_products(Y[s.rows], s.design, times) for s in slabs], slabs)
    for patch in patches:
        products[patch.rows] = ar.pool(products[patch.rows], patch.positions)
    return products


def _joined(fits: Sequence[GlmFit], slabs: Sequence[Slab]) -> GlmFit:
    """Join the slabs' fits of one contrast into a fit for all series."""
    names = [name for name, values in vars(fits[0]).items() if values is not None]
    return GlmFit(**{name: _gathered([vars(fit)[name] for fit in fits], slabs) for name in names})


def _gathered(parts: Sequence[np.ndarray], slabs: Sequence[Slab]) -> np.ndarray:
    """Put each slab's values back in the order of the series."""
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]))
    for part, slab in zip(parts, slabs, strict=True):
        whole[slab.rows] = part
    return whole
