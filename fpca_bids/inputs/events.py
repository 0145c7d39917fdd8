"""Reading a run's events, and checking them against its times."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.spelling import look_alikes, whole_number_spellings
from fpca_bids.formats.tables import Table, is_number, listing, read_table
from fpca_bids.inputs import event_times
from fpca_bids.inputs.run import Run, Timing

UNNAMED = "event"
"""The condition of every event in a table without trial types."""

_AMPLITUDE_LOOK_ALIKES = ("amplitude", "weight", "modulator", "parametric_modulation", "pmod")
_TYPE_LOOK_ALIKES = ("condition", "trial_types", "event_type", "stim_type", "type", "value")


@dataclass(frozen=True, eq=False)
class Events:
    """Events in the order of their onsets."""

    onsets: np.ndarray
    """(events,) in seconds, on the clock of the run's times."""
    durations: np.ndarray
    """(events,) in seconds; 0 is an impulse."""
    conditions: np.ndarray
    """(events,) of str."""
    notes: tuple[str, ...] = ()
    path: Path | None = None
    modulation: np.ndarray | None = None
    """(events,) the table's column of that name, if it has one."""

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def names(self) -> tuple[str, ...]:
        """The distinct conditions, sorted."""
        return tuple(sorted(set(self.conditions.tolist())))

    @property
    def amplitudes(self) -> np.ndarray:
        """(events,) the factor on each event's response: its modulation, or 1."""
        return np.ones(len(self)) if self.modulation is None else self.modulation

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
            modulation=None if self.modulation is None else self.modulation[rows],
        )


def run_events(run: Run) -> Events:
    """Read the events of a run that has any, its conditions spelled as in the task's other runs."""
    assert run.events is not None
    events = read_events(run.events, run.timing)
    return replace(events, conditions=_renamed(events.conditions.tolist(), run.respelled))


def read_events(path: Path, timing: Timing | None = None) -> Events:
    """Read an events table. With `timing`, put it on the run's clock and cut it at its end."""
    table = read_table(path, ["onset"])
    notes = list(table.notes) if len(table) else [f"{path.name} lists no events."]
    onsets, durations = table.numbers("onset"), _durations(table)
    conditions = _conditions(table, notes)
    timed, span = ~np.isnan(onsets), event_times.run_span(timing) if timing else None
    if timing:
        ends = onsets + np.nan_to_num(durations)
        doubts = event_times.doubts_on_onsets(onsets[timed], ends[timed], timing)
        zero, clock_notes = event_times.zero_of_onsets(onsets[timed], timing, path.name)
        notes += [*(f"The onsets in {path.name} {doubt}" for doubt in doubts), *clock_notes]
        onsets = onsets + zero
    event_times.refuse_millisecond_onsets(onsets[timed], span, path)
    kept = np.ones(len(table), dtype=bool)
    reasons = {"without an onset": ~timed, "without a trial_type": conditions == ""}
    if span:
        reasons[f"after the run's end at {span[1]:g} s"] = onsets >= span[1]
    for reason, rows in reasons.items():
        if count := np.count_nonzero(rows & kept):
            notes.append(f"Events {reason} are left out: {count} of {len(table)}.")
        kept &= ~rows
    if count := np.count_nonzero(np.isnan(durations) & kept):
        notes.append(f"Events without a duration are taken as impulses: {count} of {len(table)}.")
    durations = np.nan_to_num(durations)
    if span:
        event_times.refuse_millisecond_durations(durations[kept], span, path)
    modulation = _modulation(table, conditions, kept, notes)
    order = np.lexsort((durations, conditions, onsets))
    events = Events(onsets, durations, conditions, (), path, modulation)._take(order[kept[order]])
    return replace(events, notes=(*notes, *_doubts(events, span, path.name)))


def spelling_note(spellings: Sequence[str], place: str) -> str:
    """Word the warning for conditions in `place` that may be one."""
    return (
        f"{place}: the conditions {listing(map(repr, spellings))} differ only in spelling, and "
        "are analysed apart. If they are one condition, spell it one way in trial_type."
    )


def _doubts(events: Events, span: event_times.Span | None, name: str) -> Iterator[str]:
    """Warn of look-alike conditions, repeated rows, and durations that cannot be lengths."""
    yield from (spelling_note(spellings, name) for spellings in look_alikes(events.names))
    rows = zip(events.onsets, events.durations, events.conditions, events.amplitudes, strict=True)
    if repeats := len(events) - len(set(rows)):
        yield f"Rows of {name} repeat an event, and each counts ({repeats}). Remove the repeats."
    for condition in events.names:
        own = events.conditions == condition
        if span:
            for doubt in event_times.doubts_on_durations(
                events.onsets[own], events.durations[own], span
            ):
                yield f"The durations of {condition!r} in {name} {doubt}"


def _modulation(
    table: Table, conditions: np.ndarray, kept: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """Read the amplitudes (rows,) from `modulation`, as nilearn does, with 1 for n/a."""
    name = table.path.name
    if "modulation" not in table:
        notes += [
            f"The column {column!r} of {name} is not used. To scale each event's response by it, "
            "call it modulation."
            for column in _AMPLITUDE_LOOK_ALIKES
            if column in table.columns and len(set(filter(is_number, table.text(column)))) > 1
        ]
        return None
    # A column of words, such as AM and FM, describes the stimulus.
    if not any(map(is_number, table.text("modulation"))):
        return None
    try:
        values = table.numbers("modulation")
    except DataError as fault:
        notes.append(f"The modulation in {name} is not used. {fault.cause} {fault.remedy}")
        return None
    missing = np.isnan(values)
    if count := np.count_nonzero(missing & kept & np.isin(conditions, conditions[~missing])):
        notes.append(
            f"Events in {name} that lack the modulation which others of their condition have "
            f"get the amplitude 1 ({count}). Give them a number."
        )
    values[missing] = 1
    if (values[kept] != 1).any():
        notes.append(
            "The events' modulation column scales each event in a fitted model. Windows and "
            "condition means count all events alike."
        )
    return values


def _renamed(names: Sequence[str], spellings: Mapping[str, str]) -> np.ndarray:
    """Apply `spellings` to condition names, giving (events,) of str."""
    return np.array([spellings.get(name, name) for name in names], dtype=str)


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
        note = f"{table.path.name} gives no trial_type, so every event is called {UNNAMED}."
        if alike := [table.spelling(name) for name in _TYPE_LOOK_ALIKES if name in table]:
            note += f" If the column {alike[0]!r} holds the conditions, call it trial_type."
        notes.append(note)
        names = [UNNAMED] * len(table)
    return _renamed(names, whole_number_spellings(names))
