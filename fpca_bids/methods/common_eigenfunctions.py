"""Eigenfunctions of the mean of several people's covariance functions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from fpca_bids.methods.bases import Basis, BSplines, knot_at_each
from fpca_bids.methods.components import component_signs, leading_axes

# An eigenvalue below this share of the first is the rounding of covariances saved as float32.
_NEGLIGIBLE = 1e-6
_AFFORDABLE_KNOTS = 400


@dataclass(frozen=True, eq=False)
class CommonEigenfunctions:
    """Of unit L2 norm over the basis's interval, each with a positive largest value."""

    eigenvalues: np.ndarray
    """(k,)"""
    total_variance: float
    basis: Basis
    coefficients: np.ndarray
    """(k, basis.size)"""

    @property
    def variance_ratio(self) -> np.ndarray:
        return self.eigenvalues / self.total_variance

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """(k, len(t))"""
        return self.coefficients @ self.basis(t).T

    def score_weights(self, basis: Basis) -> np.ndarray:
        """(basis.size, k): coefficients in `basis` times these are the integrals curve × eigenfunction."""
        weights = self.basis.gram @ self.coefficients.T
        return weights if _same(basis, self.basis) else _transfer(basis, self.basis).T @ weights

    def variances(self, basis: Basis, covariance: np.ndarray) -> tuple[np.ndarray, float]:
        """One run's variance along each eigenfunction (k,), and in all."""
        weights = self.score_weights(basis)
        total = np.sum(_expressed(covariance, basis, self.basis) * self.basis.gram)
        return np.sum(weights * (covariance @ weights), axis=0), float(total)


def shared_interval(bases: Iterable[Basis]) -> tuple[float, float]:
    """The times that all cover. It ends before it starts if there are none."""
    starts, ends = zip(*(basis.interval for basis in bases), strict=True)
    return max(starts), min(ends)


def common_basis(bases: Sequence[Basis]) -> Basis:
    """A basis for all these curves over the interval that they share.

    Splines with everyone's knots hold each curve exactly. Where those would be too many, or the
    bases are of waves, closely spaced knots hold them nearly.
    """
    if all(_same(basis, bases[0]) for basis in bases):
        return bases[0]
    start, end = shared_interval(bases)
    largest = max(basis.size for basis in bases)
    splines = [basis for basis in bases if isinstance(basis, BSplines)]
    if len(splines) == len(bases):
        knots = np.concatenate([b.breaks % b.period if b.period else b.breaks for b in splines])
        union = knot_at_each(np.clip(np.r_[start, knots, end], start, end))
        if union.size <= max(_AFFORDABLE_KNOTS, 2 * largest):
            return union
    return BSplines(np.linspace(start, end, max(_AFFORDABLE_KNOTS, 2 * largest)))


def common_eigenfunctions(
    runs: Iterable[tuple[float, Basis, np.ndarray]], basis: Basis, n_components: int
) -> CommonEigenfunctions:
    """As many of `n_components` as the mean covariance holds.

    `runs` are taken one at a time: a weight, a basis, and the covariance of its coefficients.
    """
    covariance, total_weight = np.zeros((basis.size, basis.size)), 0.0
    for weight, own_basis, own in runs:
        covariance += weight * _expressed(own.astype(float), own_basis, basis)
        total_weight += weight
    root = np.linalg.cholesky(basis.gram)
    operator = root.T @ (covariance / total_weight) @ root
    eigenvalues, axes = leading_axes(operator, min(n_components, basis.size))
    kept = eigenvalues > _NEGLIGIBLE * eigenvalues[0]
    coefficients = solve_triangular(root.T, axes[:, kept]).T
    courses = coefficients @ basis(np.linspace(*basis.interval, max(201, 2 * basis.size))).T
    # Scores play no part in the sign, so that negating a subject's data cannot change it.
    signs = component_signs(np.zeros((1, len(courses))), courses)
    return CommonEigenfunctions(
        eigenvalues[kept], float(operator.trace()), basis, coefficients * signs[:, None]
    )


def _same(first: Basis, second: Basis) -> bool:
    return first.to_dict() == second.to_dict()


def _expressed(covariance: np.ndarray, source: Basis, target: Basis) -> np.ndarray:
    if _same(source, target):
        return covariance
    transfer = _transfer(source, target)
    return transfer @ covariance @ transfer.T


def _transfer(source: Basis, target: Basis) -> np.ndarray:
    """(target.size, source.size) turns coefficients of one basis into those of the other."""
    if not isinstance(target, BSplines):
        raise TypeError("Only splines can stand in for another basis.")
    return np.linalg.solve(target(target.centres), source(target.centres))
