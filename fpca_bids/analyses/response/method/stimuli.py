"""Events as arrays, and their convolution with the response basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.config.faults import DataError


@dataclass(frozen=True, eq=False)
class Stimuli:
    """A run's events. Each array has an entry per event."""

    onsets: np.ndarray
    durations: np.ndarray
    """Seconds. An event without duration is an impulse that weighs as much as one second."""
    labels: np.ndarray
    """The name of each event's condition."""
    amplitudes: np.ndarray
    """What each event's response is multiplied by: its modulation, or 1."""

    @property
    def conditions(self) -> tuple[str, ...]:
        """The distinct labels, sorted."""
        return tuple(sorted(set(self.labels.tolist())))

    def sizes(self, conditions: Sequence[str]) -> np.ndarray:
        """Return the root mean square of each condition's amplitudes: (conditions,)."""
        return np.sqrt([np.mean(self.amplitudes[self.labels == name] ** 2) for name in conditions])

    def regressors(
        self, times: np.ndarray, basis: ResponseBasis, conditions: Sequence[str]
    ) -> np.ndarray:
        """Convolve each function with each condition's events: (times, conditions × functions)."""
        columns = np.array([_position(conditions, name) for name in self.labels.tolist()], int)
        # Each event reaches one stretch of the sorted times. List its scans, event after event.
        order = np.argsort(times, kind="stable")
        firsts = np.searchsorted(times[order], self.onsets, side="right")
        ends = np.searchsorted(times[order], self.onsets + self.durations + basis.length)
        counts = np.where(columns >= 0, np.maximum(ends - firsts, 0), 0)
        events = np.repeat(np.arange(len(counts)), counts)
        scans = order[np.arange(len(events)) + (firsts - np.cumsum(counts) + counts)[events]]
        lags, durations = times[scans] - self.onsets[events], self.durations[events]
        # A boxcar's response is a difference of integrals, so no grid rounds the onsets.
        values, long = np.empty((len(lags), basis.size)), durations > 0
        values[long] = basis.integral(lags[long]) - basis.integral(lags[long] - durations[long])
        values[~long] = basis(lags[~long])
        matrix = np.zeros((len(times), len(conditions), basis.size))
        np.add.at(matrix, (scans, columns[events]), values * self.amplitudes[events, None])
        return matrix.reshape(len(times), -1)

    def responses(
        self,
        coefficients: np.ndarray,
        times: np.ndarray,
        offsets: np.ndarray,
        basis: ResponseBasis,
        conditions: Sequence[str],
    ) -> np.ndarray:
        """Sum the responses with `coefficients` (series, columns) at each series' own times."""
        summed = np.empty((len(coefficients), len(times)))
        for offset in np.unique(offsets):
            rows = offsets == offset
            summed[rows] = coefficients[rows] @ self.regressors(times + offset, basis, conditions).T
        return summed


def as_stimuli(events: Any) -> Stimuli:
    """Check a frame or mapping with `onset`, `duration`, `trial_type` and perhaps `modulation`."""
    remedy = (
        "Give a frame or a mapping with the columns onset and duration, in seconds, and trial_type."
    )
    if not hasattr(events, "keys"):
        raise DataError(f"The events are a {type(events).__name__}, not a table.", remedy)
    if missing := [name for name in ("onset", "duration", "trial_type") if name not in events]:
        raise DataError(f"The events lack the column {' and '.join(missing)}.", remedy)
    onsets = np.atleast_1d(_numbers(events, "onset", None))
    durations = _numbers(events, "duration", onsets.shape)
    if (durations < 0).any():
        raise DataError("An event has a negative duration.", "Give seconds, or 0 for an impulse.")
    amplitudes = np.ones(len(onsets))
    if "modulation" in events:
        amplitudes = _numbers(events, "modulation", onsets.shape)
    labels = _per_event(np.asarray(events["trial_type"], object), "trial_type", onsets.shape)
    if any(label is None or str(label) in ("nan", "<NA>", "n/a", "") for label in labels):
        raise DataError("An event has no trial_type.", "Name its condition, or leave it out.")
    return Stimuli(onsets, durations, labels.astype(str), amplitudes)


def _numbers(events: Any, column: str, shape: tuple[int, ...] | None) -> np.ndarray:
    """Read a column as finite numbers of the given shape."""
    try:
        values = np.asarray(events[column], float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or not np.isfinite(values).all():
        raise DataError(
            f"The events' column {column} holds something other than a number per event.",
            "Correct those events, or leave them out.",
        )
    return values if shape is None else _per_event(values, column, shape)


def _per_event(values: np.ndarray, column: str, shape: tuple[int, ...]) -> np.ndarray:
    """Repeat a single value for all events, and refuse a column of another length."""
    if values.ndim and values.shape != shape:
        raise DataError(
            f"The events have {shape[0]} onsets, but {values.size} values of {column}.",
            "Give one of each per event.",
        )
    return np.broadcast_to(values, shape)


def _position(conditions: Sequence[str], name: str) -> int:
    """Return the index of `name`, or -1 for a condition that is not modelled."""
    return conditions.index(name) if name in conditions else -1
