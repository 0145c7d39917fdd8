"""What a group shares: one way of scoring and of smoothing everybody's unshrunk curves.

Shrinkage depends on a person's noise and design, so shrunk curves would differ between groups that
differ in nothing else. Here one linear map serves all people. Whatever it does, equal responses
give equal expected results.
"""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.unshrunk import RidgeFit, Unshrunk


def contrast_curves(unshrunk: Unshrunk, weights: np.ndarray) -> np.ndarray:
    """Return the coefficients (series, functions) of a contrast (conditions,)."""
    coefficients = unshrunk.coefficients.reshape(len(unshrunk.variance), len(weights), -1)
    return weights.astype(np.float32) @ coefficients


def contrast_uncertainty(
    unshrunk: Unshrunk, weights: np.ndarray, basis: ResponseBasis
) -> np.ndarray:
    """Return the covariance (functions, functions) of the error in those, for s² = 1.

    It counts what the design leaves open as well as noise, so it can always be inverted.
    """
    reader = np.kron(weights, np.eye(basis.size))
    return reader @ RidgeFit(unshrunk.gram, basis, unshrunk.sizes).solver @ reader.T


def score_reader(components: np.ndarray, uncertainties: Sequence[np.ndarray]) -> np.ndarray:
    """Return the matrix (k, functions) that scores curves on `components` (k, functions).

    The scores are the generalised least-squares fit of the components, under the people's mean
    error covariance. A plain projection would pass on the large errors of what the design barely
    determines.
    """
    weighted = np.linalg.solve(np.mean(uncertainties, axis=0), components.T).T
    return np.linalg.solve(weighted @ components.T, weighted)


def smoothed_curves(curves: np.ndarray, errors: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Smooth people's curves (people, functions) at one point, as much as their mean needs.

    `errors` (people, functions, functions) are their error covariances, and `shapes` is the common
    Σ. The more people there are, the less the prior matters.
    """
    typical = np.linalg.eigh(shapes)
    sizes = curves @ score_reader(typical.eigenvectors[:, -1:].T, list(errors))[0]
    prior = shapes * np.mean(sizes**2) / typical.eigenvalues[-1]
    # Wiener's filter for the mean of n people, whose error covariance is Σ errors / n².
    return curves @ np.linalg.solve(prior + errors.sum(axis=0) / len(curves) ** 2, prior)
