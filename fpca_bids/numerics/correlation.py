"""Pearson's correlation between two sets of columns."""

import numpy as np

# What is left of a centred column, as a share of its length, when only rounding is left.
_ROUNDING = 1e-10


def column_correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Correlate the columns of (rows, j) and (rows, k), as (j, k). A constant column gives NaN."""
    return np.clip(_unit_columns(first).T @ _unit_columns(second), -1, 1)


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Centre each column and scale it to length 1, so that dot products are correlations."""
    centred = matrix - matrix.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > _ROUNDING * np.linalg.norm(matrix, axis=0), norms, np.nan)
