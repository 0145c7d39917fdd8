"""Principal components of curves (Viviani, Grön and Spitzer 2005)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky_banded, solve_banded, solve_triangular
from scipy.sparse import csr_array, dia_array
from scipy.sparse.linalg import aslinearoperator

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import row_blocks, threads_for_matrix
from fpca_bids.numerics.decompositions.components import (
    check_n_components,
    component_signs,
    moments,
    project,
)
from fpca_bids.numerics.decompositions.principal_axes import Transform, principal_axes
from fpca_bids.numerics.time.banded import bands_of
from fpca_bids.numerics.time.bases import Basis, BSplines, compact_gram, compact_values
from fpca_bids.numerics.time.cosine_coordinates import CosinesOfValues
from fpca_bids.numerics.time.smoothing_splines import Curves

_NODES_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class FunctionalPCA:
    """Eigenfunctions of unit L2 norm over the basis's interval, and each curve's scores."""

    eigenvalues: np.ndarray
    """(k,) the variance of the scores, with the number of series as divisor."""
    variance_ratio: np.ndarray
    """(k,) shares of `total_variance`."""
    scores: np.ndarray
    """(series, k) integrals of (curve − mean) × eigenfunction."""
    total_variance: float
    basis: Basis
    coefficients: np.ndarray = field(repr=False)
    """(k, basis.size) the eigenfunctions in the basis."""
    mean_coefficients: np.ndarray = field(repr=False)
    _spread: np.ndarray | Curves = field(repr=False)
    """The coefficients' covariance or, for a long run, the curves to compute it from on demand."""
    _converged: bool = field(default=True, repr=False)
    """False after a rotation that ran out of iterations."""

    def eigenfunctions(self, t: ArrayLike) -> np.ndarray:
        """The eigenfunctions at times `t`, in seconds: (k, len(t))."""
        return (compact_values(self.basis, t) @ self.coefficients.T).T

    def mean(self, t: ArrayLike) -> np.ndarray:
        """The mean curve: (len(t),)."""
        return compact_values(self.basis, t) @ self.mean_coefficients

    def covariance(self, t: ArrayLike) -> np.ndarray:
        """The covariance function: (len(t), len(t))."""
        return self._covariance_of(compact_values(self.basis, t))

    @property
    def coefficient_covariance(self) -> np.ndarray:
        """(basis.size, basis.size)"""
        return self._covariance_of(None)

    def _covariance_of(self, weights: np.ndarray | csr_array | None) -> np.ndarray:
        """The covariance (m, m) of `weights` (m, basis.size) times the coefficients."""
        spread = self._spread
        if isinstance(spread, np.ndarray):
            return spread if weights is None else weights @ (weights @ spread).T
        reader = spread.reader(weights)
        return moments(lambda rows: reader(spread._coordinates[rows]), len(spread.lam))[1]


def max_components(curves: Curves) -> int:
    """The most components that the number of series, the basis and the sampling allow."""
    n_series, rank = curves._coordinates.shape
    return min(n_series - 1, rank)


def functional_pca(curves: Curves, n_components: int) -> FunctionalPCA:
    """Find the time courses that explain most of how curves differ from their mean curve.

    Parameters
    ----------
    curves : Curves
        The result of `smooth_curves`.
    n_components : int
        How many to find: fewer than the series, and no more than the times or basis functions.

    Returns
    -------
    FunctionalPCA
        `eigenfunctions(t)` (k, len(t)) have unit L2 norm. `scores` are (series, k);
        `eigenvalues` and `variance_ratio` are (k,). `mean(t)` and `covariance(t)` describe the
        curves. Signs make the third moment of each component's scores positive, so the strongest
        series score positively. With symmetric scores, the eigenfunction's largest value is.

    Examples
    --------
    >>> from fpca_bids import smooth_curves
    >>> rng, times = np.random.default_rng(0), np.arange(60) * 2.0
    >>> heights = rng.exponential(size=200)
    >>> Y = np.outer(heights, np.sin(times / 8)) + rng.normal(0, 0.3, (200, 60))
    >>> fit = functional_pca(smooth_curves(Y, times), 2)
    >>> bool(np.corrcoef(fit.scores[:, 0], heights)[0, 1] > 0.99)
    True

    References
    ----------
    Viviani R, Grön G, Spitzer M (2005). Functional principal component analysis of fMRI data.
    Human Brain Mapping 24, 109–129.
    """
    if not isinstance(curves, Curves):
        cause = f"Functional PCA takes curves, not {type(curves).__name__}."
        raise UsageError(cause, "Pass the result of smooth_curves.")
    check_n_components(n_components)
    if n_components > (most := max_components(curves)):
        raise DataError(
            f"These {len(curves.lam)} curves have at most {most} components, not {n_components}.",
            "Ask for fewer components, or use more series or basis functions.",
        )
    basis, to_coefficients = curves.basis, curves._to_coefficients
    read, n_series = curves._coordinates.__getitem__, len(curves.lam)
    with threads_for_matrix(basis.size):
        to_orthonormal, from_orthonormal = _orthonormal(curves)
    diagonal = None
    if isinstance(to_coefficients, CosinesOfValues) and curves._gapped is None:
        diagonal = to_coefficients.squared_norms
    found = principal_axes(read, n_series, n_components, to_orthonormal, diagonal)
    with threads_for_matrix(basis.size):
        coefficients, spread = from_orthonormal(found.axes).T, found.covariance
        if spread is not None:
            spread = to_coefficients @ (to_coefficients @ spread).T
        # A score is cᵀ(LLᵀ)e for a curve c and an eigenfunction e = L⁻ᵀ·axis: cᵀL·axis.
        weights = np.ascontiguousarray(to_orthonormal.T @ found.axes)

    scores = project(read, n_series, found.mean, weights)
    signs = curve_signs(scores, basis, coefficients)
    scores *= signs
    return FunctionalPCA(
        eigenvalues=found.eigenvalues,
        variance_ratio=found.eigenvalues / found.total_variance,
        scores=scores,
        total_variance=found.total_variance,
        basis=basis,
        coefficients=coefficients * signs[:, None],
        mean_coefficients=to_coefficients @ found.mean,
        _spread=curves if spread is None else spread,
    )


def curve_signs(scores: np.ndarray, basis: Basis, coefficients: np.ndarray) -> np.ndarray:
    """`component_signs` (k,) for eigenfunctions with these `coefficients` (k, basis.size)."""
    values = compact_values(basis, np.linspace(*basis.interval, 2 * basis.size))
    return component_signs(scores, (values @ coefficients.T).T)


def thinned_moments(fit: FunctionalPCA, size: int) -> tuple[BSplines, np.ndarray, np.ndarray]:
    """`size` even B-splines, and the mean and covariance of the curves' projections on them."""
    fine, coarse = fit.basis, BSplines(np.linspace(*fit.basis.interval, size - 2))
    if not isinstance(fine, BSplines):
        raise TypeError("Only splines are thinned.")
    t, weights = _quadrature(np.union1d(fine.breaks, coarse.breaks))
    integrals = csr_array((coarse.sparse(t) * weights[:, None]).T @ fine.sparse(t))
    solve = partial(solve_banded, (3, 3), bands_of(coarse.sparse_gram, 3))
    covariance = solve(solve(fit._covariance_of(integrals)).T)
    return coarse, solve(integrals @ fit.mean_coefficients), covariance


def single_curve(curves: Curves) -> FunctionalPCA:
    """The one component of a single series: its own curve, taken about zero for want of a mean."""
    curve = curves.coefficients()[0].astype(float)
    variance = float(curve @ (_gram(curves) @ curve))
    if not variance > 0:
        raise DataError("The only series is zero throughout.", "Give a series that varies.")
    return FunctionalPCA(
        eigenvalues=np.array([variance]),
        variance_ratio=np.ones(1),
        scores=np.sqrt([[variance]]),
        total_variance=variance,
        basis=curves.basis,
        coefficients=curve[None] / np.sqrt(variance),
        mean_coefficients=curve,
        # A curve and its negative have the curve's own outer product as their covariance.
        _spread=replace(
            curves, lam=curves.lam.repeat(2), _coordinates=curves._coordinates * [[1], [-1]]
        ),
    )


def _orthonormal(curves: Curves) -> tuple[Transform, Callable[[np.ndarray], np.ndarray]]:
    """The matrix from the curves' coordinates to an orthonormal basis, and on to coefficients.

    With the Gram matrix LLᵀ, Lᵀ times a curve's coefficients are its orthonormal coordinates.
    """
    gram, to_coefficients = _gram(curves), curves._to_coefficients
    if isinstance(to_coefficients, np.ndarray):
        root = np.linalg.cholesky(gram if isinstance(gram, np.ndarray) else gram.toarray()).T
        return root @ to_coefficients, partial(solve_triangular, root)
    bands = cholesky_banded(bands_of(gram, 3)[:4])
    upper = csr_array(dia_array((bands, [3, 2, 1, 0]), gram.shape))
    return aslinearoperator(upper) @ to_coefficients, partial(solve_banded, (0, 3), bands)


def _gram(curves: Curves) -> np.ndarray | csr_array:
    """Integrals of products of the basis functions, leaving out the gaps without samples."""
    basis, scheme = curves.basis, curves._gapped
    whole = compact_gram(basis)
    if scheme is None:
        return whole
    edges = np.unique(np.r_[scheme.times.clip(*basis.interval), basis.interval])
    if scheme.kind != "run":
        # Knots are not at the samples here, so a step between two samples may hold several.
        edges = np.union1d(edges, np.linspace(*basis.interval, basis.size))
    t, weights = _quadrature(edges)
    roots = np.where(scheme.in_gap(t), 0, np.sqrt(weights))
    # A trace of the whole interval keeps functions that live only in a gap from being singular.
    gram = 1e-10 * whole
    for block in row_blocks(len(t), _NODES_AT_ONCE):
        values = compact_values(basis, t[block]) * roots[block, None]
        gram = gram + values.T @ values
    return gram


def _quadrature(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights, six between each two of the increasing `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
