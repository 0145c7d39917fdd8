"""Varimax: the orthogonal rotation that makes each column's loadings large or near zero.

Written here because the usual iteration, as in R and scikit-learn, can stop short of the maximum
on the nearly simple maps that brain regions give, and reads every voxel at every step.
"""

from collections.abc import Callable

import numpy as np

from fpca_bids.config.faults import DataError

_TOLERANCE = 1e-11
_MAX_ROUNDS = 200
_STEPS_PER_ROUND = 25
_MAX_TENSOR_COLUMNS = 24
_BLOCK_ROWS = 2048

# For a rotation, three (k, k) covariances over the rotated rows z:
# cov(z_i z_j, z_j²), which is the criterion's gradient, cov(z_i², z_j²) and var(z_i z_j).
_Moments = Callable[[np.ndarray], tuple[np.ndarray, ...]]


def varimax(loadings: np.ndarray, normalize: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Rotate `loadings` (variables, k) to maximise the variance of their squares.

    With `normalize`, rows have unit length during the search (Kaiser's normalisation).
    Rows of zeros are left out of the search. Returns `rotated` (variables, k) and the orthogonal
    `rotation` (k, k), with `rotated = loadings @ rotation`. Columns are not sorted.
    """
    loadings = np.asarray(loadings, dtype=np.float64)
    if loadings.ndim != 2 or not np.isfinite(loadings).all():
        raise DataError(
            "The loadings are not a matrix of finite numbers.",
            "Give a row per variable and a column per component, without missing values.",
        )
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    # Normalising would blow a row of rounding errors up to full weight.
    used = lengths[:, 0] > 1e-12 * lengths.max(initial=0)
    rotation = np.eye(loadings.shape[1])
    if loadings.shape[1] > 1 and used.any():
        rotation = _search(loadings[used] / (lengths[used] if normalize else lengths.max()))
    return loadings @ rotation, rotation


def _search(rows: np.ndarray) -> np.ndarray:
    """Find the rotation (k, k) by R's iteration, with exact turns of single planes between.

    The iteration alone stalls when it starts at a minimum, and swings about the maximum when
    loadings are nearly simple. Two regions of equal size cause both.
    """
    n, k = rows.shape
    moments = _from_tensor(rows) if k <= _MAX_TENSOR_COLUMNS and n > k * k else _from_rows(rows)
    rotation = np.eye(k)
    for _ in range(_MAX_ROUNDS):
        for _ in range(_STEPS_PER_ROUND):
            # The orthogonal matrix nearest to the gradient is UVᵀ of its SVD.
            left, _, right = np.linalg.svd(moments(rotation)[0])
            rotation = rotation @ left @ right
        for _ in range(k // 2):
            turn = _best_turn(*moments(rotation))
            if turn is None:
                return rotation
            rotation = rotation @ turn
    return rotation


def _best_turn(gradient: np.ndarray, squares: np.ndarray, cross: np.ndarray) -> np.ndarray | None:
    """Kaiser's best rotation of the pair of columns that is furthest off; None at a maximum."""
    # Turning columns i and j by θ changes the criterion as slope·sin 4θ + bend·cos 4θ.
    own = np.diag(squares)
    slope = 4 * (gradient.T - gradient)
    bend = own[:, None] + own - 2 * squares - 4 * cross
    np.fill_diagonal(bend, 0)
    distance = np.hypot(slope, np.minimum(bend, 0))
    if distance.max() <= _TOLERANCE * (own.max() + np.abs(cross).max()) + 1e-30:
        return None
    i, j = np.unravel_index(distance.argmax(), distance.shape)
    angle = np.arctan2(slope[i, j], bend[i, j]) / 4
    turn = np.eye(len(own))
    turn[i, i] = turn[j, j] = np.cos(angle)
    turn[j, i], turn[i, j] = np.sin(angle), -np.sin(angle)
    return turn


def _from_rows(rows: np.ndarray) -> _Moments:
    """Make a function that computes the moments of a rotation from all `rows` (n, k)."""

    def moments(rotation: np.ndarray) -> tuple[np.ndarray, ...]:
        rotated = rows @ rotation
        squares = rotated**2
        centred = squares - squares.mean(axis=0)
        cross = squares.T @ squares - (rotated.T @ rotated) ** 2 / len(rows)
        return rotated.T @ (rotated * centred), centred.T @ centred, cross

    return moments


def _from_tensor(rows: np.ndarray) -> _Moments:
    """Sum the fourth moments once, so that a step's cost does not depend on the number of rows."""
    n, k = rows.shape
    first, second = np.triu_indices(k)
    mean = (rows.T @ rows / n)[first, second]
    packed = np.zeros((len(first), len(first)))
    for start in range(0, n, _BLOCK_ROWS):
        block = rows[start : start + _BLOCK_ROWS]
        products = block[:, first] * block[:, second] - mean
        packed += products.T @ products
    position = np.empty((k, k), dtype=int)
    position[first, second] = position[second, first] = np.arange(len(first))
    tensor = packed[position][:, :, position]

    def moments(rotation: np.ndarray) -> tuple[np.ndarray, ...]:
        rotated = tensor
        for _ in range(4):
            rotated = np.tensordot(rotated, rotation, axes=(0, 0))
        return tuple(np.einsum(f"{p}->ij", rotated) for p in ("ijjj", "iijj", "ijij"))

    return moments
