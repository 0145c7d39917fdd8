"""Varimax: the orthogonal rotation that makes each column's loadings large or near zero.

Written here because the usual iteration, as in R and scikit-learn, can stop short of the maximum
on the nearly simple maps that brain regions give, and reads every voxel at every step.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from fpca_bids.config.faults import DataError

_TOLERANCE = 1e-11
_MAX_ROUNDS = 200
_STEPS_PER_ROUND = 25
_MAX_TENSOR_COLUMNS = 24
_BLOCK_ROWS = 2048
# With many columns, each step reads every row. These slopes, relative to the criterion's
# curvature, end the search and its quicker start in single precision.
_LOOSE_TOLERANCE, _SINGLE_PRECISION_TOLERANCE = 1e-5, 1e-3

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
        search = _search if loadings.shape[1] <= _MAX_TENSOR_COLUMNS else _search_many
        rotation = search(loadings[used] / (lengths[used] if normalize else lengths.max()))
    return loadings @ rotation, rotation


def _search(rows: np.ndarray) -> np.ndarray:
    """Find the rotation (k, k) by R's iteration, with exact turns of single planes between.

    The iteration alone stalls when it starts at a minimum, and swings about the maximum when
    loadings are nearly simple. Two regions of equal size cause both.
    """
    n, k = rows.shape
    moments = _from_tensor(rows) if n > k * k else _from_rows(rows)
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


def _search_many(rows: np.ndarray) -> np.ndarray:
    """Find the rotation (k, k) of many columns by rounds of quasi-Newton steps.

    The criterion is nearly flat among columns of noise, where R's iteration takes thousands of
    steps and this a few hundred.
    """
    rotation = np.eye(rows.shape[1])
    for precision, tolerance in (
        (np.float32, _SINGLE_PRECISION_TOLERANCE),
        (float, _LOOSE_TOLERANCE),
    ):
        data = rows.astype(precision)
        for _ in range(_MAX_ROUNDS):
            moments = [m.astype(float) for m in _from_rows(data)(rotation.astype(precision))]
            turn = _best_turn(*moments, tolerance=tolerance)
            if turn is None:
                break
            climbed = _climb(data, rotation, *_slope_and_bend(*moments))
            # Where there is no slope to follow, as at a minimum, an exact turn leads on.
            if climbed is None and precision is np.float32:
                break
            rotation = rotation @ (turn if climbed is None else climbed)
    return rotation


def _climb(
    rows: np.ndarray, start: np.ndarray, slope: np.ndarray, bend: np.ndarray, size: float
) -> np.ndarray | None:
    """A further rotation (k, k) from one round of L-BFGS; None if it can take no step."""
    n, k = rows.shape
    pairs, identity = np.triu_indices(k, 1), np.eye(k)
    second_moments = (rows.T @ rows).astype(float)
    # Each plane's angle is measured in units of its own curvature, so one step suits them all.
    units = np.maximum(np.hypot(slope, bend)[pairs] / size, 0.01) ** -0.5

    def cayley(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M = (I − A/2)⁻¹ for the antisymmetric A of these angles, and the rotation 2M − I."""
        upper = np.zeros((k, k))
        upper[pairs] = angles * units
        inverse = np.linalg.inv(identity - (upper - upper.T) / 2)
        return inverse, 2 * inverse - identity

    def loss(angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus a quarter of the criterion, and its gradient in the angles."""
        inverse, turn = cayley(angles)
        rotation, cubes = start @ turn, np.zeros((k, k))
        for first in range(0, n, _BLOCK_ROWS // 4):
            block = rows[first : first + _BLOCK_ROWS // 4]
            rotated = block @ rotation.astype(rows.dtype)
            cubes += block.T @ (rotated * rotated * rotated)
        products = rotation.T @ second_moments @ rotation
        gradient = (rotation.T @ cubes - products * np.diag(products) / n) / size
        # The rotation changes by M·dA·M, which carries the gradient over to A.
        in_angles = inverse.T @ turn @ gradient @ inverse.T
        return -np.trace(gradient) / 4, (in_angles.T - in_angles)[pairs] * units

    options = {"maxiter": 40, "maxcor": 20, "maxls": 8, "ftol": 0, "gtol": _LOOSE_TOLERANCE / 10}
    result = minimize(loss, np.zeros(len(units)), jac=True, method="L-BFGS-B", options=options)
    return cayley(result.x)[1] if result.nit else None


def _slope_and_bend(
    gradient: np.ndarray, squares: np.ndarray, cross: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """How the criterion changes in each plane (k, k), and the general size of these numbers.

    Turning columns i and j by θ changes it as slope·sin 4θ + bend·cos 4θ.
    """
    own = np.diag(squares)
    bend = own[:, None] + own - 2 * squares - 4 * cross
    np.fill_diagonal(bend, 0)
    return 4 * (gradient.T - gradient), bend, own.max() + np.abs(cross).max()


def _best_turn(*moments: np.ndarray, tolerance: float = _TOLERANCE) -> np.ndarray | None:
    """Kaiser's best rotation of the pair of columns that is furthest off; None at a maximum."""
    slope, bend, size = _slope_and_bend(*moments)
    distance = np.hypot(slope, np.minimum(bend, 0))
    if distance.max() <= tolerance * size + 1e-30:
        return None
    i, j = np.unravel_index(distance.argmax(), distance.shape)
    angle = np.arctan2(slope[i, j], bend[i, j]) / 4
    turn = np.eye(len(slope))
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
