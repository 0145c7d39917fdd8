"""Curves small enough for a table's cell, as SVG paths."""

import numpy as np

from fpca_bids.reporting.blocks import Sparkline
from fpca_bids.reporting.wording import number

_FINEST_STEP = 4
_WIDTH, _TOP, _BOTTOM = 1000, 4, 88


def course_sparkline(
    times: np.ndarray,
    values: np.ndarray,
    alt: str,
    expected: np.ndarray | None = None,
    events: np.ndarray | None = None,
) -> Sparkline:
    """A time course in front of the `expected` one, above `events` (n, 2): onsets and durations."""
    x = _WIDTH * (times - times[0]) / (times[-1] - times[0])
    marks = ""
    if events is not None:
        edges = np.interp([events[:, 0], events.sum(axis=1)], times, x).T
        marks = "".join(f"M{a:.0f} 93h{max(b - a, 2):.0f}v7H{a:.0f}z" for a, b in edges)
    reference = "" if expected is None else _path(x, expected)
    first, last = (number(time, ",.0f") for time in times[[0, -1]])
    return Sparkline(_path(x, values), reference, marks, first, f"{last} s", alt)


def spectrum_sparkline(frequencies: np.ndarray, power: np.ndarray, alt: str) -> Sparkline:
    """A power spectrum from 0 Hz to the last of `frequencies`."""
    x = _WIDTH * np.r_[0, frequencies] / frequencies[-1]
    line = _path(x, np.r_[0, power])
    return Sparkline(line, "", "", "0", f"{frequencies[-1]:.2g} Hz", alt, narrow=True)


def _path(x: np.ndarray, values: np.ndarray) -> str:
    """A line that fills the box's height, and breaks where values are NaN."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return ""
    y = _BOTTOM - (_BOTTOM - _TOP) * (values - values[known].min()) / (np.ptp(values[known]) or 1)
    pieces = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return "".join(_piece(x[piece], y[piece]) for piece in pieces if len(piece) > 1)


def _piece(x: np.ndarray, y: np.ndarray) -> str:
    """An unbroken line, in relative steps to keep the page small."""
    n_stretches = max(1, round((x[-1] - x[0]) / _FINEST_STEP))
    if len(x) > 2 * n_stretches:
        # The extremes of each stretch, since skipping points would lose narrow peaks.
        stretches = np.array_split(np.arange(len(x)), n_stretches)
        kept = np.unique([(s[y[s].argmin()], s[y[s].argmax()]) for s in stretches])
        x, y = x[kept], y[kept]
    points = np.column_stack([x, y]).round(1)
    steps = " ".join(f"{dx:.4g} {dy:.4g}" for dx, dy in np.diff(points, axis=0).round(1))
    return f"M{points[0, 0]:g} {points[0, 1]:g}l{steps}"
