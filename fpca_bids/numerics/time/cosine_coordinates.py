"""How the curves of a long run are stored: as cosines, of which a smooth curve needs few."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from fpca_bids.numerics.time.banded import Banded
from fpca_bids.numerics.time.bases import BSplines
from fpca_bids.numerics.time.easy_splines import Mirrored


class _Operator(LinearOperator):
    """A matrix that is known by its products with other matrices."""

    def _rmatvec(self, vector: np.ndarray) -> np.ndarray:
        # SciPy 1.14 does not derive this from `_rmatmat`.
        return self._rmatmat(vector.reshape(-1, 1))


class CosinesOfCoefficients(_Operator):
    """The matrix (size, size) that turns the cosines of a curve's coefficients into them."""

    def __init__(self, size: int) -> None:
        super().__init__(float, (size, size))

    def _matmat(self, cosines: np.ndarray) -> np.ndarray:
        return Mirrored(len(cosines)).backward(cosines.T).T

    def _rmatmat(self, coefficients: np.ndarray) -> np.ndarray:
        cosines = np.empty(coefficients.T.shape)
        Mirrored(len(coefficients)).forward(np.array(coefficients.T, float, order="C"), cosines)
        return cosines.T


class CosinesOfValues(_Operator):
    """The matrix (size, knots) from cosines of a natural spline's values to its coefficients."""

    def __init__(self, basis: BSplines, step: float | None = None) -> None:
        """`step` is the spacing of the knots, if they are evenly spaced."""
        super().__init__(float, (basis.size, len(basis.breaks)))
        self.step, self._cosines = step, CosinesOfCoefficients(len(basis.breaks))
        values, bends = basis.sparse(basis.breaks), basis.sparse(basis.interval, derivative=2)
        bends = bends * np.median(np.diff(basis.breaks)) ** 2
        # A natural spline does not bend at its ends. In this order the system is tridiagonal.
        rows = [values[:1], bends[:1], values[1:-1], bends[1:], values[-1:]]
        self._system = Banded(sparse.vstack(rows, format="csr"), 1)

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """The coefficients (size, m) of the natural splines through `values` (knots, m)."""
        padded = np.zeros((self.shape[0], values.shape[1]), order="F")
        padded[0], padded[2:-2], padded[-1] = values[0], values[1:-1], values[-1]
        return self._system.solve(padded)

    @property
    def squared_norms(self) -> np.ndarray | None:
        """With even knots, ∫f² (knots,) for each cosine, but for what happens at the two ends."""
        if self.step is None:
            return None
        angles = np.pi * np.arange(self.shape[1]) / self.shape[1]
        angles = np.r_[angles[::2], angles[1::2]]
        # The symbols of the cubic B-splines' Gram matrix, and of their values at the knots.
        gram = np.cos(np.outer(angles, range(4))) @ [2416, 2382, 240, 2] / 5040
        return self.step * gram / ((2 + np.cos(angles)) / 3) ** 2

    def _matmat(self, cosines: np.ndarray) -> np.ndarray:
        return self.interpolate(self._cosines @ cosines)

    def _rmatmat(self, coefficients: np.ndarray) -> np.ndarray:
        padded = self._system.solve(coefficients, transposed=True)
        return self._cosines.T @ np.delete(padded, [1, -2], axis=0)
