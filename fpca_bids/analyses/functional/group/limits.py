"""What keeps runs from being compared, and what could be mistaken for a difference in response."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtr

from fpca_bids.analyses.functional import outputs as saved
from fpca_bids.analyses.functional.group.curves import (
    SharedTime,
    is_aligned,
    needs_rescaling,
    saved_basis,
    saved_gaps,
)
from fpca_bids.config.faults import DataError, Fault
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.cohorts import Cohort
from fpca_bids.grouplevel.comparisons import GroupDesign

# Whole runs share an axis if all cover this much of the longest. Dummy scans differ by less.
_LEAST_OVERLAP = 0.9
_LEAST_COVERED = 0.1
"""Of the shared interval, outside every run's gaps."""
_NOTABLE_DIFFERENCE = 0.02
"""Between groups, as a share of the events' spacing or duration."""
_CENSOR_LESS = "Raise --fd-threshold, or leave such runs out with --participant-label."


def axis_obstacle(records: Sequence[Record], time: SharedTime) -> Fault | None:
    """Say why the runs have no common eigenfunctions, if they have none."""
    lead, first = "There are no common eigenfunctions, because", records[0]
    if _overlap(records, time) <= (0 if is_aligned(first) else _LEAST_OVERLAP):
        remedy = "Leave out the odd runs with --participant-label or --session-label."
        return DataError(
            f"{lead} the runs do not share a time axis: {_spans(records)}.",
            remedy if is_aligned(first) else _how_to_align(first),
        )
    if time.share_covered < _LEAST_COVERED:
        cause = f"{lead} nearly every time is missing from some run. {_most_censored(records)}"
        return DataError(cause, _CENSOR_LESS)
    if len(records) == 1 and first.summary["Points"] == 1:
        return DataError(
            f"{lead} there is only one curve, which the report of sub-{first.subject} shows.",
            "Run the participant level for more subjects into this folder.",
        )
    units = {r.json(saved.DECOMPOSITION).get("UnshrunkUnits"): r.name for r in records}
    if len(kinds := [f"{unit} ({name})" for unit, name in units.items() if unit]) > 1:
        return DataError(
            f"{lead} the curves are in different units: {listing(kinds)}.",
            "Convert the sources to one unit, or run the participant level with "
            f"--standardize {'mean' if first.suffix == 'pet' else 'none'}.",
        )
    return None


def map_obstacle(cohort: Cohort) -> Fault | None:
    """Say why the runs give no score maps, if they do not."""
    space, first = cohort.space_obstacle("fpca"), cohort.records[0]
    if not is_aligned(first):
        also = " They also need images in a template space (--space)." if space else ""
        need = "a shared clock" if first.suffix == "pet" else "a cycle or a window"
        return DataError(
            f"Score maps, their tests and response curves need {need}, and these are "
            "fits of whole runs that are not time-locked.",
            _how_to_align(first) + also,
        )
    if not space and not all(record.has(saved.COEFFICIENTS) for record in cohort.records):
        return DataError(
            "There are no score maps, because the curves had too many basis functions to be saved.",
            "Run the participant level with a smaller --n-basis, such as 40.",
        )
    return space


def _how_to_align(record: Record) -> str:
    """Advise on a shared time axis, as suits the modality."""
    if record.suffix == "pet":
        return (
            "Run the participant level with --kinetics --time-locked, which compares the scans by "
            "the time since the injection."
        )
    return (
        "Run the participant level with --window START END for events, --period SECONDS for a "
        "regular block design, or --time-locked if all runs follow one clock, as in a film."
    )


def _overlap(records: Sequence[Record], time: SharedTime) -> float:
    """Measure the shared interval as a share of the longest run. It is negative without one."""
    longest = max(np.ptp(saved_basis(record).interval) for record in records)
    return float((time.interval[1] - time.interval[0]) / longest)


def _spans(records: Sequence[Record]) -> str:
    """Name the shortest and the longest run, with the times that they cover."""
    starts, ends = np.array([saved_basis(record).interval for record in records]).T
    extremes = np.lexsort((starts, ends - starts))[[0, -1]]
    return " and ".join(f"{records[i].name} spans {starts[i]:g} to {ends[i]:g} s" for i in extremes)


def _most_censored(records: Sequence[Record]) -> str:
    """Name the runs with the most time in gaps."""
    lost = {r.name: sum(end - start for start, end in saved_gaps(r)) for r in records}
    worst = sorted(filter(lost.__getitem__, lost), key=lost.__getitem__, reverse=True)[:3]
    return f"These lack most: {listing(f'{name} ({lost[name]:g} s)' for name in worst)}."


def axis_warnings(records: Sequence[Record], time: SharedTime) -> Iterator[str]:
    """Warn of time that is lost, and of scales that differ between scans."""
    first, (start, end) = records[0], time.interval
    if _overlap(records, time) < _LEAST_OVERLAP:
        yield (
            f"Only the time from {start:g} to {end:g} s, which all runs cover, is analysed: "
            f"{_spans(records)}. To use more, select the longer runs with --participant-label or "
            "--session-label."
        )
    if time.share_covered < _LEAST_OVERLAP:
        yield (
            f"Only {time.share_covered:.0%} of the time axis is analysed, because the rest lies in "
            f"some run's gaps. {_most_censored(records)} {_CENSOR_LESS}"
        )
    if needs_rescaling(records) and not time.rescaled:
        yield (
            f"The runs were divided by means over times that differ: {_spans(records)}. That alone "
            "makes their curves differ in height. Compare runs of equal length, or use region "
            "tables (--average-regions), whose means are taken anew over the shared time."
        )
    units = first.json(saved.DECOMPOSITION)["SignalUnits"]
    if first.summary.get("Kinetics") and len(records) > 1 and "bq" in units.casefold():
        yield (
            f"The curves are in {units}, so differences between scans also reflect the injected "
            "dose and the body's weight. To remove that, run the participant level with "
            "--standardize mean or --reference-region NAME."
        )


def noise_warnings(records: Sequence[Record], has_maps: bool) -> Iterator[str]:
    """Warn where the tested numbers depend on each subject's noise."""
    if not has_maps:
        yield (
            "Only the subjects' shares of variance are tested. They fall as noise rises, so a "
            "difference in them need not be a difference in response."
        )
    elif older := [record.name for record in records if not record.has(saved.UNSHRUNK)]:
        yield (
            "These tests can take a difference in noise for a difference in response, because "
            "noisy curves are scaled down and smoothed more. Results of release 0.1.0 lack the "
            f"curves that avoid this: {listing(older, limit=3)}. Run the participant level again "
            "for them."
        )
    elif records[0].json(saved.DECOMPOSITION)["UnshrunkUnits"] == "Source units":
        yield (
            "The series came without their means, so they are tested in their own units and not "
            "in percent signal change. If each was scaled beforehand, as z-scores are, a noisier "
            "group will seem to respond less."
        )


def event_warnings(cohort: Cohort, design: GroupDesign) -> Iterator[str]:
    """Warn where the compared groups' events differ in spacing or duration.

    A window holds the tails of earlier responses and the starts of later ones, so such groups
    have different curves even if they respond alike.
    """
    # Only windows, and not those of release 0.1.0, know the events of unselected conditions.
    any_kind = all(r.json(saved.DECOMPOSITION).get("EventSpacing") for r in cohort.records)
    timings = [[_event_timing(run, any_kind) for run in runs] for runs in cohort.people.values()]
    by_row = np.array([np.mean(own, axis=0) for own in timings])
    for what, values in zip(("spacing", "duration"), by_row.T, strict=True):
        if not np.isfinite(values).all():
            continue
        for comparison in (*design.comparisons, design.mean):
            groups = design.curve_groups(comparison, values[:, None])
            ranked = sorted(groups, key=lambda name: groups[name].mean())
            low, high = groups[ranked[0]][:, 0], groups[ranked[-1]][:, 0]
            if _differ(low, high):
                yield (
                    f"The {what} of events differs between the compared groups: {low.mean():.3g} s "
                    f"for {ranked[0]} and {high.mean():.3g} s for {ranked[-1]}. That alone makes "
                    "their curves differ, even if they respond alike. --analysis response allows "
                    "for each event's timing."
                )
                break


def _event_timing(record: Record, any_kind: bool) -> tuple[float, float]:
    """Find a run's median time to the next event and median duration, in s. NaN without events.

    The next event is a selected one or, with `any_kind`, one of any condition.
    """
    arrays = record.arrays(saved.ARRAYS)
    steps = np.diff(np.unique(arrays.get("onsets", ())))
    if any_kind:
        steps = np.array([record.json(saved.DECOMPOSITION)["EventSpacing"]])
    if not len(steps):
        return np.nan, np.nan
    return float(np.median(steps)), float(np.median(arrays["durations"]))


def _differ(low: np.ndarray, high: np.ndarray) -> bool:
    """Whether two groups' means differ notably, and by more than jitter explains (Welch's test)."""
    difference, sizes = high.mean() - low.mean(), np.array([len(low), len(high)])
    if difference <= _NOTABLE_DIFFERENCE * high.mean() or sizes.min() < 2:
        return False
    squared_errors = np.array([low.var(ddof=1), high.var(ddof=1)]) / sizes
    if not squared_errors.any():
        return True
    dof = squared_errors.sum() ** 2 / np.sum(squared_errors**2 / (sizes - 1))
    return bool(2 * stdtr(dof, -difference / np.sqrt(squared_errors.sum())) < 0.05)
