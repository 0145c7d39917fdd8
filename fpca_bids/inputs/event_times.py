"""Putting events on their run's clock, and noticing times that are not what BIDS asks for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.pet_timing import FRAME_ROUNDING
from fpca_bids.inputs.run import Timing

Span = tuple[float, float]

_LONGEST_SESSION = 10 * 3600.0
# A scan that was cut short leaves events some run lengths beyond its end; milliseconds, hundreds.
_FAR_BEYOND = 50
_RESPONSE_LENGTH = 30.0


def run_span(timing: Timing) -> Span | None:
    """Return the run's start and end in seconds; None for one image without a duration."""
    times = timing.times
    if timing.durations is not None:
        return times[0] - timing.durations[0] / 2, times[-1] + timing.durations[-1] / 2
    if len(times) < 2:
        return None
    return times[0], times[-1] + (timing.repetition_time or np.diff(times).min())


def zero_of_onsets(onsets: np.ndarray, timing: Timing, name: str) -> tuple[float, list[str]]:
    """Find the moment, among the run's times, from which the onsets in the file `name` count.

    For BOLD it is 0. For PET, BIDS counts onsets from the first frame but frames from TimeZero,
    and people follow either rule. The first frame wins unless more events fit the other.
    """
    span = run_span(timing)
    if timing.durations is None or span is None:
        return 0.0, []
    (start, end), delay = span, span[0] - timing.time_zero
    if abs(delay) < FRAME_ROUNDING:
        return timing.time_zero, []
    by_frame, by_zero = (
        np.count_nonzero((start <= onsets + zero) & (onsets + zero < end))
        for zero in (start, timing.time_zero)
    )
    cause = f"The first frame starts {delay:g} s after TimeZero. The onsets in {name} are counted"
    if by_zero > by_frame:
        return timing.time_zero, [
            f"{cause} from TimeZero, since more of them then fall within the scan. If they count "
            f"from the first frame, add {delay:g} to each and remove those after the scan."
        ]
    note = (
        f"{cause} from the first frame, as BIDS asks. If they count from TimeZero, subtract "
        f"{delay:g} from each."
    )
    return start, [note] if 2 * by_zero > by_frame else []


def refuse_millisecond_onsets(onsets: np.ndarray, span: Span | None, path: Path) -> None:
    """Refuse onsets that lie so far beyond the run that they cannot be seconds."""
    if not len(onsets):
        return
    if span is None:
        suspect = np.ptp(onsets) > _LONGEST_SESSION
    else:
        start, end = span
        late = np.mean(onsets >= end)
        suspect = late == 1 or (late >= 0.5 and onsets.max() - start > _FAR_BEYOND * (end - start))
        if suspect and not 5 * (end - start) < onsets.max() - start < 2000 * (end - start):
            raise DataError(
                f"The onsets run from {onsets.min():g} to {onsets.max():g}, but the run ends at "
                f"{end:g} s.",
                "Give them in seconds from the first volume.",
                path,
            )
    if suspect:
        raise DataError(
            f"The onsets reach {onsets.max():g}, so they seem to be in milliseconds.",
            "Give onsets and durations in seconds from the first volume.",
            path,
        )


def refuse_millisecond_durations(durations: np.ndarray, span: Span, path: Path) -> None:
    """Refuse a table in which most events outlast the whole run."""
    if len(durations) > 2 and np.median(durations) > span[1] - span[0]:
        raise DataError(
            f"Most events last longer than the run's {span[1] - span[0]:g} s, so their durations "
            "seem to be in milliseconds.",
            "Give onsets and durations in seconds.",
            path,
        )


def doubts_on_onsets(onsets: np.ndarray, ends: np.ndarray, timing: Timing) -> Iterator[str]:
    """Say where onsets (events,), as written, fit the run better in another unit or clock.

    Each doubt completes the sentence "The onsets in FILE ...".
    """
    span = run_span(timing)
    if span is None or not len(onsets):
        return
    (start, end), last, step = span, onsets.max(), timing.repetition_time
    if timing.durations is not None:
        start, end = 0.0, end - timing.time_zero
    if np.mean(ends < start - _RESPONSE_LENGTH) >= 0.5:
        yield (
            f"mostly lie long before the first volume, at {start:g} s. Check that they, and the "
            "sidecar's StartTime, are in seconds and on one clock."
        )
        return
    cause = f"reach {last:g} in a run that ends at {end:g} s, so they may count"
    remedy = "not seconds. If so, multiply onsets and durations by"
    if 0.3 * end <= 60 * last <= end and ends.max() < end / 50 and (len(onsets) > 1 or not step):
        yield f"{cause} minutes, {remedy} 60."
    elif step and len(onsets) > 2 and 0.7 * end <= step * last <= end:
        # Read as volumes they would fill the run. As seconds they overshoot it, or leave its
        # end far emptier than any pause between events.
        whole = not (onsets % 1).any()
        pause = max(60.0, 2 * np.diff(np.sort(onsets)).max())
        short = step >= (1.5 if whole else 2) and end - ends.max() > pause
        if short or (whole and np.mean(onsets >= end) > 0.15):
            yield f"{cause} volumes, {remedy} {step:g}."


def doubts_on_durations(onsets: np.ndarray, durations: np.ndarray, span: Span) -> Iterator[str]:
    """Say where one condition's durations (events,), in order of onset, cannot be lengths.

    Each doubt completes the sentence "The durations of CONDITION ...".
    """
    gaps, typical = np.diff(np.unique(onsets)), np.median(durations)
    lengths = durations - onsets
    if len(gaps) > 1 and (lengths > 0).all() and (lengths[:-1] <= np.diff(onsets)).all():
        if (durations[:-1] > np.diff(onsets)).any():
            yield "look like the events' end times. If so, subtract each onset from its duration."
    elif typical >= 50 and typical > min(
        1.5 * np.median(gaps) if len(gaps) else np.inf, 3 * np.ptp(span)
    ):
        yield (
            f"are about {typical:g}, which outlasts the following events or the run. If they are "
            "milliseconds, divide them by 1,000."
        )
