"""Is there a border inside this patch? A test that smooth noise cannot pass.

One half of the run proposes two sides. The other half compares pairs of points on the same side
with pairs across the border that lie equally far apart, in the same direction. Smooth noise makes
both kinds equally alike; a second signal makes the pairs across the border less so.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from fpca_bids.analyses.regional.method.spatial_noise import Sheet, SpatialNoise

MIN_SIDE = 4
"""The fewest points that a side can have."""
MIN_SCANS = 20
MIN_DROP = 0.03
"""Pairs across a border must correlate less by at least this: real noise is never quite even."""
_MOST_POINTS = 200
_N_CANDIDATES = 3
_N_NEIGHBOURS = 6
_N_STEPS = 10
# How much more a point's neighbours count than its own series when sides are proposed.
_COHESION = 6.0
# Each half both proposes and tests, which ties the two results together. In simulations that
# widened the statistic's spread by up to this factor.
_REUSE = 1.15


@dataclass(frozen=True, eq=False)
class Border:
    """The best division of a patch in two, and the evidence for it."""

    side: np.ndarray
    """(points,) bool."""
    drop: float
    """How much lower the correlation is across the border, on held-out scans."""
    variance: float
    """The drop's sampling variance if there is no border."""

    def p_value(self, usual_drop: float = 0, unevenness: float = 0) -> float:
        """Test the drop. In uneven noise, drops have a mean and a further variance of their own."""
        too_small = self.drop < MIN_DROP or min(self.side.sum(), (~self.side).sum()) < MIN_SIDE
        if too_small or not self.variance:
            return 1.0
        return float(special.ndtr((usual_drop - self.drop) / np.sqrt(self.variance + unevenness)))


def find_border(
    series: np.ndarray, patch: Sheet, noise: SpatialNoise, rng: np.random.Generator
) -> Border | None:
    """Look for a border in a `patch`. None if it, or the run, is too small to tell.

    `series` (all points, times) have mean 0 and length 1.
    """
    if len(patch.rows) < 2 * MIN_SIDE or series.shape[1] < MIN_SCANS:
        return None
    points = np.sort(rng.permutation(len(patch.rows))[:_MOST_POINTS])
    pairs = _Pairs(patch, points, noise)
    sample = series[patch.rows[points]].astype(np.float64)
    # Halves, not odd and even scans, which autocorrelated noise would tie together.
    first, second = (pairs.fit(unit_rows(half)) for half in np.array_split(sample, 2, axis=1))
    results = pairs.drop(first, pairs.best_side(second)), pairs.drop(second, pairs.best_side(first))
    drop, variance = np.mean(results, axis=0)
    side = np.zeros(len(patch.rows), bool)
    if drop >= MIN_DROP and (chosen := pairs.best_side(pairs.fit(sample))).std():
        side = _extend(series[patch.rows], sample, chosen)
        side[points] = chosen
    scans = effective_scans(sample - sample.mean(axis=0))
    return Border(side, float(drop), float(_REUSE**2 * variance / scans))


def unit_rows(values: np.ndarray) -> np.ndarray:
    """Give each row mean 0 and length 1, so that products are correlations. Constant rows get 0."""
    centred = values - values.mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    centred /= np.where(lengths > 0, lengths, 1)[:, None]
    return centred


def effective_scans(series: np.ndarray) -> float:
    """How many independent scans would give as precise a variance of `series` (rows, times)."""
    n_scans = series.shape[1]
    power = np.square(np.abs(np.fft.rfft(unit_rows(series), 2 * n_scans))).mean(axis=0)
    squares = np.fft.irfft(power)[1 : int(2 * np.sqrt(n_scans))] ** 2
    # Bartlett's formula. Each squared autocorrelation exceeds 0 a little by chance alone.
    return n_scans / (1 + 2 * max(squares.sum() - len(squares) / series.size, 0))


@dataclass(frozen=True, eq=False)
class _Fit:
    """Some scans' correlations, against those of one signal in smooth noise."""

    series: np.ndarray
    """(points, times)."""
    expected: np.ndarray
    """(points, points) the correlations that one signal would give."""
    excess: np.ndarray
    """(pairs,) observed less expected; 0 on average in each stratum."""
    spread: np.ndarray
    """(pairs,) 1 - r of each pair's stratum. High correlations vary little."""


class _Pairs:
    """All pairs of some points, sorted into strata that smooth noise cannot tell apart."""

    def __init__(self, patch: Sheet, points: np.ndarray, noise: SpatialNoise) -> None:
        self.n_points = len(points)
        self.first, self.second = self.upper = np.triu_indices(len(points), 1)
        distances = patch.distances(points, points)
        self.noise = noise.correlation(distances)
        near = distances <= np.sort(distances, axis=1)[:, [_N_NEIGHBOURS]]
        np.fill_diagonal(near, False)
        self.nearby = near / near.sum(axis=1, keepdims=True)
        positions = patch.positions[points]
        if patch.axis_scale is not None:
            # One number for each offset on the grid, equal for opposite directions.
            flat = positions.astype(np.int64) @ [1, 2**16, 2**32]
            keys = np.abs(flat[self.first] - flat[self.second])
        else:
            # Points on opposite banks of a sulcus are near in space, but many edges apart.
            edges = csgraph.dijkstra(patch.links, indices=points, unweighted=True)[:, points]
            straight = np.round(10 * np.log(np.maximum(cdist(positions, positions), 0.01)))
            keys = (1000 * np.minimum(edges, 1e6) + straight)[self.upper]
        self.strata = np.unique(keys, return_inverse=True)[1]

    def fit(self, series: np.ndarray) -> _Fit:
        """Fit one signal, whose strength may differ from point to point, to `series`."""
        correlation = series @ series.T
        strength = _strengths(correlation, self.noise)
        rest = np.sqrt(1 - strength**2)
        expected = np.outer(strength, strength) + np.outer(rest, rest) * self.noise
        # The strata take up whatever the model of the noise gets wrong.
        expected += self._square(self._stratum_means(correlation - expected))
        spread = np.maximum(1 - self._stratum_means(correlation), 0.05)
        return _Fit(series, expected, (correlation - expected)[self.upper], spread)

    def best_side(self, fit: _Fit) -> np.ndarray:
        """(points,) bool: the division with the clearest drop."""
        # Two nodes leave blocks of excess within them, and of lack between them.
        excess = self._square(fit.excess / fit.spread)
        deviations = fit.series - fit.series.mean(axis=0)
        leading = self.n_points - _N_CANDIDATES, self.n_points - 1
        loadings = linalg.eigh(deviations @ deviations.T, subset_by_index=leading)[1][:, ::-1]
        sides = np.where(loadings > 0, 1.0, -1.0)
        for _ in range(_N_STEPS):
            # Each point drifts to the side that it has more excess with, and to its neighbours'.
            pull = excess @ sides
            pull = pull / (np.abs(pull).mean(axis=0) + 1e-12)
            sides = (sides + np.sign(pull + _COHESION * self.nearby @ sides)) / 2

        def clarity(side: np.ndarray) -> float:
            """The drop, in proportion to its standard error."""
            weights = self._weights(side, fit.spread)
            size = np.linalg.norm(weights * fit.spread)
            return weights @ fit.excess / size if size else -np.inf

        # The plain loadings stay in the running, for nodes whose points are interleaved.
        return max([*(sides.T > 0), loadings[:, 0] > 0], key=clarity)

    def drop(self, fit: _Fit, side: np.ndarray) -> tuple[float, float]:
        """The drop in correlation across a border, and its variance in one scan without one."""
        weights = self._weights(side, fit.spread)
        # A scan moves the correlation r of x and y by xy - r(x² + y²)/2. So it moves the drop by
        # a quadratic form y'Ay, whose variance is 2 tr(ARAR) for Gaussian y with correlations R.
        form = self._square(weights) / 2
        form -= np.diag((form * fit.expected).sum(axis=1))
        product = form @ fit.expected
        return float(weights @ fit.excess), max(2 * float((product * product.T).sum()), 0)

    def _weights(self, side: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """(pairs,) weights that take the mean within sides less the mean across, by stratum."""
        # 0 and 2 are the two sides, and 1 is across.
        cells = 3 * self.strata + side[self.first] + side[self.second]
        counts = np.bincount(cells, minlength=3 * self.strata.max() + 3).reshape(-1, 3)
        matched, counts = (counts > 0).all(axis=1), np.maximum(counts, 1)
        if not matched.any() or min(side.sum(), (~side).sum()) < MIN_SIDE:
            return np.zeros(len(cells))
        contrast = np.array([0.5, -1, 0.5])
        # Each stratum counts by its precision. High correlations vary little.
        precision = matched / (contrast**2 / counts).sum(axis=1)
        weights = (precision[:, None] * contrast / counts).ravel()[cells] / spread**2
        return weights / weights[weights > 0].sum()

    def _stratum_means(self, correlation: np.ndarray) -> np.ndarray:
        """(pairs,) the mean of a square matrix over each pair's stratum."""
        sums = np.bincount(self.strata, correlation[self.upper])
        return (sums / np.bincount(self.strata))[self.strata]

    def _square(self, values: np.ndarray) -> np.ndarray:
        """Turn a value per pair into a symmetric matrix with zeros on its diagonal."""
        matrix = np.zeros((self.n_points, self.n_points))
        matrix[self.upper] = values
        return matrix + matrix.T


def _strengths(correlation: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Solve r = aa' + ss' × noise, with s² = 1 - a², for each point's signal a (points,)."""
    totals = correlation.mean(axis=1)
    strength = np.zeros(len(totals))
    for _ in range(_N_STEPS):
        rest = np.sqrt(1 - strength**2)
        # What the noise leaves of a row's mean is a × mean(a), and of the grand mean, mean(a)².
        left = totals - rest * (noise @ rest) / len(rest)
        strength = np.clip(left / np.sqrt(max(left.mean(), 0.05)), -0.995, 0.995)
    return strength


def _extend(series: np.ndarray, sample: np.ndarray, side: np.ndarray) -> np.ndarray:
    """(points,) bool: whether each series is more like the sample's `side` than like the rest."""
    means = unit_rows(np.array([sample[side].mean(axis=0), sample[~side].mean(axis=0)]))
    return series @ (means[0] - means[1]) > 0
