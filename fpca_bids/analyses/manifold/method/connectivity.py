"""Seed connectivity: how closely each point's series follows a region's mean series."""

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import map_blocks

# The largest correlation below 1 in single precision. Its z is 8.66.
LARGEST_CORRELATION = 1 - 2.0**-24
BLOCK_VALUES = 2**18


def seed_connectivity(series: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """Fisher's z (points,) of each row's correlation with the mean of the seed's rows.

    `series` is (points, times) and `seed` is bool (points,). A row that is constant or not finite
    has no correlation: it gives NaN, and is left out of the seed.
    """
    n_points, n_times = series.shape
    seed = np.asarray(seed, dtype=bool)
    if seed.shape != (n_points,):
        raise DataError(
            f"The seed is defined on {seed.size} points, but the data have {n_points}.",
            "Give a seed on the same mesh as the data.",
        )
    if n_times < 3:
        raise DataError(
            f"A correlation needs at least 3 volumes, but {n_times} remain.",
            "Censor fewer volumes, or leave this run out.",
        )
    course = _seed_course(series[seed], n_points)
    correlation = np.empty(n_points)

    def correlate(rows: slice) -> None:
        correlation[rows] = _standardize(series[rows]) @ course

    map_blocks(correlate, n_points, max(1, BLOCK_VALUES // n_times))
    limited = np.clip(correlation, -LARGEST_CORRELATION, LARGEST_CORRELATION)
    return np.arctanh(limited).astype(np.float32)


def average_maps(maps: np.ndarray) -> np.ndarray:
    """The mean (points,) of a person's maps (runs, points), over the runs that have a value."""
    with np.errstate(invalid="ignore"):
        mean = np.nansum(maps, axis=0, dtype=np.float64) / np.sum(~np.isnan(maps), axis=0)
    return mean.astype(np.float32)


def _seed_course(rows: np.ndarray, n_points: int) -> np.ndarray:
    """Average the seed's usable `rows` (seed points, times), to mean 0 and length 1."""
    usable = np.isfinite(_standardize(rows)).all(axis=1)
    if not usable.any():
        raise DataError(
            f"The seed is empty: it covers {len(rows)} of the {n_points} analysed points, "
            "and none with a signal.",
            "Choose a seed region that lies inside the mask.",
        )
    course = _standardize(rows[usable].mean(axis=0, dtype=np.float64, keepdims=True))[0]
    if not np.isfinite(course).all():
        raise DataError("The seed's mean series is constant.", "Choose another seed region.")
    return course


def _standardize(rows: np.ndarray) -> np.ndarray:
    """Give each row mean 0 and length 1. A constant or non-finite row becomes NaN."""
    with np.errstate(invalid="ignore"):
        # Taking the first value away makes a constant row exactly 0.
        centred = np.subtract(rows, rows[:, :1], dtype=np.float64)
        centred -= centred.mean(axis=1, keepdims=True)
        centred /= np.sqrt(np.einsum("ij,ij->i", centred, centred))[:, None]
    return centred
