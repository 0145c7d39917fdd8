"""Matrices that are zero, or as good as zero, away from their diagonal."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import solve_banded

RowMap = Callable[[np.ndarray], np.ndarray]
_REACH, _TILE = 32, 32
_TOLERANCE = 1e-12


class Banded:
    """A square sparse matrix that is zero beyond `reach` diagonals on either side of the main."""

    def __init__(self, matrix: sparse.sparray, reach: int) -> None:
        self.reach = reach
        self._bands, self._transposed = (bands_of(own, reach) for own in (matrix, matrix.T))

    def solve(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve for `columns` (size, m)."""
        bands = self._transposed if transposed else self._bands
        return solve_banded((self.reach, self.reach), bands, columns, check_finite=False)


def bands_of(matrix: sparse.sparray, reach: int) -> np.ndarray:
    """A matrix's diagonals (2·reach + 1, size) in LAPACK's layout, the uppermost first."""
    offsets = range(reach, -reach - 1, -1)
    return np.array([np.pad(matrix.diagonal(k), (max(k, 0), max(-k, 0))) for k in offsets])


def in_tiles(function: RowMap, width: int) -> RowMap:
    """A quicker form of a linear `function` of rows (m, width), if each result is local.

    The inverse of a spline's banded matrix fades within some thirty diagonals, and products with
    small dense tiles of it are many times quicker than solving. A function that reaches further
    is returned as it is.
    """
    # Ones this far apart do not meet in any result, so a few rows reveal the whole matrix.
    period = 2 * _REACH
    responses = function((np.arange(width) % period == np.arange(period)[:, None]).astype(float))
    n_results = responses.shape[1]
    n_tiles = -(-max(n_results, width) // _TILE)
    responses = np.pad(responses, ((0, 0), (0, n_tiles * _TILE - n_results)))
    starts, inputs = _TILE * np.arange(n_tiles)[:, None, None], np.arange(-_REACH, _TILE + _REACH)
    near = np.abs(inputs[:, None] - np.arange(_TILE)) < _REACH
    tiles = near * responses[(starts + inputs[:, None]) % period, starts + np.arange(_TILE)]

    def tiled(rows: np.ndarray) -> np.ndarray:
        padded = np.pad(rows, ((0, 0), (_REACH, n_tiles * _TILE + _REACH - width)))
        windows = sliding_window_view(padded, len(inputs), axis=1)[:, ::_TILE]
        results = np.empty((len(rows), n_tiles, _TILE))
        np.matmul(windows.swapaxes(0, 1), tiles, out=results.swapaxes(0, 1))
        return results.reshape(len(rows), -1)[:, :n_results]

    probe = np.random.default_rng(0).standard_normal((1, width))
    exact = function(probe)
    return (
        tiled if np.abs(tiled(probe) - exact).max() < _TOLERANCE * np.abs(exact).max() else function
    )
