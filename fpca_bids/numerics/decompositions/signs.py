"""A component's sign is arbitrary, so a rule has to fix it."""

import numpy as np


def cube_signs(loadings: np.ndarray) -> np.ndarray:
    """−1 for each column whose cubes sum below zero, else 1: the large loadings become positive."""
    return np.where((loadings * loadings * loadings).sum(axis=0) < 0, -1.0, 1.0)
