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

    def eigenfunctions(self, t: ArrayLike) -> np.ndarray:
        """(k, len(t))"""
        return self.coefficients @ self.basis(t).T

    def mean(self, t: ArrayLike) -> np.ndarray:
        """The mean curve: (len(t),)."""
        return self.basis(t) @ self.mean_coefficients

    def covariance(self, t: ArrayLike) -> np.ndarray:
        """The covariance function: (len(t), len(t))."""
        values = self.basis(t)
        return values @ self.coefficient_covariance @ values.T


def max_components(curves: Curves) -> int:
    """The rank that the number of series, the basis and the sampling allow."""
    n_series, rank = curves._coordinates.shape
    return min(n_series - 1, rank)


def functional_pca(curves: Curves, n_components: int) -> FunctionalPCA:
    """The leading principal components of `curves` about their mean curve.

    Signs make the third moment of each component's scores positive, so the strongest series
    score positively. With symmetric scores, the eigenfunction's largest value is positive.
    """
    _check_request(curves, n_components)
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


def _gram(curves: Curves) -> np.ndarray:
    """Integrals of products of the basis functions, leaving out the gaps of a censored run."""
    basis, scheme = curves.basis, curves._gapped
    if scheme is None:
        return basis.gram
    edges = np.unique(np.r_[scheme.times.clip(*basis.interval), basis.interval])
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


def _check_request(curves: Curves, n_components: int) -> None:
    if not isinstance(curves, Curves):
        raise UsageError(
            f"Functional PCA takes curves, not {type(curves).__name__}.",
            "Pass the result of smooth_curves.",
        )
    check_n_components(n_components)
    if n_components > (most := max_components(curves)):
        raise DataError(
            f"These {len(curves.lam)} curves have at most {most} components, not {n_components}.",
            "Ask for fewer components, or use more series or basis functions.",
        )
