"""From an effect, its variance and its degrees of freedom to t and z."""

from dataclasses import dataclass

import numpy as np
from scipy import special

_SMALLEST_TAIL = 1e-290


@dataclass(frozen=True, eq=False)
class GlmFit:
    """The test of one contrast. Every array has a value per series."""

    effect: np.ndarray
    variance: np.ndarray
    """Of the effect."""
    t: np.ndarray
    """0 where the series is constant."""
    dof: np.ndarray
    z: np.ndarray
    """The normal deviate with the same tail probability as t."""
    lam: np.ndarray | None = None
    """The λ that GCV chose, for the spline model alone."""


def summarise(
    effect: np.ndarray, variance: np.ndarray, dof: np.ndarray, lam: np.ndarray | None = None
) -> GlmFit:
    """Add t and z to a contrast's effect, variance and degrees of freedom, each (series,)."""
    t = np.divide(effect, np.sqrt(variance), out=np.zeros_like(effect), where=variance != 0)
    return GlmFit(effect, variance, t, dof, t_to_z(t, dof), lam)


def t_to_z(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Convert t to the normal deviate with the same tail probability, even if that underflows."""
    t, dof = np.broadcast_arrays(np.atleast_1d(np.asarray(t, float)), np.asarray(dof, float))
    size = np.abs(t)
    tail = special.stdtr(dof, -size)
    z = -special.ndtri(tail)
    far = tail < _SMALLEST_TAIL
    z[far] = -special.ndtri_exp(_log_far_tail(size[far], dof[far]))
    return np.copysign(z, t)


def _log_far_tail(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return log P(T > t) for t above 35, by a hypergeometric series in 1/t²."""
    half, ratio = dof / 2, dof / t / t
    term = total = np.ones_like(t)
    for k in range(8):
        term = -term * ratio * (k + 0.5) / (half + 1 + k)
        total = total + term
    log_x = -np.logaddexp(0, 2 * np.log(t) - np.log(dof))  # x = dof / (dof + t²)
    return half * log_x + np.log1p(ratio) / 2 + np.log(total / dof) - special.betaln(half, 0.5)
