"""Which volumes of a BOLD run show a condition, given that the response comes late."""

import numpy as np

DELAY = 5.0
"""Seconds from an event to the peak of its response."""
RESPONSE_SPAN = (2.0, 10.0)
"""A response rises this long after its event starts, and has faded this long after it ends."""
_ROUNDING = 1e-6


def responding(
    times: np.ndarray, onsets: np.ndarray, durations: np.ndarray, spacing: float
) -> np.ndarray:
    """Mark the `times` (s, any shape) that fall in one of the events, moved by `DELAY`.

    An event shorter than the volumes' `spacing` gets the one volume nearest to its peak.
    """
    lengths = np.maximum(durations, spacing)
    starts = onsets + DELAY + (durations - lengths) / 2
    return _within(times, starts, starts + lengths)


def resting(times: np.ndarray, onsets: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Mark the `times` (s, any shape) that are clear of the responses to all the events."""
    rise, fade = RESPONSE_SPAN
    return ~_within(times, onsets + rise, onsets + durations + fade)


def _within(times: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Mark the `times` inside any half-open interval: more have begun than have ended."""
    begun, ended = (np.searchsorted(np.sort(edges), times + _ROUNDING) for edges in (starts, ends))
    return begun > ended
