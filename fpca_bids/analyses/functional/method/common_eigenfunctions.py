"""Eigenfunctions of the mean of several people's covariance functions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from fpca_bids.analyses.functional.method.courses import correlations
from fpca_bids.config.faults import DataError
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
    mean: np.ndarray | None = None
    """(basis.size,) the coefficients of the run's mean curve."""

    def mean_in(self, target: Basis) -> np.ndarray:
        """Express the mean curve in another basis: (target.size,)."""
        assert self.mean is not None
        if _same(self.basis, target) and not self.gaps:
            return self.mean
        return transfer_matrix(self.basis, target, self.gaps) @ self.mean

    def about(self, centre: np.ndarray, target: Basis) -> "RunCovariance":
        """Take the covariance about another curve, whose coefficients in `target` are `centre`."""
        # E[(x − c)(x − c)ᵀ] = Cov(x) + (m − c)(m − c)ᵀ, where m is the mean of x.
        offset = self.mean_in(target) - centre
        return RunCovariance(target, self.expressed_in(target) + np.outer(offset, offset))

    def expressed_in(self, target: Basis) -> np.ndarray:
        """Express the covariance in another basis: (target.size, target.size)."""
        if _same(self.basis, target) and not self.gaps:
            return self.matrix.astype(float)
        transfer = transfer_matrix(self.basis, target, self.gaps)
        return transfer @ self.matrix @ transfer.T


@dataclass(frozen=True, eq=False)
class CommonEigenfunctions:
    """The eigenfunctions of a mean covariance function, of unit L2 norm over its interval."""

    eigenvalues: np.ndarray
    """(k,)"""
    total_variance: float
    basis: Basis
    coefficients: np.ndarray
    """(k, basis.size)"""

    @property
    def variance_ratio(self) -> np.ndarray:
        """Each eigenfunction's share (k,) of the total variance."""
        return self.eigenvalues / self.total_variance

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """Evaluate the eigenfunctions at times in seconds: (k, len(t))."""
        return self.coefficients @ self.basis(t).T

    def facing(self, t: np.ndarray, reference: np.ndarray) -> "CommonEigenfunctions":
        """Flip the eigenfunctions that correlate negatively with `reference` (len(t),)."""
        against = correlations(self(t), reference[:, None]) < 0
        return replace(self, coefficients=np.where(against, -self.coefficients, self.coefficients))

    def score_weights(self, basis: Basis) -> np.ndarray:
        """Make the matrix (basis.size, k) that turns coefficients in `basis` into scores."""
        # The integral of a curve times an eigenfunction is cᵀGb, with G the Gram matrix.
        weights = self.basis.gram @ self.coefficients.T
        return (
            weights if _same(basis, self.basis) else transfer_matrix(basis, self.basis).T @ weights
        )

    def variances(self, run: RunCovariance) -> tuple[np.ndarray, float]:
        """Compute a run's variance along each eigenfunction (k,), and its total variance."""
        gram, covariance = self.basis.gram, run.expressed_in(self.basis)
        weights = gram @ self.coefficients.T
        # The diagonal of WᵀCW, and the trace of CG.
        return np.sum(weights * (covariance @ weights), axis=0), float(np.sum(covariance * gram))


def shared_interval(bases: Iterable[Basis]) -> tuple[float, float]:
    """Find the times that all bases cover. It ends before it starts if there are none."""
    starts, ends = zip(*(basis.interval for basis in bases), strict=True)
    return max(starts), min(ends)


def mean_weights(basis: Basis, interval: tuple[float, float]) -> np.ndarray:
    """Make the weights (basis.size,) that turn a curve's coefficients into its mean over time."""
    # The midpoint rule, on steps far finer than the shortest frame of a PET scan.
    edges = np.linspace(*interval, max(4000, 4 * basis.size) + 1)
    return basis((edges[1:] + edges[:-1]) / 2).mean(axis=0)


def common_basis(bases: Sequence[Basis], gapped: bool = False) -> Basis:
    """Choose a basis for all these curves over the interval that they share.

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
    """Average the runs' covariance functions, and take up to `n_components` eigenfunctions.

    `runs` are taken one at a time, each with its weight. Largest values are made positive.
    """
    covariance, total_weight = np.zeros((basis.size, basis.size)), 0.0
    for weight, run in runs:
        covariance += weight * run.expressed_in(basis)
        total_weight += weight
    # With the Gram matrix G = LLᵀ, the eigenproblem CGb = λb is LᵀCLu = λu for u = Lᵀb.
    root = np.linalg.cholesky(basis.gram)
    operator = root.T @ (covariance / total_weight) @ root
    eigenvalues, axes = leading_axes(operator, min(n_components, basis.size))
    if eigenvalues[0] <= 0:
        raise DataError(
            "All the curves are the same, so they have no components.",
            "Check whether one file was copied for every subject.",
        )
    kept = eigenvalues > _NEGLIGIBLE * eigenvalues[0]
    coefficients = solve_triangular(root.T, axes[:, kept]).T
    courses = coefficients @ basis(np.linspace(*basis.interval, max(201, 2 * basis.size))).T
    # Scores play no part in the sign, so that negating a subject's data cannot change it.
    signs = component_signs(np.zeros((1, len(courses))), courses)
    return CommonEigenfunctions(
        eigenvalues[kept], float(operator.trace()), basis, coefficients * signs[:, None]
    )


def _same(first: Basis, second: Basis) -> bool:
    """Whether two bases hold the same functions."""
    return first.to_dict() == second.to_dict()


def _filling(knots: np.ndarray) -> np.ndarray:
    """Add knots, at the usual spacing, wherever these lie far apart."""
    steps = np.diff(knots)
    counts = np.maximum(steps // np.median(steps), 1).astype(int)
    return np.concatenate(
        [np.linspace(knots[i], knots[i + 1], n + 1) for i, n in enumerate(counts)]
    )


def transfer_matrix(
    source: Basis, target: Basis, gaps: Sequence[tuple[float, float]] = ()
) -> np.ndarray:
    """Make the matrix (target.size, source.size) that converts coefficients between bases."""
    if not isinstance(target, BSplines):
        raise TypeError("Only splines can stand in for another basis.")
    # Interpolate each source function at the target's Greville abscissae.
    centres = target.centres
    transfer = np.linalg.solve(target(centres), source(centres))
    for start, end in gaps:
        transfer[(start < centres) & (centres < end)] = 0
    return transfer
