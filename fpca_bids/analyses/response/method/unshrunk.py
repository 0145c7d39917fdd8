"""Curves as least squares gives them: noisy, but not biased by how noisy a series is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis

# The ridge is a prior under which a typical response has a t² of this size. It is the same for
# quiet and noisy series, and settles only what the design leaves all but open.
WIDE_PRIOR = 3000.0


@dataclass(frozen=True, eq=False)
class Unshrunk:
    """Estimates b̂ ~ N(R b, s² V) of each series' coefficients b.

    R and V are means over series, whose slice times and noise differ a little. Their columns run
    over conditions, and within them over the basis functions.
    """

    conditions: tuple[str, ...]
    coefficients: np.ndarray
    """(series, columns) b̂"""
    variance: np.ndarray
    """(series,) s²; zero for a series that has no data."""
    resolution: np.ndarray
    """(columns, columns) R, which is the identity wherever the design determines the curves."""
    covariance: np.ndarray
    """(columns, columns) V"""
    sizes: np.ndarray
    """(conditions,) the root mean square of the modulations of each condition's events."""

    @cached_property
    def to_cross(self) -> np.ndarray:
        """RᵀV⁺, which turns b̂ into the Xᵀy of a least-squares problem with the same likelihood."""
        return self.resolution.T @ scaled_pinv(self.covariance, 1e-9)

    @cached_property
    def gram(self) -> np.ndarray:
        """RᵀV⁺R, the XᵀX of that problem."""
        gram = self.to_cross @ self.resolution
        return (gram + gram.T) / 2

    def is_estimable(self, weights: np.ndarray) -> bool:
        """Say whether the design determines this contrast (conditions,) of typical responses."""
        step = len(self.gram) // len(weights)
        gram = self.gram[::step, ::step]
        # Scaled so that the conditions' units do not matter.
        left = (weights - gram @ scaled_pinv(gram, 1e-10) @ weights) / np.sqrt(np.diag(gram))
        return bool(np.linalg.norm(left) < 1e-3 * np.linalg.norm(weights / np.sqrt(np.diag(gram))))

    def at(self, rows: np.ndarray) -> "Unshrunk":
        """Keep some of the series."""
        return replace(self, coefficients=self.coefficients[rows], variance=self.variance[rows])

    def standardised(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return b̂ / s for some series: (rows, columns)."""
        error = np.sqrt(self.variance[rows, None])
        return self.coefficients[rows] / np.where(error > 0, error, np.inf)


class RidgeFit:
    """The matrices that give unshrunk curves, for a whitened design with this XᵀX."""

    def __init__(self, gram: np.ndarray, basis: ResponseBasis, sizes: np.ndarray) -> None:
        # The sum of squares that each condition's response has, if it is drawn from the anchor.
        energies = np.diag(gram).reshape(len(sizes), -1) @ basis.variances
        ridge = np.outer(energies, 1 / basis.variances).ravel() / WIDE_PRIOR
        self.solver = np.linalg.inv(gram + np.diag(ridge))
        """b̂ = solver Xᵀy"""
        self.resolution = self.solver @ gram
        self.covariance = self.resolution @ self.solver
        """Of b̂, for noise of unit variance."""
        self.scale = 1 / np.sum(energies / sizes**2)
        """The overall size of that covariance, which goes into s² so that V can be shared."""


def scaled_pinv(matrices: np.ndarray, cutoff: float) -> np.ndarray:
    """Invert symmetric matrices (..., k, k) that may be singular, whatever their columns' units."""
    norms = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    norms = np.where(norms > 0, norms, 1)
    scales = norms[..., :, None] * norms[..., None, :]
    return np.linalg.pinv(matrices / scales, cutoff, hermitian=True) / scales
