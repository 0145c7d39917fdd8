"""Cleaning in time: drift, confounds and scale. All of it works at irregular times."""

from collections.abc import Callable

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import map_blocks

_BLOCK_VALUES = 200_000
_MIN_FREE_DIMENSIONS = 3
# Variation below this share of a series' level is float32 rounding, not signal.
_ROUNDING = 3e-7


def cosine_drift(times: np.ndarray, period: float) -> np.ndarray:
    """Build the high-pass regressors (times, k): cosines slower than `period` s, no constant.

    A period of 0 gives none.
    """
    if period <= 0 or len(times) < 2:
        return np.empty((len(times), 0))
    duration, n_slots = _extent(times)
    # The cosine of order k has the period 2 duration / k.
    slowest = min(int(2 * duration / period + 1e-9), n_slots - 1)
    return _cosines(times, np.arange(1, slowest + 1))


def fast_cosines(times: np.ndarray, frequency: float) -> np.ndarray:
    """Build the low-pass regressors (times, k): cosines from `frequency` Hz up to Nyquist."""
    duration, n_slots = _extent(times)
    return _cosines(times, np.arange(int(2 * duration * frequency + 1e-9) + 1, n_slots))


def _extent(times: np.ndarray) -> tuple[float, int]:
    """Give the run's duration in seconds, and how many scans it would hold without gaps."""
    spacing = float(np.median(np.diff(times)))
    duration = float(times[-1] - times[0]) + spacing
    return duration, round(duration / spacing)


def _cosines(times: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Evaluate the discrete cosine basis at `times`; order k makes k half cycles in the run."""
    duration, _ = _extent(times)
    position = (times - (times[0] + times[-1]) / 2) / duration + 0.5
    return np.cos(np.pi * np.outer(position, orders))


def nuisance_basis(regressors: np.ndarray) -> np.ndarray:
    """Find orthonormal mean-free columns (times, rank) that span `regressors` (times, k).

    Constant and collinear columns add nothing, whatever their units.
    """
    centred = regressors - regressors.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    varying = norms > 1e-12 * np.linalg.norm(regressors, axis=0)
    if not varying.any():
        return np.empty((len(regressors), 0))
    # With unit columns, the singular values show collinearity and not the columns' units.
    columns, singular_values, _ = np.linalg.svd(
        centred[:, varying] / norms[varying], full_matrices=False
    )
    basis = columns[:, singular_values > 1e-8 * singular_values[0]]
    if len(basis) - 1 - basis.shape[1] < _MIN_FREE_DIMENSIONS:
        raise DataError(
            f"The filter and confounds take {basis.shape[1] + 1} of the {len(basis)} degrees of "
            "freedom that the volumes hold, which leaves nothing to analyse.",
            "Use fewer --confounds, a milder filter or a higher --fd-threshold.",
        )
    return basis


def project_out(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Regress a `nuisance_basis` out of (points, times). Each series keeps its mean."""
    # For orthonormal Q, the least-squares residual of y is y - Q Qᵀ y.
    return _by_blocks(values, lambda block, _: block - basis @ (basis.T @ block))


def moments(values: np.ndarray, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and standard deviation over time, (points,) each, of (points, times).

    `weights` (times,) are frame lengths. A deviation that is mere rounding is given as 0.
    """
    n_times = values.shape[1]
    shares = np.full(n_times, 1 / n_times) if weights is None else weights / weights.sum()
    mean, variance = np.empty((2, len(values)))

    def work(rows: slice) -> None:
        """Fill these rows of the mean and the variance."""
        block = values.T[:, rows].astype(np.float64)
        mean[rows] = shares @ block
        block -= mean[rows]
        variance[rows] = shares @ np.square(block, out=block)

    map_blocks(work, len(values), _block_rows(values))
    # With equal weights this is the usual n / (n - 1) of an unbiased variance.
    sd = np.sqrt(variance / (1 - shares @ shares)) if n_times > 1 else variance
    return mean, np.where(sd > _ROUNDING * np.abs(mean), sd, 0)


def rescale(values: np.ndarray, offset: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """Subtract `offset` from each row of (points, times), and divide by `divisor` (points,).

    A row whose divisor is not positive becomes zero.
    """
    gain = np.divide(1, divisor, out=np.zeros_like(divisor), where=divisor > 0)

    def change(block: np.ndarray, rows: slice) -> np.ndarray:
        """Shift and scale a block in place."""
        block -= offset[rows]
        block *= gain[rows]
        return block

    return _by_blocks(values, change)


def scale_proportionally(values: np.ndarray) -> np.ndarray:
    """Divide each image, a column of (points, images), by its mean over the points."""
    means = values.mean(axis=0, dtype=np.float64)
    if not (means > 0).all():
        raise DataError(
            f"{np.count_nonzero(~(means > 0))} of {len(means)} images have no positive mean "
            "inside the mask, so they cannot be scaled by it.",
            "Pass --no-proportional-scaling, or drop empty first frames with --dummy-scans.",
        )
    return values / means.astype(values.dtype)


def _by_blocks(values: np.ndarray, change: Callable[[np.ndarray, slice], np.ndarray]) -> np.ndarray:
    """Apply `change` to float64 copies (times, some points) and their rows."""
    result = np.empty(values.shape, dtype=values.dtype, order="F")

    def work(rows: slice) -> None:
        """Fill these rows of the result."""
        result.T[:, rows] = change(values.T[:, rows].astype(np.float64), rows)

    map_blocks(work, len(values), _block_rows(values))
    return result


def _block_rows(values: np.ndarray) -> int:
    """Give the number of series of (points, times) that fit the cache together."""
    return max(256, _BLOCK_VALUES // values.shape[1])
