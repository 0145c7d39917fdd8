"""Cubic B-spline and Fourier bases, with their exact Gram and roughness matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from fpca_bids.config.faults import DataError


@dataclass(frozen=True, eq=False)
class BSplines:
    """Cubic B-splines with a knot at each of the increasing `breaks` (seconds).

    With a `period`, the breaks span exactly one period and the functions repeat. Without,
    they continue as straight lines beyond the breaks, which adds no roughness.
    """

    breaks: np.ndarray
    period: float | None = None
    log_time_from: float | None = None
    """Measure roughness on the scale of log time, from this many seconds on: ∫t³f″² for ∫f″².

    A bend then costs the same whether it lasts seconds after a minute, or minutes after an hour.
    Only the penalty changes, so `to_dict` leaves this out.
    """

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return len(self.breaks) + (2 if self.period is None else -1)

    @property
    def interval(self) -> tuple[float, float]:
        """The start and end, in seconds, of the time over which curves are integrated."""
        if self.period is None:
            return float(self.breaks[0]), float(self.breaks[-1])
        return 0.0, self.period

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The value of each function at each time: (len(t), size)."""
        return self.sparse(t).toarray()

    def sparse(self, t: ArrayLike, derivative: int = 0) -> csr_array:
        """The same matrix, or that of a derivative, with only the four functions at each time."""
        t = _as_times(t)
        if self.period is not None:
            t = self.breaks[0] + (t - self.breaks[0]) % self.period
            return self._rows(*self._local(t, derivative))
        inside = np.clip(t, *self.interval)
        functions, values = self._local(inside, derivative)
        if derivative == 0 and (t != inside).any():
            # Beyond the breaks, follow the tangent.
            values += (t - inside)[:, None] * self._local(inside, derivative=1)[1]
        return self._rows(functions, values)

    @property
    def gram(self) -> np.ndarray:
        """The Gram matrix (size, size): integrals of products of the functions."""
        return self.sparse_gram.toarray()

    @property
    def sparse_gram(self) -> csr_array:
        """The Gram matrix with only its seven diagonals."""
        return self._integrate_products(derivative=0)

    @property
    def penalty(self) -> np.ndarray:
        """The roughness matrix (size, size): integrals of products of second derivatives."""
        return self._integrate_products(derivative=2).toarray()

    @property
    def null_space(self) -> np.ndarray:
        """Coefficients of the curves without roughness, the constant first: (size, 1 or 2)."""
        if self.period is not None:
            return np.ones((self.size, 1))
        return np.vander(self.centres - self.centres.mean(), 2, increasing=True)

    @property
    def centres(self) -> np.ndarray:
        """A time (size,) near each function's peak: Greville's points, for stable interpolation."""
        return np.convolve(self._knots[1:-1], np.ones(3) / 3, "valid")[: self.size]

    def roughness(self, coefficients: np.ndarray) -> np.ndarray:
        """Integrals (m, m) of products of the second derivatives of curves C (size, m).

        This equals CᵀPC for the penalty P, which would lose digits on smooth curves.
        """
        functions, values = self._quadrature(derivative=2)
        curvature = np.einsum("qj,qjm->qm", values, coefficients[functions])
        return curvature.T @ curvature

    def to_dict(self) -> dict[str, Any]:
        """Describe the basis for JSON."""
        return {"kind": "bspline", "breaks": self.breaks.tolist(), "period": self.period}

    @property
    def _knots(self) -> np.ndarray:
        """The breaks with three more knots at each end: repeated, or from the next cycle."""
        if self.period is None:
            return np.pad(self.breaks, 3, mode="edge")
        cycle, position = np.divmod(np.arange(-3, self.size + 4), self.size)
        return self.breaks[position] + cycle * self.period

    def _local(self, t: np.ndarray, derivative: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The indices and values (len(t), 4) of the functions that are not zero at each time."""
        functions = np.searchsorted(self.breaks[1:-1], t, side="right")[:, None] + np.arange(4)
        # B-splines four apart never overlap, so four sums of every fourth one hold them all.
        sums = BSpline(self._knots, np.eye(4)[np.arange(len(self._knots) - 4) % 4], 3)
        return functions % self.size, np.take_along_axis(sums(t, derivative), functions % 4, 1)

    def _quadrature(self, derivative: int) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate `_local` at Gauss–Legendre nodes, times the root of their weights.

        Sums of products of these values are exact integrals.
        """
        log_time_from = self.log_time_from if derivative == 2 else None
        nodes, weights = np.polynomial.legendre.leggauss(3 if log_time_from else 4 - derivative)
        # Counting from the first break keeps the nodes precise when times are large.
        shifted = BSplines(self.breaks - self.breaks[0], self.period)
        half = np.diff(shifted.breaks)[:, None] / 2
        t = shifted.breaks[:-1, None] + half * (nodes + 1)
        functions, values = shifted._local(t.ravel(), derivative)
        if log_time_from:
            weights = weights * np.maximum(t + self.breaks[0], log_time_from) ** 3
        return functions, values * np.sqrt(half * weights).reshape(-1, 1)

    def _integrate_products(self, derivative: int) -> csr_array:
        """Integrals (size, size) of products of the functions' derivatives of this order."""
        values = self._rows(*self._quadrature(derivative))
        return csr_array(values.T @ values)

    def _rows(self, functions: np.ndarray, values: np.ndarray) -> csr_array:
        """Lay the output of `_local` out as a matrix (len(t), size)."""
        starts = 4 * np.arange(len(values) + 1)
        return csr_array((values.ravel(), functions.ravel(), starts), (len(values), self.size))


@dataclass(frozen=True)
class Fourier:
    """An odd number of orthonormal functions over one period: 1, sin, cos, sin 2, cos 2…"""

    start: float
    period: float
    size: int

    @property
    def interval(self) -> tuple[float, float]:
        """The start and end of one period, in seconds."""
        return self.start, self.start + self.period

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The value of each function at each time: (len(t), size)."""
        angles = np.outer(_as_times(t) - self.start, self._frequencies[1::2])
        matrix = np.full((len(angles), self.size), np.sqrt(0.5))
        matrix[:, 1::2], matrix[:, 2::2] = np.sin(angles), np.cos(angles)
        return matrix * np.sqrt(2 / self.period)

    @property
    def gram(self) -> np.ndarray:
        """The Gram matrix, which is the identity for orthonormal functions."""
        return np.eye(self.size)

    @property
    def penalty(self) -> np.ndarray:
        """The roughness matrix (size, size). Differentiating a wave twice scales it by ω²."""
        return np.diag(self._frequencies**4)

    @property
    def null_space(self) -> np.ndarray:
        """Coefficients (size, 1) of the constant, the only periodic curve without roughness."""
        return np.eye(self.size, 1)

    def roughness(self, coefficients: np.ndarray) -> np.ndarray:
        """Integrals (m, m) of products of the second derivatives of curves (size, m)."""
        return coefficients.T @ (self._frequencies[:, None] ** 4 * coefficients)

    def to_dict(self) -> dict[str, Any]:
        """Describe the basis for JSON."""
        return {"kind": "fourier", "start": self.start, "period": self.period, "size": self.size}

    @property
    def _frequencies(self) -> np.ndarray:
        """Radians per second of each function."""
        return 2 * np.pi / self.period * ((np.arange(self.size) + 1) // 2)


Basis = BSplines | Fourier


def compact_values(basis: Basis, t: ArrayLike) -> np.ndarray | csr_array:
    """`basis(t)` for use in a product: sparse where it can be, as long runs need."""
    return basis.sparse(t) if isinstance(basis, BSplines) else basis(t)


def compact_gram(basis: Basis) -> np.ndarray | csr_array:
    """`basis.gram` for use in a product, likewise."""
    return basis.sparse_gram if isinstance(basis, BSplines) else basis.gram


def knot_at_each(times: np.ndarray) -> BSplines:
    """B-splines with a knot at each time. A penalised fit is then the natural smoothing spline."""
    times = np.unique(times)
    # Times that differ by rounding alone share a knot.
    least_gap = 1e-4 * (times[-1] - times[0]) / len(times)
    breaks = times[np.diff(times, prepend=-np.inf) > least_gap]
    breaks[-1] = times[-1]
    return BSplines(breaks)


def basis_from_dict(description: dict[str, Any]) -> Basis:
    """Rebuild a basis from its `to_dict`."""
    if description["kind"] == "fourier":
        return Fourier(description["start"], description["period"], description["size"])
    return BSplines(np.array(description["breaks"], dtype=float), description["period"])


def _as_times(t: ArrayLike) -> np.ndarray:
    """Turn one time or several into a vector of floats."""
    t = np.atleast_1d(np.asarray(t, dtype=float))
    if t.ndim != 1:
        raise DataError(
            f"Curves cannot be evaluated at an array of shape {t.shape}.",
            "Give one time or a one-dimensional array of times.",
        )
    return t
