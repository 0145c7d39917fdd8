"""Runs over regions: a table's times and regions, or an image to average within an atlas."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.anatomy.atlases import Atlas, read_atlas
from fpca_bids.config.faults import DataError
from fpca_bids.formats.names import parse_name, safe_labels
from fpca_bids.formats.region_tables import Clock, RegionTable
from fpca_bids.inputs.pet_timing import FRAME_ROUNDING
from fpca_bids.inputs.run import Run

_TYPED_ROUNDING = 6.1  # People round them to a tenth of a minute.


def with_frames(metadata: dict[str, Any], table: RegionTable) -> tuple[dict[str, Any], list[str]]:
    """Put a PET table's own frame times in place of its sidecar's, with a note if they differ."""
    starts, ends, lengths = table.clock("start"), table.clock("end"), table.clock("duration")
    if starts is not None and ends is not None:
        lengths = ends - starts
    if starts is None or lengths is None:
        return metadata, []
    own = metadata | {"FrameTimesStart": starts.tolist(), "FrameDuration": lengths.tolist()}
    try:
        stated = np.array(metadata.get("FrameTimesStart"), dtype=float)
    except (TypeError, ValueError):
        return own, []
    if stated.shape != starts.shape or np.allclose(stated, starts, atol=FRAME_ROUNDING):
        return own, []
    if np.allclose(stated, 60 * starts, atol=FRAME_ROUNDING):  # The table counts in minutes.
        return own | {"FrameTimesStart": stated.tolist(), "FrameDuration": [*60 * lengths]}, []
    return own, [
        f"The table's frames start from {starts[0]:g} to {starts[-1]:g} s and the sidecar's from "
        f"{stated[0]:g} to {stated[-1]:g} s. The table's are used."
    ]


def with_regions(run: Run, table: RegionTable) -> Run:
    """Give a run its table's regions, and censor the rows that are n/a throughout."""
    regions, notes = [], [*table.notes]
    for name, values in zip(table.names, table.values, strict=True):
        if _repeats_frame_times(values, run):
            notes.append(f"The column {name!r} holds the frames' times and is no region.")
        else:
            regions.append(name)
    for clock in table.clocks:
        notes += _check_clock(clock, run)
    series = table.values[np.isin(table.names, regions)]
    empty = np.flatnonzero(np.isnan(series).all(axis=0)).tolist()
    if len(empty) == len(run.timing.times):
        raise DataError("Every region is n/a.", "Check how the table was made.")
    censored = tuple(sorted({*run.censored, *empty}))
    return replace(run, regions=tuple(regions), censored=censored, notes=(*run.notes, *notes))


def _repeats_frame_times(values: np.ndarray, run: Run, slack: float = FRAME_ROUNDING) -> bool:
    """Tell whether a column is the PET frames' starts, middles or ends, in seconds or minutes."""
    times, lengths = run.timing.times, run.timing.durations
    if lengths is None or len(times) < 3 or not (np.diff(values) > 0).all():
        return False
    moments = times + np.outer([-0.5, 0, 0.5], lengths)
    return any(np.ptp(moments - unit * values, axis=1).min() < slack for unit in (1, 60))


def _check_clock(clock: Clock, run: Run) -> list[str]:
    """Refuse a BOLD table's time or index column if it contradicts the sidecar's times.

    PET gets a warning instead, since frames have no single time.
    """
    times = run.timing.times
    if clock.role == "duration" or len(times) < 3:
        return []
    if run.suffix == "pet":
        unchecked = clock.role == "index" or run.timing.durations is None
        if unchecked or _repeats_frame_times(clock.values, run, _TYPED_ROUNDING):
            return []
        return [
            f"The column {clock.header!r} does not match the frames' starts, middles or ends, and "
            "is not used. If it is right, mend the sidecar's FrameTimesStart and FrameDuration."
        ]
    steps = np.diff(clock.values)
    # Row numbers may count the rows that remain, but then they tell nothing about time.
    counts_rows = clock.role == "index" and np.allclose(steps, steps[0])
    seconds = np.diff(times) / steps
    unit = float(np.median(seconds))
    spacing = float(np.median(np.diff(times)))
    if not counts_rows and not np.allclose(seconds, unit, rtol=0.2):
        raise DataError(
            f"The steps of the column {clock.header!r} do not match those of the volumes' times, "
            "as if rows had been deleted.",
            "Keep censored volumes as rows of n/a, or list each row's time in the sidecar's "
            "VolumeTiming. If the column is wrong, remove it.",
        )
    if clock.role == "index":
        return []
    # A column called time may also be in milliseconds or minutes, or count volumes.
    unit = float(np.ptp(times) / np.ptp(clock.values))
    if not np.isclose(unit, [1, 0.001, 60, spacing], rtol=0.01).any():
        raise DataError(
            f"The column {clock.header!r} steps by {np.median(steps):g}, but the sidecar has "
            f"volumes {spacing:g} s apart.",
            "Mend RepetitionTime, or remove the column.",
        )
    if abs(clock.values[0] * unit - times[0]) > 1.01 * spacing:
        return [
            f"The column {clock.header!r} starts at {clock.values[0]:g}, but the first row is "
            f"taken to be at {times[0]:g} s. If the column is right, set the sidecar's StartTime."
        ]
    return []


def averaged(run: Run, spec: str | Path) -> Run:
    """Turn an image's run into one over the regions of the atlas that --atlas gives."""
    atlas = read_atlas(spec, run.geometry())
    notes = [*run.notes, *atlas.notes]
    if run.timing.slice_offsets is not None:
        middle = run.timing.times[0] + run.timing.slice_offsets.mean()
        notes.append(
            "Regions span slices that were taken at different times, and get the time of the "
            f"volume's start. For its middle, replace SliceTiming by a StartTime of {middle:.3g} "
            "in the sidecar, or correct slice timing first."
        )
    return replace(
        run,
        form="regions",
        entities=run.entities | {"seg": _atlas_label(spec)},
        timing=replace(run.timing, slice_offsets=None),
        regions=region_names(atlas),
        atlas=spec,
        atlas_files=atlas.sources,
        notes=tuple(notes),
    )


def region_names(atlas: Atlas) -> tuple[str, ...]:
    """Name an atlas's regions in order of number, adding the number to a name that is shared."""
    counts = Counter(atlas.names.values())
    return tuple(
        name if counts[name] == 1 else f"{name} {key}" for key, name in atlas.names.items()
    )


def _atlas_label(spec: str | Path) -> str:
    """Make a BIDS label of an atlas's name, the same for each subject's own file."""
    entities = parse_name(spec)[0]
    name = next((entities[key] for key in ("atlas", "seg", "desc") if key in entities), None)
    if name is None:
        name = "atlas" if "sub" in entities else re.sub(r"_dseg|\..*", "", Path(spec).name)
    return safe_labels([name])[name]
