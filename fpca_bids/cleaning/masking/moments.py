"""Statistics of each point over time, gathered while the volumes stream past."""

import numpy as np


class Moments:
    """Each point's running mean and standard deviation over the volumes added so far."""

    def __init__(self, n_points: int) -> None:
        self._count = 0
        self._first, self._sum, self._squares, self._step = np.zeros((4, n_points), np.float32)
        self._last = self._first

    def add(self, volume: np.ndarray) -> None:
        """Take in one volume (n_points,)."""
        # Differences from the first volume are precise in float32, and exactly 0 when constant.
        if not self._count:
            self._first[:] = volume
        self._last = volume
        self._count += 1
        with np.errstate(invalid="ignore", over="ignore"):
            self._sum += np.subtract(volume, self._first, out=self._step)
            self._squares += np.square(self._step, out=self._step)

    def finite(self) -> np.ndarray:
        """(n_points,) bool: finite in every volume."""
        return np.isfinite(self._squares)

    def interrupted(self) -> np.ndarray:
        """(n_points,) bool: has a gap, yet is no background, as its first or last is finite."""
        return ~self.finite() & (np.isfinite(self._first) | np.isfinite(self._last))

    def usable(self) -> np.ndarray:
        """(n_points,) bool: finite and, given more than one volume, not constant."""
        return self.finite() & ((self._squares > 0) | (self._count == 1))

    def mean(self) -> np.ndarray:
        """(n_points,) the mean over time, 0 where a value is not finite."""
        with np.errstate(invalid="ignore"):
            return np.where(self.finite(), self._first + self._sum / self._count, 0)

    def deviation(self) -> np.ndarray:
        """(n_points,) the standard deviation over time, 0 where a value is not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            # Var(x) = E[d²] - E[d]² for d = x - first, since a shift leaves the variance alone.
            variance = self._squares / self._count - np.square(self._sum / self._count)
            return np.sqrt(np.where(self.finite(), variance.clip(0), 0))
