"""What a design matrix can fit, and which contrasts it determines."""

from dataclasses import dataclass

import numpy as np

DEPENDENT = 1e-7
"""A unit column that lies this close to the span of others adds nothing to them."""


@dataclass(frozen=True)
class ColumnSpace:
    """A design as orthonormal columns, which is all that a fit depends on."""

    basis: np.ndarray
    """(times, rank)"""
    norms: np.ndarray
    """(regressors,) lengths of the design's columns, so that their units do not matter."""
    singular_values: np.ndarray
    right_vectors: np.ndarray
    """(rank, regressors) right singular vectors of the design with unit columns."""

    def is_estimable(self, contrast: np.ndarray) -> bool:
        """Tell whether every least-squares solution gives a contrast (regressors,) one value."""
        # That is so if it lies in the row space of the design.
        scaled = contrast / self.norms
        outside = scaled - scaled @ self.right_vectors.T @ self.right_vectors
        return bool(np.linalg.norm(outside) <= 10 * DEPENDENT * np.linalg.norm(scaled))

    def weights(self, contrasts: np.ndarray) -> np.ndarray:
        """Express estimable contrasts (contrasts, regressors) on `basis`, as (contrasts, rank)."""
        # With X / norms = U S Vᵀ, the estimate cᵀβ equals wᵀUᵀy for w = S⁻¹Vᵀ(c / norms).
        return (contrasts / self.norms) @ self.right_vectors.T / self.singular_values


def column_space(matrix: np.ndarray) -> ColumnSpace:
    """Orthonormalise a design (times, regressors) by SVD, dropping dependent directions."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    basis, values, vectors = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = values > DEPENDENT / 100 * values[0]
    return ColumnSpace(basis[:, kept], norms, values[kept], vectors[kept])
