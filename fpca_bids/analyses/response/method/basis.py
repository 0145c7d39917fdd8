"""The splines that responses are made of, and the plausible shapes that anchor their prior."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from fpca_bids.analyses.response import LONGEST, SHORTEST
from fpca_bids.config.faults import UsageError

_KNOT_SPACING = 2.0
_MOST_INTERVALS = 24
# The share of the anchor's variance that belongs to smooth curves of any shape.
_FREE_SHARE = 0.02
_SECONDS_PER_TESTED_SHAPE = 8


@dataclass(frozen=True, eq=False)
class ResponseBasis:
    """Cubic splines on 0 to `length` seconds that are zero at both ends.

    The functions are the anchor's eigenfunctions, the most typical first. They are orthonormal,
    so a curve's coefficients are its scores, and their dot product is an integral over time.
    """

    length: float
    spline: BSpline
    """Its value at a time is the vector (size,) of all the functions."""
    variances: np.ndarray
    """(size,) the anchor's variance along each function. They sum to 1."""

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.variances)

    @property
    def n_tested(self) -> int:
        """How many leading functions the test of "any response" fits: 3 up to 27 s."""
        return max(3, round(self.length / _SECONDS_PER_TESTED_SHAPE))

    @cached_property
    def _antiderivative(self) -> BSpline:
        """The integrals of the functions from 0."""
        return self.spline.antiderivative()

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """Evaluate the functions at seconds after an event: (len(t), size), zero outside."""
        t = np.atleast_1d(np.asarray(t, float))
        outside = (t <= 0) | (t >= self.length)
        return np.where(outside[:, None], 0, self.spline(np.clip(t, 0, self.length)))

    def integral(self, t: np.ndarray) -> np.ndarray:
        """Integrate the functions from 0 to each time: (len(t), size)."""
        return self._antiderivative(np.clip(t, 0, self.length))

    def grid(self, step: float) -> np.ndarray:
        """Return times from 0 to `length`, as near to `step` seconds apart as fits."""
        return np.linspace(0, self.length, round(self.length / step) + 1)

    def principal_components(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance shares (k,) and unit rows (k, size) of the leading eigenfunctions."""
        values, vectors = np.linalg.eigh(covariance)
        leading = vectors[:, : -self.n_tested - 1 : -1]
        leading = leading * _early_signs(self(self.grid(0.1)) @ leading)
        return values[: -self.n_tested - 1 : -1] / values.sum(), leading.T

    def single_shapes(self) -> np.ndarray:
        """Return 28 double gammas that span the anchor's family, as unit rows (28, size)."""
        t = self.grid(0.1)
        curves = double_gammas(t, np.linspace(3.5, 7.5, 7), (4.5, 8.5), (0.05, 0.35))
        return _unit_rows(curves @ self(t))


def response_basis(length: float) -> ResponseBasis:
    """Build the basis for responses that last `length` seconds, with knots about 2 s apart."""
    if not (isfinite(length) and SHORTEST <= length <= LONGEST):
        raise UsageError(
            f"A response cannot last {length:g} s.",
            f"Give a length from {SHORTEST:g} to {LONGEST:g} seconds; 24 suits most BOLD data.",
        )
    breaks = np.linspace(0, length, min(round(length / _KNOT_SPACING), _MOST_INTERVALS) + 1)
    knots = np.pad(breaks, 3, mode="edge")
    # Only the first and last B-splines are not zero at the ends, so they are left out.
    inner = np.eye(len(breaks) + 2)[:, 1:-1]
    t, weights = _quadrature(breaks)
    values = BSpline(knots, inner, 3)(t)
    # With Gram = LLᵀ, the functions B L⁻ᵀ are orthonormal.
    orthonormal = inner @ np.linalg.inv(np.linalg.cholesky(values.T * weights @ values)).T
    spline = BSpline(knots, orthonormal, 3)
    variances, rotation = np.linalg.eigh(_anchor(spline, t, weights))
    rotation = rotation[:, ::-1] * _early_signs(spline(t) @ rotation[:, ::-1])
    return ResponseBasis(float(length), BSpline(knots, orthonormal @ rotation, 3), variances[::-1])


def double_gammas(
    t: np.ndarray, peaks: ArrayLike, shapes: ArrayLike, undershoots: ArrayLike
) -> np.ndarray:
    """Evaluate a response for each combination of the three parameters: (curves, len(t)).

    A gamma variate of height 1 peaks at `peak` seconds, and is narrower the larger its `shape`.
    A second, `undershoot` times as high, is subtracted 9 s later.
    """

    def variate(peak: float, shape: float) -> np.ndarray:
        return (t / peak) ** shape * np.exp(shape * (1 - t / peak))

    combinations = product(*map(np.ravel, (peaks, shapes, undershoots)))
    return np.array([variate(p, s) - u * variate(p + 9, 12) for p, s, u in combinations])


def _early_signs(curves: np.ndarray) -> np.ndarray:
    """Return the signs (k,) that make the first large lobe of each of (times, k) positive."""
    first = np.argmax(np.abs(curves) >= 0.4 * np.abs(curves).max(axis=0), axis=0)
    return np.where(curves[first, np.arange(curves.shape[1])] < 0, -1.0, 1.0)


def _anchor(spline: BSpline, t: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mix the second moments of double gammas with those of smooth curves: (size, size)."""
    family = double_gammas(
        t, np.linspace(3.5, 7.5, 9), np.linspace(4, 9, 6), np.linspace(0, 0.4, 5)
    )
    scores = _unit_rows(family * weights @ spline(t))
    curvature = spline(t, 2)
    # A roughness penalty is the precision of a Gaussian prior on curves.
    smooth = np.linalg.inv(curvature.T * weights @ curvature)
    typical = scores.T @ scores / len(scores)
    return (1 - _FREE_SHARE) * typical + _FREE_SHARE * smooth / np.trace(smooth)


def _quadrature(breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes and weights between the breaks: exact for products of splines."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale each row to length 1."""
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
