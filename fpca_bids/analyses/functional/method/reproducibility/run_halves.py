"""Whether a score map comes back when each half of a whole run is decomposed on its own."""

import numpy as np
from scipy.fft import dct

from fpca_bids.analyses.functional.method.reproducibility.halves import (
    N_LEADING,
    Reproducibility,
    leading_maps,
    unit_columns,
)
from fpca_bids.numerics.blocks import row_blocks

_FEWEST_SERIES, _FEWEST_SCANS = 5, 16
_LEAST_THRESHOLD = 0.5
_LEAST_CAPTURED = 0.25
"""A map with a smaller share of its variance in the halves' leading maps is marked down."""
_MOST_COLUMNS = 800
_SIMULATED_SIZE = 80
_ROWS_AT_ONCE = 2048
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
    data, maps = _standardised(values, scores)
    n_series = _independent_series(data) if smooth else len(values) - 1
    n_scans = _independent_scans(data)
    # Ten maps would span most of a small space, and then any map would come back.
    n_maps = int(np.clip(min(n_series / (4 if smooth else 8), n_scans / 8), 1, N_LEADING))
    agreement, thresholds = np.zeros(scores.shape[1]), np.ones(scores.shape[1])
    while True:
        undecided = agreement <= thresholds
        agreement[undecided] = _agreement(data, maps[:, undecided], n_maps)
        thresholds[undecided] = max(
            _noise_level(n_series, n_scans, n_maps, smooth), _LEAST_THRESHOLD
        )
        # Once real components fill the leading maps, a further one needs a further map to show in.
        n_real = np.count_nonzero(agreement > thresholds)
        if not n_maps <= n_real < len(agreement) or n_maps >= min(N_LEADING, n_series // 2):
            return Reproducibility(agreement, thresholds, "run")
        n_maps += 1


def _agreement(data: np.ndarray, maps: np.ndarray, n_maps: int) -> np.ndarray:
    """The correlation (k,) between the projections of unit `maps` (rows, k) on the two halves."""
    leading = (leading_maps(half, n_maps) for half in np.array_split(data, 2, axis=1))
    first, second = (basis @ (basis.T @ maps) for basis in leading)
    lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    # Two slivers along one strong map would correlate perfectly, whatever the rest looks like.
    return np.sum(first * second, axis=0) / np.maximum(lengths, _LEAST_CAPTURED)


def _standardised(values: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data (rows, columns) and unit maps (rows, k), scaled per series and centred over them.

    Unscaled, the noisiest series would come back in both halves. All that follows depends on
    inner products over series alone, so the rows are a square root of their matrix.
    """
    n_series, n_scans = values.shape
    step = -(-n_scans // _MOST_COLUMNS)
    width = n_scans // step + scores.shape[1]
    total, products = np.zeros(width), np.zeros((width, width))
    for rows in row_blocks(n_series, _ROWS_AT_ONCE):
        # Averaging neighbouring scans bounds the cost of a long run.
        block = values[rows, : n_scans - n_scans % step].astype(float)
        block = block.reshape(len(block), -1, step).mean(axis=2)
        block -= block.mean(axis=1, keepdims=True)
        spread = block.std(axis=1, keepdims=True)
        block = np.hstack([block, scores[rows]]) / np.where(spread > 0, spread, np.inf)
        total += block.sum(axis=0)
        products += block.T @ block
    strengths, axes = np.linalg.eigh(products - np.outer(total, total) / n_series)
    root = (axes * np.sqrt(strengths.clip(0))).T[-(n_series - 1) :]
    return root[:, : n_scans // step], unit_columns(root[:, n_scans // step :])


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
    spreads = np.ones(round(n_series))
    if smooth:
        # Noise is drawn along its spatial eigenvectors. Under a Gaussian kernel in three
        # dimensions the j-th eigenvalue is exp(−(j/m)^(2/3)), which is worth 3.76 m series.
        spreads = np.exp(-((3.76 * np.arange(round(2 * n_series)) / n_series) ** (2 / 3)) / 2)

    # The seed is fixed, so the same data always get the same verdicts.
    rng, best = np.random.default_rng(0), np.empty(_N_DRAWS)
    for draw in range(_N_DRAWS):
        noise = spreads[:, None] * rng.standard_normal((len(spreads), round(n_scans)))
        best[draw] = _agreement(noise, leading_maps(noise, N_LEADING), n_maps).max()
    # Fisher's z is near enough to normal that a few draws give a far quantile.
    z = np.arctanh(best.clip(-1 + 1e-9, 1 - 1e-9))
    return float(np.tanh(z.mean() + _STANDARD_DEVIATIONS * z.std(ddof=1)))
