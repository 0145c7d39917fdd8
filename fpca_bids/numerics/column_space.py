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
    directions: np.ndarray
    """(rank, regressors) right singular vectors of the design with unit columns."""

    def is_estimable(self, contrast: np.ndarray) -> bool:
        """Whether every least-squares solution gives this contrast the same value."""
        scaled = contrast / self.norms
        outside = scaled - scaled @ self.directions.T @ self.directions
        return bool(np.linalg.norm(outside) <= 10 * DEPENDENT * np.linalg.norm(scaled))

    def weights(self, contrasts: np.ndarray) -> np.ndarray:
        """Estimable contrasts (contrasts, regressors) as weights on `basis` (contrasts, rank)."""
        return (contrasts / self.norms) @ self.directions.T / self.singular_values


def column_space(matrix: np.ndarray) -> ColumnSpace:
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    basis, values, directions = np.linalg.svd(matrix / norms, full_matrices=False)
    kept = values > DEPENDENT / 100 * values[0]
    return ColumnSpace(basis[:, kept], norms, values[kept], directions[kept])
