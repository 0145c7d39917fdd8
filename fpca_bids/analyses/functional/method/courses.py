"""Describing time courses after the fit: their spectra, and what they follow."""

import numpy as np

from fpca_bids.numerics.correlation import column_correlations
from fpca_bids.numerics.time.time_schemes import Scheme


def fine_grid(interval: tuple[float, float], spacing: float) -> np.ndarray:
    """Even times over `interval`: four to a scan, and never so few that a curve looks angular."""
    return np.linspace(*interval, max(201, round(4 * (interval[1] - interval[0]) / spacing) + 1))


def power_spectra(
    courses: np.ndarray, grid: np.ndarray, scheme: Scheme
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz up to the scans' Nyquist, and the power (k, frequencies) of each course.

    `courses` (k, len(grid)) lie on an even grid, NaN in gaps. A cycle has only its harmonics;
    a window is padded, since it is too short to resolve much.
    """
    courses = np.nan_to_num(courses - np.nanmean(courses[:, :-1], axis=1, keepdims=True))[:, :-1]
    length = courses.shape[1] * (8 if scheme.kind == "window" else 1)
    frequencies = np.fft.rfftfreq(length, grid[1] - grid[0])
    seen = (frequencies > 0) & (frequencies <= max(0.5 / scheme.spacing, frequencies[1]))
    return frequencies[seen], np.abs(np.fft.rfft(courses, length)[:, seen]) ** 2


def correlations(courses: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Pearson's r (k, m) of courses (k, times) with regressors (times, m).

    Times at which either is NaN are left out. A constant gives NaN.
    """
    defined = np.isfinite(courses).all(axis=0) & np.isfinite(regressors).all(axis=1)
    if np.count_nonzero(defined) < 3:
        return np.full((len(courses), regressors.shape[1]), np.nan)
    return column_correlations(courses.T[defined], regressors[defined])


def strongest(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of correlations (k, m), the column furthest from zero and its value."""
    columns = np.nan_to_num(np.abs(table), nan=-1).argmax(axis=1)
    return columns, table[np.arange(len(table)), columns]


def average_on_axis(
    times: np.ndarray, course: np.ndarray, scheme: Scheme, grid: np.ndarray
) -> np.ndarray:
    """A course along the run, averaged over the scheme's cycles or windows: (len(grid),)."""
    starts = np.zeros(1) if scheme.onsets is None else scheme.onsets
    if scheme.period is not None:
        starts = scheme.period * np.arange(times[0] // scheme.period, times[-1] / scheme.period)
    values = np.interp(starts[:, None] + grid, times, course, left=np.nan, right=np.nan)
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def time_to_next(onsets: np.ndarray, all_onsets: np.ndarray) -> np.ndarray:
    """The seconds from each of `onsets` to the next of `all_onsets`, for those that have a next."""
    later = np.unique(all_onsets)
    following = np.searchsorted(later, onsets, side="right")
    has_next = following < len(later)
    return later[following[has_next]] - onsets[has_next]
