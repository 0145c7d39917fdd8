"""Penalised smoothing in the Demmler–Reinsch basis, where a fit only shrinks coordinates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import threads_for_matrix
from fpca_bids.numerics.time.bases import Basis
from fpca_bids.numerics.time.gcv_weights import FactoredWeights

GRID_STEPS_PER_DECADE = 10
LIGHTEST_STIFFNESS = 1e-4
"""λd at the start of the default grid, for the lower quartile of d."""
_UNSEEN = 1e-11
"""A direction is dropped when the samples carry less than this share of its norm."""
_N_REFINED = 32
_ASYMMETRY = 1e-9
"""What rounding leaves in columns that are symmetric in theory."""


class Shrinker(ABC):
    """A penalised spline fit at fixed times, ready for any series and any λ.

    The fit of a series y is `combine(project(y) / (1 + λ d))`.
    """

    basis: Basis
    d: np.ndarray
    """(coordinates,) the roughness of each, exactly 0 in the penalty's null space."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of samples, and of the independent curves that they determine."""

    @property
    @abstractmethod
    def signs(self) -> np.ndarray:
        """(coordinates,) how each counts in a trace or a sum of squares."""

    @property
    def block_rows(self) -> int:
        """How many series are best fitted at once.

        More would leave the cache, and with fewer, threads would wait for Python's lock.
        """
        return max(128, min(256, 2**16 // self.shape[0]))

    @abstractmethod
    def project(self, block: np.ndarray) -> np.ndarray:
        """The coordinates (series, coordinates) of `block` (series, times)."""

    @abstractmethod
    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        """The values (series, times) that have these coordinates."""

    @abstractmethod
    def split(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Coordinates, and the sum of squares outside the basis unless it spans everything."""

    @abstractmethod
    def default_grid(self) -> np.ndarray:
        """The λ to search: from near interpolation to a nearly straight line, and 1e-3 to 1e6."""

    def search(self, grid: np.ndarray | None = None) -> "GcvSearch":
        """Prepare to choose among the increasing λ of `grid`, or of the default grid."""
        grid = self.default_grid() if grid is None else grid
        n_times, rank = self.shape
        if grid[0] == 0 and rank < self.basis.size:
            raise UsageError(
                f"With λ = 0, the samples determine only {rank} of the {self.basis.size} "
                "basis functions.",
                "Use a positive λ or fewer basis functions.",
            )
        # The fit keeps 1 / (1 + λd) of each coordinate c, so RSS = Σ (c · λd / (1 + λd))² plus
        # what lies outside the basis. GCV is then linear in the squared coordinates.
        weights = np.ones((len(self.d) + 1, len(grid)))
        removed = np.outer(self.d, grid, out=weights[:-1])
        shrinkage = np.add(removed.T, 1, order="C")
        removed *= np.reciprocal(shrinkage, out=shrinkage).T
        residual_df = n_times - rank + self.signs @ removed
        removed *= removed
        removed *= self.signs[:, None]
        weights *= n_times / np.where(residual_df > 0, residual_df, np.inf) ** 2
        return GcvSearch(self, grid, shrinkage, shrinkage @ self.signs, weights)


def grid_between(lightest: float, smoothest: float) -> np.ndarray:
    """The λ from `lightest` to one that flattens the roughness `smoothest`, and 1e-3 to 1e6."""
    low, high = min(-3, np.log10(lightest)), max(6, np.log10(100 / smoothest))
    steps = GRID_STEPS_PER_DECADE
    return 10 ** (np.arange(np.floor(low * steps), np.ceil(high * steps) + 1) / steps)


@dataclass(frozen=True, eq=False)
class Smoother(Shrinker):
    """The fit with explicit eigenvectors: its hat matrix is `columns @ diag(gains) @ columns.T`."""

    basis: Basis
    columns: np.ndarray
    """(times, rank), orthonormal, from smooth to rough. The first is constant."""
    d: np.ndarray
    """(rank,) the roughness of each column, exactly 0 in the penalty's null space."""
    to_coefficients: np.ndarray
    """(basis.size, rank): each column as a curve in the basis."""
    root_weights: np.ndarray | None = None
    """(times,) for a weighted fit. The columns, and the samples, are multiplied by these."""
    n_even: int | None = None
    """After `by_symmetry`: how many columns are even about the middle."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of samples, and the rank."""
        return len(self.columns), len(self.d)

    @property
    def signs(self) -> np.ndarray:
        """(rank,) ones, since the columns are orthonormal."""
        return np.ones(len(self.d))

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        """The values (series, times) that have these coordinates (series, rank)."""
        return coordinates @ self.columns.T

    def project(self, block: np.ndarray) -> np.ndarray:
        """The coordinates (series, rank) of `block` (series, times): `block @ columns`."""
        if self.n_even is None:
            return block @ self.columns
        even, odd = self._halves
        # Arithmetic is quicker on contiguous copies than on the halves where they lie.
        first = np.array(block[:, : len(even)], float, order="C")
        mirrored = np.array(block[:, : -len(even) - 1 : -1], float, order="C")
        coordinates = np.empty((len(block), len(self.d)))
        np.matmul(first + mirrored, even, out=coordinates[:, : self.n_even])
        first -= mirrored
        np.matmul(first, odd, out=coordinates[:, self.n_even :])
        return coordinates

    def by_symmetry(self) -> "Smoother":
        """The same fit in an order that halves the work of `project`, if the times allow one.

        Evenly spaced times make the columns in turn even and odd about the middle. The even ones
        then come first, and the odd ones follow from rough to smooth.
        """
        rank = len(self.d)
        mirrored = self.columns[::-1] * (-1.0) ** np.arange(rank)
        if np.abs(self.columns - mirrored).max() > _ASYMMETRY:
            return self
        order = np.r_[0:rank:2, np.arange(1, rank, 2)[::-1]]
        return replace(
            self,
            columns=(self.columns + mirrored)[:, order] / 2,
            d=self.d[order],
            to_coefficients=self.to_coefficients[:, order],
            n_even=(rank + 1) // 2,
        )

    @cached_property
    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The first halves of the even columns and of the odd ones."""
        halves = self.columns[: (len(self.columns) + 1) // 2].copy()
        halves[len(self.columns) // 2 :] /= 2  # A middle sample is its own mirror image.
        return halves[:, : self.n_even].copy(), halves[:, self.n_even :].copy()

    def default_grid(self) -> np.ndarray:
        """The λ to search: from near interpolation to a nearly straight line, and 1e-3 to 1e6."""
        d = np.sort(self.d[self.d > 0])
        # With even sampling the largest d is about 100 times the lower quartile. The largest
        # itself may belong to a direction that the samples barely see, best left shrunk.
        lightest = LIGHTEST_STIFFNESS / d[len(d) // 4]
        if self.root_weights is not None:
            # PET frames spread d much wider, and each has a knot, so the samples see every curve.
            lightest = min(lightest, 1e-2 / d[-1])
        return grid_between(lightest, d[0])

    def split(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Coordinates, and the sum of squares outside the basis unless it spans everything."""
        columns = self.columns
        if self.root_weights is None and columns.shape[0] == columns.shape[1]:
            return self.project(block), None
        block = np.array(block, dtype=float)
        if self.root_weights is not None:
            block *= self.root_weights
            coordinates = block @ columns
            if columns.shape[0] == columns.shape[1]:
                return coordinates, None
            return coordinates, np.sum((block - coordinates @ columns.T) ** 2, axis=1)
        # Without its mean, a series keeps its digits in the difference of squares.
        mean = block.mean(axis=1)
        block -= mean[:, None]
        coordinates = self.project(block)
        outside = np.einsum("ij,ij->i", block, block)
        outside -= np.einsum("ij,ij->i", coordinates, coordinates)
        coordinates[:, 0] += mean * columns[:, 0].sum()
        return coordinates, np.maximum(outside, 0)


@dataclass(frozen=True, eq=False)
class GcvSearch:
    """Chooses λ per series by generalised cross-validation: GCV = N·RSS / (N − tr H)²."""

    smoother: Shrinker
    grid: np.ndarray
    shrinkage: np.ndarray
    """(grid, coordinates)"""
    df: np.ndarray
    """(grid,) the trace of the hat matrix."""
    weights: np.ndarray
    """(coordinates + 1, grid): GCV per squared coordinate, then per residual outside the basis."""

    def select(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Choose λ for each row of `block` (series, times).

        Returns the unshrunk coordinates (series, coordinates), the best index in `grid`, and
        its GCV.
        """
        coordinates, scores = self.scores(block)
        index = scores.argmin(axis=1)
        # Only rounding would choose for a constant or a straight line: call those smooth.
        level = np.square(coordinates[:, self._unpenalised]).sum(axis=1)
        index[scores[:, -1] <= 1e-26 * level] = len(self.grid) - 1
        return coordinates, index, scores[np.arange(len(index)), index]

    def scores(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of `block` (series, times), and its GCV at each λ: (series, grid)."""
        with np.errstate(invalid="ignore", over="ignore"):
            coordinates, outside = self.smoother.split(block)
            scores = self._factored.times(np.square(coordinates))
            if outside is not None:
                scores += outside[:, None] * self.weights[-1]
            finite = np.isfinite(scores[:, 0] + coordinates[:, 0] ** 2).all()
        if not finite:
            raise DataError(
                "Some series hold NaN, infinite or overflowing values.",
                "Leave out those series, or those time points.",
            )
        # An unpenalised fit through every sample leaves nothing to validate with.
        if self.weights[-1, 0] == 0:
            scores[:, 0] = np.inf
        return coordinates, scores

    @cached_property
    def _factored(self) -> FactoredWeights:
        return FactoredWeights(self.weights[:-1], self.smoother.d)

    @cached_property
    def _unpenalised(self) -> np.ndarray:
        """The coordinates of the constant and, unless curves are periodic, the line."""
        return np.flatnonzero(self.smoother.d == 0)[:2]


def diagonalise(basis: Basis, times: np.ndarray, weights: np.ndarray | None = None) -> Smoother:
    """Diagonalise the fit at `times` (any order, repeats allowed) and the penalty together.

    `weights` (times,) multiply the squared residuals.
    """
    roots = None if weights is None else np.sqrt(weights)
    with threads_for_matrix(basis.size):
        design, null_space = basis(times), basis.null_space
        if roots is not None:
            design *= roots[:, None]
        n_null = null_space.shape[1]
        determined = np.linalg.matrix_rank(design @ null_space) == n_null
        d, curves = _joint_eigenvectors(basis, design) if determined else (np.empty(0), design)
        if len(d) <= n_null:
            raise DataError(
                f"The samples fall on fewer than {n_null + 1} distinct times, too few for a curve.",
                "Use more scans, a longer period or a wider window.",
            )

        # An exact null space keeps a large baseline from leaking into the shrunk coordinates.
        null_columns, triangle = np.linalg.qr(design @ null_space)
        curves[:, :n_null] = null_space @ np.linalg.inv(triangle)
        curves[:, n_null:] -= curves[:, :n_null] @ (null_columns.T @ design @ curves[:, n_null:])
        d[:n_null] = 0
        return Smoother(basis, design @ curves, d, curves, roots)


def _joint_eigenvectors(basis: Basis, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise the design F (times, size) and the penalty P together.

    Returns increasing d (rank,), and C (size, rank) with CᵀFᵀFC = I and CᵀPC = diag(d).
    """
    fit, total = design.T @ design, basis.penalty
    # FᵀF and P may both be singular, but not their sum. Solve FᵀF c = s (FᵀF + bP) c, with b
    # chosen to make the two alike in size. Then cᵀPc / cᵀFᵀFc = (1 − s) / (b s).
    balance = 10 * fit.diagonal().mean() / np.median(total.diagonal())
    total *= balance
    total += fit
    # Transposing these symmetric matrices lets LAPACK work in place.
    seen, curves = eigh(fit.T, total.T, overwrite_a=True, overwrite_b=True)
    keep = np.flatnonzero(seen > _UNSEEN)[::-1][: len(design)]
    seen, curves = seen[keep], curves[:, keep]
    curves /= np.sqrt(seen)
    d = (1 - seen) / (balance * seen)

    # d spans N⁴, so the smoothest curves come out mixed. Part them in their own subspace.
    smooth = slice(min(_N_REFINED, np.count_nonzero(seen > 0.5)))
    d[smooth], rotation = np.linalg.eigh(basis.roughness(curves[:, smooth]))
    curves[:, smooth] = curves[:, smooth] @ rotation
    return d, curves
