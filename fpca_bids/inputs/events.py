"""Reading a run's events, and checking them against its times."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.tables import Table, listing, read_table
from fpca_bids.inputs.run import Timing

UNNAMED = "event"
"""The condition of every event in a table without trial types."""

_LONGEST_SESSION = 10 * 3600.0
# A scan that was cut short leaves events some run lengths beyond its end; milliseconds, hundreds.
_FAR_BEYOND = 50


@dataclass(frozen=True, eq=False)
class Events:
    """Events in the order of their onsets."""

    onsets: np.ndarray
    """(events,) in seconds."""
    durations: np.ndarray
    """(events,) in seconds; 0 is an impulse."""
    conditions: np.ndarray
    """(events,) of str."""
    notes: tuple[str, ...] = ()
    path: Path | None = None

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def names(self) -> tuple[str, ...]:
        """The distinct conditions, sorted."""
        return tuple(sorted(set(self.conditions.tolist())))

    def select(self, names: Iterable[str]) -> Self:
        """Keep the events of the named conditions, all of which must occur."""
        names = list(names)
        if unknown := [name for name in names if name not in self.names]:
            raise DataError(
                f"The run has no events of the condition {listing(map(repr, unknown))}.",
                f"Its conditions are: {listing(map(repr, self.names), limit=30)}.",
                self.path,
            )
        return self._take(np.array([name in names for name in self.conditions], dtype=bool))

    def _take(self, rows: np.ndarray) -> Self:
        """Keep the events that `rows`, indices or a boolean mask, picks."""
        return replace(
            self,
            onsets=self.onsets[rows],
            durations=self.durations[rows],
            conditions=self.conditions[rows],
        )


def read_events(path: Path, timing: Timing | None = None) -> Events:
    """Read an events table. With `timing`, events after the run's end are left out."""
    table = read_table(path, ["onset"])
    notes = list(table.notes) if len(table) else [f"{path.name} lists no events."]
    onsets, durations, conditions = (
        table.numbers("onset"),
        _durations(table),
        _conditions(table, notes),
    )
    kept = np.ones(len(table), dtype=bool)
    reasons = {"without an onset": np.isnan(onsets), "without a trial_type": conditions == ""}
    span = _span(timing) if timing else None
    _refuse_millisecond_onsets(onsets[~np.isnan(onsets)], span, path)
    if span:
        reasons[f"after the run's end at {span[1]:g} s"] = onsets >= span[1]
    for reason, rows in reasons.items():
        if count := np.count_nonzero(rows & kept):
            notes.append(f"Events {reason} are left out: {count} of {len(table)}.")
        kept &= ~rows
    if count := np.count_nonzero(np.isnan(durations) & kept):
        notes.append(f"Events without a duration are taken as impulses: {count} of {len(table)}.")
    durations = np.nan_to_num(durations)
    if span and kept.sum() > 2 and np.median(durations[kept]) > span[1] - span[0]:
        raise DataError(
            f"Most events last longer than the run's {span[1] - span[0]:g} s, so their durations "
            "seem to be in milliseconds.",
            "Give onsets and durations in seconds.",
            path,
        )
    order = np.lexsort((durations, conditions, onsets))
    return Events(onsets, durations, conditions, tuple(notes), path)._take(order[kept[order]])


def _durations(table: Table) -> np.ndarray:
    """Read the durations in seconds, NaN where there is none."""
    if "duration" not in table:
        return np.full(len(table), np.nan)
    durations = table.numbers("duration")
    for row in np.flatnonzero(durations < 0):
        raise DataError(
            f"Line {table.lines[row]} has the negative duration {durations[row]:g}.",
            "Give its length in seconds, 0 for an impulse, or n/a.",
            table.path,
        )
    return durations


def _conditions(table: Table, notes: list[str]) -> np.ndarray:
    """Read the trial types, with "" for n/a. `null` and `NA` name real conditions."""
    cells = table.text("trial_type") if "trial_type" in table else ()
    names = ["" if cell.lower() == "n/a" else cell for cell in cells]
    if len(table) and not any(names):
        notes.append(f"{table.path.name} gives no trial_type, so every event is called {UNNAMED}.")
        names = [UNNAMED] * len(table)
    return np.array(names, dtype=str)


def _span(timing: Timing) -> tuple[float, float] | None:
    """Return the run's start and end in seconds; None for one image without a duration."""
    times = timing.times
    if timing.durations is not None:
        return times[0] - timing.durations[0] / 2, times[-1] + timing.durations[-1] / 2
    if len(times) < 2:
        return None
    return times[0], times[-1] + (timing.repetition_time or np.diff(times).min())


def _refuse_millisecond_onsets(
    onsets: np.ndarray, span: tuple[float, float] | None, path: Path
) -> None:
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
