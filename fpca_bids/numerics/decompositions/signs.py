"""A rule that fixes the arbitrary sign of a component."""

import numpy as np


def cube_signs(loadings: np.ndarray) -> np.ndarray:
    """Choose ±1 per column of `loadings` (rows, k), to make its large entries positive.

    The sum of the cubes decides.
    """
    return np.where((loadings * loadings * loadings).sum(axis=0) < 0, -1.0, 1.0)
