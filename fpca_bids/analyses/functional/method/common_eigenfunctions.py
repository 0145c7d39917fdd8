"""Eigenfunctions of the mean of several people's covariance functions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from fpca_bids.analyses.functional.method.courses import correlations
from fpca_bids.numerics.decompositions.components import component_signs, leading_axes
from fpca_bids.numerics.time.bases import Basis, BSplines, knot_at_each

# An eigenvalue below this share of the first is the rounding of covariances saved as float32.
_NEGLIGIBLE = 1e-6
_AFFORDABLE_KNOTS = 400


@dataclass(frozen=True, eq=False)
class RunCovariance:
    """One run's covariance function."""

    basis: Basis
    matrix: np.ndarray
    """(basis.size, basis.size) the covariance of the coefficients."""
    gaps: Sequence[tuple[float, float]] = ()
    """Long stretches without scans. Curves swing widely there, so they count as zero."""

    def expressed_in(self, target: Basis) -> np.ndarray:
        """(target.size, target.size)"""
        if _same(self.basis, target) and not self.gaps:
            return self.matrix.astype(float)
        transfer = _transfer(self.basis, target, self.gaps)
        return transfer @ self.matrix @ transfer.T


@dataclass(frozen=True, eq=False)
class CommonEigenfunctions:
    """Of unit L2 norm over the basis's interval. At first, their largest values are positive."""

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

    def facing(self, t: np.ndarray, reference: np.ndarray) -> "CommonEigenfunctions":
        """With signs that make no correlation with `reference` (len(t),) negative."""
        against = correlations(self(t), reference[:, None]) < 0
        return replace(self, coefficients=np.where(against, -self.coefficients, self.coefficients))

    def score_weights(self, basis: Basis) -> np.ndarray:
        """(basis.size, k): a curve's coefficients in `basis` times these are its scores."""
        weights = self.basis.gram @ self.coefficients.T
        return weights if _same(basis, self.basis) else _transfer(basis, self.basis).T @ weights

    def variances(self, run: RunCovariance) -> tuple[np.ndarray, float]:
        """A run's variance along each eigenfunction (k,), and in all."""
        gram, covariance = self.basis.gram, run.expressed_in(self.basis)
        weights = gram @ self.coefficients.T
        return np.sum(weights * (covariance @ weights), axis=0), float(np.sum(covariance * gram))


def shared_interval(bases: Iterable[Basis]) -> tuple[float, float]:
    """The times that all cover. It ends before it starts if there are none."""
    starts, ends = zip(*(basis.interval for basis in bases), strict=True)
    return max(starts), min(ends)


def common_basis(bases: Sequence[Basis], gapped: bool = False) -> Basis:
    """A basis for all these curves over the interval that they share.

    Splines with everyone's knots hold each curve exactly. Where those would be too many, or the
    bases are of waves, closely spaced knots hold them nearly. Runs that are `gapped` need splines.
    """
    if not gapped and all(_same(basis, bases[0]) for basis in bases):
        return bases[0]
    start, end = shared_interval(bases)
    largest = max(basis.size for basis in bases)
    splines = [basis for basis in bases if isinstance(basis, BSplines)]
    if len(splines) == len(bases):
        knots = np.concatenate([b.breaks % b.period if b.period else b.breaks for b in splines])
        if gapped:
            # Without knots inside a gap, no function could be set to zero there alone.
            knots = np.r_[knots, _filling(np.unique(knots))]
        union = knot_at_each(np.clip(np.r_[start, knots, end], start, end))
        if union.size <= max(_AFFORDABLE_KNOTS, 2 * largest):
            return union
    return BSplines(np.linspace(start, end, max(_AFFORDABLE_KNOTS, 2 * largest)))


def common_eigenfunctions(
    runs: Iterable[tuple[float, RunCovariance]], basis: Basis, n_components: int
) -> CommonEigenfunctions:
    """As many of `n_components` as the mean covariance holds.

    `runs` are taken one at a time, each with its weight.
    """
    covariance, total_weight = np.zeros((basis.size, basis.size)), 0.0
    for weight, run in runs:
        covariance += weight * run.expressed_in(basis)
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


def _filling(knots: np.ndarray) -> np.ndarray:
    """Further knots, at the usual spacing, wherever these lie far apart."""
    steps = np.diff(knots)
    counts = np.maximum(steps // np.median(steps), 1).astype(int)
    return np.concatenate(
        [np.linspace(knots[i], knots[i + 1], n + 1) for i, n in enumerate(counts)]
    )


def _transfer(source: Basis, target: Basis, gaps: Sequence[tuple[float, float]] = ()) -> np.ndarray:
    """(target.size, source.size) turns coefficients of one basis into those of the other."""
    if not isinstance(target, BSplines):
        raise TypeError("Only splines can stand in for another basis.")
    centres = target.centres
    transfer = np.linalg.solve(target(centres), source(centres))
    for start, end in gaps:
        transfer[(start < centres) & (centres < end)] = 0
    return transfer
