"""What the tests of nodes find in patches outside the regions: an empirical null.

Real noise differs from place to place, with tissue, vessels and motion, so any patch shows some
border and some signal of its own. A region has to show more than such patches do. In even noise
all the figures here are near 0, and the tests are as their formulas say.
"""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.regional.method.borders import effective_scans, find_border
from fpca_bids.analyses.regional.method.parts import average_part, noise_correlation
from fpca_bids.analyses.regional.method.spatial_noise import SpatialNoise

_N_PATCHES = 30
_SIZES = np.array([16, 50, 150])
# Patches are drawn from at least this many times their own number of points.
_ROOM_OUTSIDE, _ROOM_ANYWHERE = 8, 20
_SEPARATE = 0.3


@dataclass(frozen=True)
class Excess:
    """A statistic's mean in ordinary patches, and its variance beyond sampling error."""

    mean: float = 0.0
    variance: float = 0.0


class Unevenness:
    """Ordinary patches of one sheet, drawn and measured on demand for each size of region."""

    def __init__(
        self, series: np.ndarray, noise: SpatialNoise, labels: np.ndarray, seed: int
    ) -> None:
        """Take `series` (all points, times) of length 1, and the sheet's `labels`, 0 outside."""
        self._series, self._noise, self._labels, self._seed = series, noise, labels, seed
        self._outside = np.flatnonzero(labels == 0)
        self._borders: dict[int, Excess] = {}
        self._signals: dict[int, Excess] = {}

    def of_borders(self, n_points: int) -> Excess:
        """The drop in correlation across the best border in patches of about this size."""
        size = _nearest_size(n_points)
        if size not in self._borders:
            rng = np.random.default_rng([self._seed, size])
            pool, everywhere = self._outside, np.arange(len(self._noise.sheet.rows))
            # Where small regions fill a large mask, the typical one stands for ordinary brain.
            if len(pool) < _ROOM_OUTSIDE * size and len(everywhere) >= _ROOM_ANYWHERE * n_points:
                pool = everywhere
            sheets = map(self._noise.sheet.subset, self._patches(pool, size, rng))
            borders = (find_border(self._series, sheet, self._noise, rng) for sheet in sheets)
            drops = [(border.drop, border.variance) for border in borders if border]
            self._borders[size] = _typical_excess(drops) if pool is everywhere else _excess(drops)
        return self._borders[size]

    def of_signals(self, n_points: int) -> Excess:
        """The log of how much more two patches' means differ than their noise explains."""
        size = _nearest_size(n_points)
        if size not in self._signals:
            rng = np.random.default_rng([self._seed, size])
            patches = self._patches(self._outside, size, rng)
            parts = [average_part(self._series, self._noise, points, rng) for points in patches]
            shared, ratios = noise_correlation(parts), []
            for i, j in np.argwhere(np.triu(shared < _SEPARATE)):
                difference = parts[i].mean - parts[j].mean
                first, second = parts[i].noise_variance, parts[j].noise_variance
                expected = first + second - 2 * shared[i, j] * np.sqrt(first * second)
                # The log of a variance from n scans has a sampling variance of 2 / n.
                sampling = 2 / effective_scans(difference[None])
                ratios.append((np.log(max(difference @ difference / expected, 1e-9)), sampling))
            self._signals[size] = _excess(ratios)
        return self._signals[size]

    def _patches(self, pool: np.ndarray, size: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Draw round patches of up to `size` points from a `pool`, or none if it is too small.

        A patch keeps to one label, as the border between two regions is a real one.
        """
        if len(pool) < _ROOM_OUTSIDE * size:
            return []
        centres = rng.choice(pool, _N_PATCHES, replace=False)
        same = self._labels[centres, None] == self._labels[pool]
        distances = np.where(same, self._noise.sheet.distances(centres, pool), np.inf)
        nearest = np.argpartition(distances, size, axis=1)[:, :size]
        return [np.sort(pool[near[own[near]]]) for near, own in zip(nearest, same, strict=True)]


def _nearest_size(n_points: int) -> int:
    """The size of ordinary patch that is nearest to `n_points` in proportion."""
    return int(_SIZES[np.abs(np.log(_SIZES / n_points)).argmin()])


def _excess(measured: list[tuple[float, float]]) -> Excess:
    """Summarise statistics, each given with its sampling variance."""
    if len(measured) < 2:
        return Excess()
    values, sampling = np.transpose(measured)
    return Excess(values.mean(), max(values.var(ddof=1) - sampling.mean(), 0))


def _typical_excess(measured: list[tuple[float, float]]) -> Excess:
    """Summarise by the median and the half below it, as some patches hold real borders."""
    if len(measured) < 2:
        return Excess()
    values, sampling = np.transpose(measured)
    middle = float(np.median(values))
    lower = values <= middle
    return Excess(middle, max(np.mean((values[lower] - middle) ** 2 - sampling[lower]), 0))
