"""Principal components of curves (Viviani, Grön and Spitzer 2005)."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import row_blocks, threads_for_matrix
from fpca_bids.numerics.decompositions.components import (
    check_n_components,
    component_signs,
    leading_axes,
    mean_and_covariance,
    project,
)
from fpca_bids.numerics.time.bases import Basis
from fpca_bids.numerics.time.smoothing_splines import BLOCK_ROWS, Curves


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
    coefficient_covariance: np.ndarray = field(repr=False)
    """(basis.size, basis.size)"""
    _converged: bool = field(default=True, repr=False)
    """False after a rotation that ran out of iterations."""

    def eigenfunctions(self, t: ArrayLike) -> np.ndarray:
        """The eigenfunctions at times `t`, in seconds: (k, len(t))."""
        return self.coefficients @ self.basis(t).T

    def mean(self, t: ArrayLike) -> np.ndarray:
        """The mean curve: (len(t),)."""
        return self.basis(t) @ self.mean_coefficients

    def covariance(self, t: ArrayLike) -> np.ndarray:
        """The covariance function: (len(t), len(t))."""
        values = self.basis(t)
        return values @ self.coefficient_covariance @ values.T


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
    mean, covariance = mean_and_covariance(read, n_series)
    with threads_for_matrix(basis.size):
        covariance = to_coefficients @ covariance @ to_coefficients.T
        # With the Gram matrix LL', coefficients times L are coordinates in an orthonormal basis.
        root = np.linalg.cholesky(_gram(curves))
        operator = root.T @ covariance @ root
        eigenvalues, axes = leading_axes(operator, n_components)
        coefficients = solve_triangular(root.T, axes).T
        # A score is cᵀ(LLᵀ)e for a curve c and an eigenfunction e = L⁻ᵀ·axis: cᵀL·axis.
        weights = to_coefficients.T @ (root @ axes)
        courses = coefficients @ basis(np.linspace(*basis.interval, 2 * basis.size)).T

    scores = project(read, n_series, mean, weights)
    signs = component_signs(scores, courses)
    scores *= signs
    total = float(operator.trace())
    return FunctionalPCA(
        eigenvalues=eigenvalues,
        variance_ratio=eigenvalues / total,
        scores=scores,
        total_variance=total,
        basis=basis,
        coefficients=coefficients * signs[:, None],
        mean_coefficients=to_coefficients @ mean,
        coefficient_covariance=covariance,
    )


def single_curve(curves: Curves) -> FunctionalPCA:
    """The one component of a single series: its own curve, taken about zero for want of a mean."""
    curve = curves.coefficients()[0].astype(float)
    variance = float(curve @ _gram(curves) @ curve)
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
        coefficient_covariance=np.outer(curve, curve),
    )


def _gram(curves: Curves) -> np.ndarray:
    """Integrals of products of the basis functions, leaving out the gaps without samples."""
    basis, scheme = curves.basis, curves._gapped
    if scheme is None:
        return basis.gram
    edges = np.unique(np.r_[scheme.times.clip(*basis.interval), basis.interval])
    if scheme.kind != "run":
        # Knots are not at the samples here, so a step between two samples may hold several.
        edges = np.union1d(edges, np.linspace(*basis.interval, basis.size))
    # Gauss–Legendre quadrature between neighbouring scans, with no weight inside a gap.
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    t, weights = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
    roots = np.where(scheme.in_gap(t), 0, np.sqrt(weights))
    # A trace of the whole interval keeps functions that live only in a gap from being singular.
    gram = 1e-10 * basis.gram
    for block in row_blocks(len(t), BLOCK_ROWS):
        values = basis(t[block]) * roots[block, None]
        gram += values.T @ values
    return gram
