"""Whether a score map comes back when each half of a whole run is decomposed on its own."""

from functools import lru_cache

import numpy as np
from scipy.fft import dct

from fpca_bids.analyses.functional.method.reproducibility.halves import (
    N_LEADING,
    Reproducibility,
    leading_maps,
    unit_columns,
)
from fpca_bids.numerics.blocks import threads_for_matrix
from fpca_bids.numerics.decompositions.components import sum_blocks

_FEWEST_SERIES, _FEWEST_SCANS = 5, 16
_LEAST_THRESHOLD, _LEAST_IF_SLOW, _FEW_SCANS = 0.4, 0.6, 40
"""With few independent scans, the drift filter ties the halves together, and noise repeats better
than in the simulation."""
_TOO_FEW_TO_FAIL = 24
"""Fewer independent scans give each half under three leading maps, which few networks are among."""
_LEAST_CAPTURED = 0.25
"""A map with a smaller share of its variance in the halves' leading maps is marked down."""
_MOST_COLUMNS = 800
_SIMULATED_SIZE = 80
_EXACT_SIZES, _SIZE_STEP = 20, 1.08
_ROWS_AT_ONCE = 512
_N_DRAWS = 60
_STANDARD_DEVIATIONS = 2.75
"""One-sided p = 0.003 if normal. The margin below 5% covers a skewed and approximate null."""


def across_run_halves(values: np.ndarray, scores: np.ndarray, smooth: bool) -> Reproducibility:
    """Project each score map on the leading maps of each half, and correlate the projections.

    values: (series, scans), the cleaned samples. Fitted curves would not do: both halves share
        a series' λ, so the series that happen to be smoothed least would lead in both.
    scores: (series, k), of curves from which the mean curve was not removed.
    smooth: whether noise is shared by neighbours, as in an image. Regions count as independent.
    """
    if len(values) < _FEWEST_SERIES or values.shape[1] < _FEWEST_SCANS:
        return Reproducibility.unknown(scores.shape[1], "run")
    root, n_scans = _standardised(values, scores)
    with threads_for_matrix(n_scans):
        maps = unit_columns(root[:, n_scans:])
        return _judged(root[:, :n_scans], maps, None if smooth else len(values) - 1)


def _judged(data: np.ndarray, maps: np.ndarray, n_regions: int | None) -> Reproducibility:
    """Compare the halves of `data` on unit `maps`. Without `n_regions`, the data are an image."""
    smooth = n_regions is None
    n_series = _independent_series(data) if n_regions is None else n_regions
    n_scans = _independent_scans(data)
    # Ten maps would span most of a small space, and then any map would come back.
    n_maps = int(np.clip(min(n_series / (4 if smooth else 8), n_scans / 8), 1, N_LEADING))
    agreement, thresholds = np.zeros(maps.shape[1]), np.ones(maps.shape[1])
    least = _LEAST_IF_SLOW if n_scans < _FEW_SCANS else _LEAST_THRESHOLD
    while True:
        undecided = agreement <= thresholds
        agreement[undecided] = _agreement(data, maps[:, undecided], n_maps)
        thresholds[undecided] = max(_noise_level(n_series, n_scans, n_maps, smooth), least)
        # Once real components fill the leading maps, a further one needs a further map to show in.
        n_real = np.count_nonzero(agreement > thresholds)
        if not n_maps <= n_real < len(agreement) or n_maps >= min(N_LEADING, n_series // 2):
            return Reproducibility(agreement, thresholds, "run", n_scans < _TOO_FEW_TO_FAIL)
        n_maps += 1


def _agreement(data: np.ndarray, maps: np.ndarray, n_maps: int) -> np.ndarray:
    """The correlation (k,) between the projections of unit `maps` (rows, k) on the two halves."""
    leading = (leading_maps(half, n_maps) for half in np.array_split(data, 2, axis=1))
    first, second = (basis @ (basis.T @ maps) for basis in leading)
    lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    # Two slivers along one strong map would correlate perfectly, whatever the rest looks like.
    return np.sum(first * second, axis=0) / np.maximum(lengths, _LEAST_CAPTURED)


def _standardised(values: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, int]:
    """The data and then the maps, scaled per series and centred over them, and the data's width.

    Unscaled, the noisiest series would come back in both halves. All that follows depends on
    inner products over series alone, so the rows are a square root of their matrix.
    """
    n_series, n_scans = values.shape
    step = -(-n_scans // _MOST_COLUMNS)
    width = n_scans // step

    def terms(rows: slice) -> list[np.ndarray]:
        block = np.empty((rows.stop - rows.start, width + scores.shape[1]))
        data = block[:, :width]
        data[:], block[:, width:] = values[rows, : width * step : step], scores[rows]
        # Adding up neighbouring scans bounds the cost of a long run.
        for start in range(1, step):
            data += values[rows, start : width * step : step]
        data -= data.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.einsum("ij,ij->i", data, data))[:, None]
        block *= 1 / np.where(spread > 0, spread, np.inf)
        return [np.ones(len(block)) @ block, block.T @ block]

    total, products = sum_blocks(terms, n_series, _ROWS_AT_ONCE)
    with threads_for_matrix(width):
        strengths, axes = np.linalg.eigh(products - np.outer(total, total) / n_series)
    return (axes * np.sqrt(strengths.clip(0))).T[-(n_series - 1) :], width


def _independent_series(data: np.ndarray) -> float:
    """How many independent series the noise is worth: tr(Σ)² / tr(Σ²) of its spatial covariance.

    The leading maps are taken out first, since real components would make noise look smoother.
    """
    leading = leading_maps(data, min(N_LEADING, min(data.shape) // 4))
    first, second = np.array_split(data - leading @ (leading.T @ data), 2, axis=1)
    # Scans of different halves are independent, so E(xᵀy)² = tr(Σ²) whatever the autocorrelation.
    crossed = np.sum((first.T @ second) ** 2)
    return max(np.sum(first**2) * np.sum(second**2) / crossed, 2) if crossed > 0 else 2


def _independent_scans(data: np.ndarray) -> float:
    """How many independent scans the run is worth, by the same ratio of its power spectrum."""
    power = np.sum(dct(data, norm="ortho") ** 2, axis=0)
    return max(power.sum() ** 2 / np.sum(power**2), 4) if power.any() else 4


def _noise_level(n_series: float, n_scans: float, n_maps: int, smooth: bool) -> float:
    """What the best component of noise, worth this many series and scans, rarely exceeds."""
    # A smaller copy is quicker, and errs on the safe side: its leading maps span more of it.
    shrink = max(1, min(n_series, n_scans) / _SIMULATED_SIZE)
    n_scans = min(n_scans / shrink, 20 * _SIMULATED_SIZE)
    n_series = min(n_series / shrink, 5 * _SIMULATED_SIZE)
    # Rounding down is safe for the same reason, and lets like runs share a simulation.
    return _simulated_level(_rounded_down(n_series), _rounded_down(n_scans), n_maps, smooth)


def _rounded_down(size: float) -> int:
    """A small size to the nearest whole number, and any other down to a geometric scale."""
    if size <= _EXACT_SIZES:
        return round(size)
    return round(_EXACT_SIZES * _SIZE_STEP ** int(np.log(size / _EXACT_SIZES) / np.log(_SIZE_STEP)))


@lru_cache(maxsize=256)
def _simulated_level(n_series: int, n_scans: int, n_maps: int, smooth: bool) -> float:
    """`_noise_level`, from draws of noise of this very size."""
    spreads = np.ones(n_series)
    if smooth:
        # Noise is drawn along its spatial eigenvectors. Under a Gaussian kernel in three
        # dimensions the j-th eigenvalue is exp(−(j/m)^(2/3)), which is worth 3.76 m series.
        spreads = np.exp(-((3.76 * np.arange(2 * n_series) / n_series) ** (2 / 3)) / 2)

    # The seed is fixed, so the same data always get the same verdicts.
    rng, best = np.random.default_rng(0), np.empty(_N_DRAWS)
    for draw in range(_N_DRAWS):
        noise = spreads[:, None] * rng.standard_normal((len(spreads), n_scans))
        best[draw] = _agreement(noise, leading_maps(noise, N_LEADING), n_maps).max()
    # Fisher's z is near enough to normal that a few draws give a far quantile.
    z = np.arctanh(best.clip(-1 + 1e-9, 1 - 1e-9))
    return float(np.tanh(z.mean() + _STANDARD_DEVIATIONS * z.std(ddof=1)))
