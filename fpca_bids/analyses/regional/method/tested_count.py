"""Counting nodes with a stated error rate, in data whose noise is smooth.

Each region is cut into parts: its separate patches, and the sides of any border within them. The
mean series of a set's parts are then tested for how many signals they hold beyond their noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from fpca_bids.analyses.regional.method.borders import (
    effective_scans,
    find_border,
    unit_rows,
)
from fpca_bids.analyses.regional.method.node_count import NodeCount, in_words
from fpca_bids.analyses.regional.method.parts import ALIKE, Part, average_part, noise_correlation
from fpca_bids.analyses.regional.method.spatial_noise import Sheet, SpatialNoise, measure_noise
from fpca_bids.analyses.regional.method.unevenness import Unevenness

# In a set of several patches, this share of the error rate goes to the borders within them.
_BORDER_SHARE = 0.2
_MOST_CUTS = 3


class NodeTests:
    """The tests of one run. Each region is examined once, whatever the number of sets it is in."""

    def __init__(
        self,
        values: np.ndarray,
        sheets: Sequence[Sheet],
        regions: Sequence[np.ndarray],
        labels: np.ndarray,
        nuisance: np.ndarray | None = None,
        alpha: float = 0.05,
        seed: int = 0,
    ) -> None:
        """Measure the noise and cut each of the `regions`, given by its rows, into parts.

        `values` (points, times) are the cleaned series of the whole mask, from which `nuisance`
        (times, regressors) was projected out. `labels` (points,) are 0 outside all regions.
        """
        self._alpha, self._rng = alpha, np.random.default_rng(seed)
        self._series = _without_spikes(values)
        n_removed = 0 if nuisance is None else nuisance.shape[1]
        self._free_share = max(1 - (1 + n_removed) / values.shape[1], 0)
        varies = np.count_nonzero(self._series, axis=1) > 0
        self.noises: list[SpatialNoise] = []
        self._unevenness: dict[SpatialNoise, Unevenness] = {}
        for whole in sheets:
            sheet = whole.subset(np.flatnonzero(varies[whole.rows]))
            if (own := labels[sheet.rows]).any():
                noise = measure_noise(self._series, sheet, own, self._rng)
                self.noises.append(noise)
                self._unevenness[noise] = Unevenness(self._series, noise, own, seed)
        self._parts: list[Part] = []
        self._parts_of: list[range] = []
        self._borders_of: list[list[float]] = []
        for rows in regions:
            start, p_values = len(self._parts), []
            for noise in self.noises:
                points = np.flatnonzero(np.isin(noise.sheet.rows, rows))
                for patch in noise.sheet.patches(points) if len(points) else ():
                    parts, p_value = self._cut(noise, patch, _MOST_CUTS)
                    self._parts += parts
                    p_values.append(p_value)
            self._parts_of.append(range(start, len(self._parts)))
            self._borders_of.append(p_values)
        self._noise_correlation = noise_correlation(self._parts)

    def count(self, regions: Sequence[int]) -> NodeCount:
        """Count the nodes of a set, given by its regions' places in the list of all."""
        parts = [index for region in regions for index in self._parts_of[region]]
        patches = [p_value for region in regions for p_value in self._borders_of[region]]
        borders = [p_value for p_value in patches if not np.isnan(p_value)]
        rate = f"at an error rate of {self._alpha:g}"
        if len(parts) < 2:
            if not borders:
                return NodeCount(1, "One node, by default: too few points or scans for a test.")
            return NodeCount(1, f"One node: smooth noise explains any border within it, {rate}.")
        # A single patch falls into parts only after its border has passed at the full rate.
        border_share = _BORDER_SHARE if len(patches) > 1 else 1
        has_border = any(len(borders) * p <= border_share * self._alpha for p in borders)
        count, signals = self._count_signals(parts)
        source = f"the mean series of its {len(parts)} parts"
        if count > 1:
            reason = f"{source} hold {count} signals that smooth noise does not explain, {rate}"
        elif has_border:
            count = 2
            reason = f"points across a border are less alike than others as far apart, {rate}"
        else:
            reason = f"{source} hold no second signal beyond what smooth noise explains, {rate}"
        return NodeCount(count, f"{in_words(count)}: {reason}.", signals=signals[:count])

    def _count_signals(self, parts: Sequence[int]) -> tuple[int, np.ndarray]:
        """Test how many signals the parts' means hold. Also gives all candidates (k, times)."""
        means = np.array([self._parts[index].mean for index in parts])
        sizes = np.sqrt([self._parts[index].noise_variance for index in parts])
        # Whitened by their noise, the means have eigenvalues near 1 but for those of signals.
        variances, axes = linalg.eigh(self._noise_correlation[np.ix_(parts, parts)])
        whitened = (axes / np.sqrt(np.maximum(variances, 1 - ALIKE))).T @ (means / sizes[:, None])
        _, singular_values, signals = linalg.svd(whitened, full_matrices=False)
        by_size = sorted((self._parts[index] for index in parts), key=lambda part: len(part.points))
        typical = by_size[len(parts) // 2]
        usual = self._unevenness[typical.noise].of_signals(len(typical.points))
        for count in range(1, len(signals)):
            scans = max(self._free_share * effective_scans(signals[count : count + 1]), 1)
            eigenvalue, n_left = singular_values[count] ** 2, len(parts) - count
            # Uneven noise makes a variance less certain, just as fewer scans would.
            uneven = eigenvalue / np.exp(usual.mean), n_left, 2 / (2 / scans + usual.variance)
            p_value = max(
                largest_eigenvalue_p(eigenvalue, n_left, scans), largest_eigenvalue_p(*uneven)
            )
            if p_value > (1 - _BORDER_SHARE) * self._alpha:
                return count, signals
        return len(signals), signals

    def _cut(self, noise: SpatialNoise, points: np.ndarray, cuts: int) -> tuple[list[Part], float]:
        """Halve a patch at its borders, at most `cuts` times over.

        Gives its parts, and its first border's p-value, which is NaN if there was no test.
        """
        patch = noise.sheet.subset(points)
        border = find_border(self._series, patch, noise, self._rng) if cuts else None
        p_value = border.p_value() if border else np.nan
        if border and p_value <= self._alpha:
            usual = self._unevenness[noise].of_borders(len(points))
            p_value = max(p_value, border.p_value(usual.mean, usual.variance))
        if not (border and p_value <= self._alpha):
            return [average_part(self._series, noise, points, self._rng)], p_value
        sides = (points[border.side], points[~border.side])
        return [part for side in sides for part in self._cut(noise, side, cuts - 1)[0]], p_value


def largest_eigenvalue_p(eigenvalue: float, n_series: int, n_scans: float) -> float:
    """The chance that independent series of variance 1 have so large a sample eigenvalue.

    Exact for one series. For more it is the Tracy–Widom law, centred as by Ma (2012), in Chiani's
    (2014) approximation by a gamma distribution.
    """
    if n_scans <= 1:
        return 1.0
    if n_series == 1:
        return float(special.chdtrc(n_scans, eigenvalue * n_scans))
    roots = np.sqrt([n_scans - 0.5, n_series - 0.5])
    standard = (eigenvalue * n_scans - roots.sum() ** 2) / roots.sum() / np.cbrt((1 / roots).sum())
    return float(special.gammaincc(46.446, max(standard + 9.84801, 0) / 0.186054))


def _without_spikes(values: np.ndarray) -> np.ndarray:
    """Unit rows (points, times) in which no scan is larger than the median scan.

    A few scans with motion would otherwise decide every correlation. Scaling whole scans keeps
    the number of signals.
    """
    series = unit_rows(np.array(values, dtype=np.float32, order="C") - values[:, :1])
    sizes = np.sqrt(np.einsum("it,it->t", series, series))
    series /= np.maximum(sizes, max(np.median(sizes), 1e-12))
    return unit_rows(series)
