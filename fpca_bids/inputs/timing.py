"""One explicit time for every BOLD volume, from the sidecars and the header.

Times count from the start of the raw run's first volume. `clocks` corrects a derivative's times by
its raw run, `pet_timing` gives PET its own, and `event_times` puts events on these clocks.
"""

import re
from dataclasses import replace

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.run import Timing
from fpca_bids.inputs.timing_keys import (
    Metadata,
    Notes,
    check_onsets,
    sidecar_number,
    sidecar_numbers,
)

_SHORTEST_TR, _LONGEST_TR = 0.01, 60.0
_TR_TOLERANCE = 1e-3


def _even_step(times: np.ndarray) -> float | None:
    """Return the spacing of evenly spaced times, else None."""
    steps = np.diff(times)
    return float(steps.mean()) if len(steps) and np.ptp(steps) < _TR_TOLERANCE else None


def bold_timing(
    metadata: Metadata,
    n_volumes: int,
    header_tr: float | None,
    acquired_shape: tuple[int, int, int] | None = None,
    header_axis: int | None = None,
) -> tuple[Timing, Notes]:
    """Work out when each BOLD volume was acquired, in seconds, with any warnings.

    `acquired_shape` is the grid of an image whose slices are still as they were acquired, and
    `header_axis` the axis along which its header says that they lie.
    """
    notes: Notes = []
    start = sidecar_number(metadata, "StartTime")
    onsets = sidecar_numbers(metadata, "VolumeTiming")
    step: float | None
    if onsets is None:
        step = _repetition_time(metadata, header_tr, notes)
        onsets = np.arange(n_volumes) * step
    else:
        check_onsets(onsets, "VolumeTiming", n_volumes)
        step = _even_step(onsets)
        stated = sidecar_number(metadata, "RepetitionTime")
        if stated is not None and abs(stated - (step or np.inf)) > _TR_TOLERANCE:
            raise DataError(
                "The sidecars give both RepetitionTime and VolumeTiming, and they disagree.",
                "Remove the one that does not apply.",
            )
        if n_volumes > 1:
            _check_seconds(float(np.diff(onsets).min()), "The shortest step of VolumeTiming")
    timing = Timing(onsets + (start or 0.0), step)
    if str(metadata.get("SliceTimingCorrected")).lower() == "true":
        if start is None:
            notes.append(
                "Slice timing was corrected, but the sidecar has no StartTime, so the first volume "
                "is taken to be at 0 s. Add StartTime if the reference slice was a later one."
            )
    elif acquired_shape:
        timing = _with_slices(timing, metadata, acquired_shape, header_axis, notes)
    return timing, notes


def _check_seconds(step: float, name: str) -> None:
    """Refuse a time between volumes that cannot be in seconds."""
    if not _SHORTEST_TR <= step <= _LONGEST_TR:
        guess = ", which looks like milliseconds" if step > _LONGEST_TR else ""
        raise DataError(
            f"{name} is {step:g}{guess}.",
            f"Give it in seconds, between {_SHORTEST_TR:g} and {_LONGEST_TR:g}.",
        )


def _repetition_time(metadata: Metadata, header_tr: float | None, notes: Notes) -> float:
    """Return the sidecar's repetition time or, with a note, a plausible header's."""
    stated = sidecar_number(metadata, "RepetitionTime")
    if stated is not None:
        _check_seconds(stated, "The sidecar's RepetitionTime")
        if header_tr is not None and abs(header_tr - stated) > _TR_TOLERANCE:
            notes.append(
                f"The header gives a repetition time of {header_tr:g} s and the sidecar "
                f"{stated:g} s. The sidecar's is used."
            )
        return stated
    # Programs that know no repetition time write 1.
    if header_tr is None or header_tr == 1 or not _SHORTEST_TR <= header_tr <= _LONGEST_TR:
        header = "has none" if header_tr is None else f"has {header_tr:g} s, which is not trusted"
        raise DataError(
            f"No sidecar gives a repetition time, and the header {header}.",
            "Add RepetitionTime, in seconds, to the image's JSON sidecar.",
        )
    notes.append(f"No sidecar gives a repetition time, so the header's {header_tr:g} s is used.")
    return round(header_tr, 6)  # The header holds 0.72 as the float32 0.72000003.


def _with_slices(
    timing: Timing,
    metadata: Metadata,
    shape: tuple[int, int, int],
    header_axis: int | None,
    notes: Notes,
) -> Timing:
    """Add each slice's delay from SliceTiming, in the order of the slice index."""
    offsets = sidecar_numbers(metadata, "SliceTiming")
    if offsets is None:
        return timing
    # Reorienting an image can leave its header's slice axis behind, so the count must fit it.
    stated = None if header_axis is None or shape[header_axis] != len(offsets) else header_axis
    default = "k" if stated is None else "ijk"[stated]
    direction = str(metadata.get("SliceEncodingDirection") or default).strip().lower()
    if not re.fullmatch("[ijk]-?", direction):
        raise DataError(
            f"The sidecar's SliceEncodingDirection is {direction!r}.",
            "Write i, j or k, followed by - if SliceTiming starts at the last slice.",
        )
    axis = "ijk".index(direction[0])
    step = np.diff(timing.times).min(initial=timing.repetition_time or np.inf)
    if offsets.min() < 0 or offsets.max() > step + _TR_TOLERANCE:
        raise DataError(
            f"The sidecar's SliceTiming runs from {offsets.min():g} to {offsets.max():g}, "
            f"but volumes are {step:g} s apart.",
            "Give seconds from the start of the volume, not milliseconds or slice numbers.",
        )
    if len(offsets) != shape[axis]:
        notes.append(
            f"SliceTiming has {len(offsets)} entries for {shape[axis]} slices along "
            f"{direction[0]} and is not used: every slice gets its volume's time."
        )
        return timing
    if stated not in (None, axis):
        notes.append(
            f"The header has the slices along {default} and the sidecar along {direction[0]}, "
            "which is used. Check SliceEncodingDirection."
        )
    if 0 < offsets.max() < _SHORTEST_TR:
        notes.append(
            f"SliceTiming ends at {offsets.max():g} s, too soon for a volume, as if it had been "
            "divided by 1,000 once too often. Give it in seconds."
        )
    offsets = offsets[::-1].copy() if direction.endswith("-") else offsets
    return replace(timing, slice_offsets=offsets, slice_axis=axis)
