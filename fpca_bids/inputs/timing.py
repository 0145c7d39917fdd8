"""One explicit time for every volume, from the sidecars and the header.

BOLD times count from the start of the raw run's first volume, and PET times from the injection.
`clocks` corrects a derivative's times by its raw run; `event_times` puts events on these clocks.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.run import Timing

TIMING_KEYS = (
    "RepetitionTime",
    "VolumeTiming",
    "StartTime",
    "SliceTiming",
    "SliceEncodingDirection",
    "SliceTimingCorrected",
    "FrameTimesStart",
    "FrameDuration",
    "FrameAcquisitionDuration",
    "AcquisitionDuration",
    "EchoTime",
    "InjectionStart",
)
_SHORTEST_TR, _LONGEST_TR = 0.01, 60.0
_TR_TOLERANCE = 1e-3
_FRAME_ROUNDING = 1.0  # Scanners round frame times to whole seconds.
_LONGEST_SCAN = 12 * 3600.0
_BRIEF_NUCLIDES = ("15", "82")  # Oxygen and rubidium, whose scans do last a few minutes.
_DECIMAL_COMMA = re.compile(r"\s*-?\d+,\d{1,2}\s*")

Metadata = dict[str, Any]
Notes = list[str]


def sidecar_numbers(metadata: Metadata, *keys: str) -> np.ndarray | None:
    """Read the number or numbers of the first of `keys` that is given, as (n,), even in quotes."""
    key = next((key for key in keys if metadata.get(key) not in (None, "n/a", "", [])), None)
    if key is None:
        return None
    value = metadata[key]
    items = value if isinstance(value, list) else [value]
    try:
        numbers = np.array([_to_float(item) for item in items])
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise DataError(
            f"The sidecar's {key} is {str(value)[:60]!r}.", "Give it in seconds, as plain numbers."
        )
    return numbers


def _to_float(item: Any) -> float:
    """Convert one JSON value, allowing a decimal comma. True and false give NaN."""
    if isinstance(item, str) and _DECIMAL_COMMA.fullmatch(item):
        item = item.replace(",", ".")
    return np.nan if isinstance(item, bool) else float(item)


def sidecar_number(metadata: Metadata, key: str) -> float | None:
    """Read a key that holds one number, or None if it is absent."""
    numbers = sidecar_numbers(metadata, key)
    if numbers is not None and len(numbers) > 1:
        raise DataError(f"The sidecar's {key} is a list.", "Give one number, in seconds.")
    return None if numbers is None else float(numbers[0])


def _check_onsets(onsets: np.ndarray, key: str, n_volumes: int) -> None:
    """Require one increasing time for each volume."""
    if len(onsets) != n_volumes:
        raise DataError(
            f"The sidecar's {key} has {len(onsets)} entries, but the image has "
            f"{n_volumes} volumes.",
            "Give one time for each volume.",
        )
    if (np.diff(onsets) <= 0).any():
        raise DataError(f"The sidecar's {key} does not increase.", "List the volumes in order.")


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
        _check_onsets(onsets, "VolumeTiming", n_volumes)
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


def pet_timing(metadata: Metadata, n_volumes: int) -> tuple[Timing, Notes]:
    """Work out each PET frame's middle, from the injection, and length. One frame needs neither."""
    # The later names are those of early PETPrep.
    starts = sidecar_numbers(metadata, "FrameTimesStart", "VolumeTiming")
    lengths = sidecar_numbers(
        metadata, "FrameDuration", "FrameAcquisitionDuration", "AcquisitionDuration"
    )
    notes: Notes = []
    if n_volumes == 1 and (starts is None or lengths is None or len(starts) > 1):
        return Timing(np.zeros(1)), notes
    if starts is None or lengths is None:
        raise DataError(
            f"The image has {n_volumes} frames, but no sidecar gives their times.",
            "Add FrameTimesStart and FrameDuration, in seconds, to its JSON sidecar.",
        )
    _check_onsets(starts, "FrameTimesStart", n_volumes)
    if len(lengths) not in (1, n_volumes) or (lengths <= 0).any():
        raise DataError(
            f"The sidecar's FrameDuration has {np.count_nonzero(lengths > 0)} positive entries, "
            f"but the image has {n_volumes} frames.",
            "Give the length of each frame, in seconds.",
        )
    lengths = np.broadcast_to(lengths, n_volumes)
    if n_volumes > 1:
        starts, lengths = _frames_in_seconds(starts, lengths, metadata, notes)
    lengths = _without_overlaps(starts, lengths, notes)
    injection = 0.0
    with suppress(DataError):  # Some converters write a time of day here.
        injection = sidecar_number(metadata, "InjectionStart") or 0.0
    if metadata.get("ImageDecayCorrected") is False and n_volumes > 1:
        notes.append("The frames are not corrected for decay, which will dominate their course.")
    return Timing(starts + lengths / 2 - injection, durations=lengths, time_zero=-injection), notes


def _frames_in_seconds(
    starts: np.ndarray, lengths: np.ndarray, metadata: Metadata, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Convert frame starts and lengths that can only be milliseconds, and warn of minutes."""
    converted = []
    if lengths.min() >= 1000 and lengths.sum() > _LONGEST_SCAN:
        lengths = lengths / 1000
        converted.append("FrameDuration")
    # Frames abut, so this is 1 when starts and lengths share a unit.
    ratio = np.median(np.diff(starts) / lengths[:-1])
    if np.isclose(ratio, 1000, rtol=0.05):
        starts, ratio = starts / 1000, ratio / 1000
        converted.append("FrameTimesStart")
    if converted:
        notes.append(
            f"The sidecar's {' and '.join(converted)} must be in milliseconds, and are read as "
            "such. BIDS asks for seconds."
        )
    total = np.ptp(starts) + lengths[-1]
    nuclide = re.sub(r"\D", "", str(metadata.get("TracerRadionuclide")))
    brief = nuclide not in _BRIEF_NUCLIDES and (nuclide or lengths.min() <= 1)
    if np.isclose(ratio, (60, 1 / 60), rtol=0.05).any() or (
        brief and len(starts) > 3 and total <= 180
    ):
        notes.append(
            f"The {len(starts)} frames span {total:g} s and the longest lasts {lengths.max():g} s, "
            "so FrameTimesStart or FrameDuration may be in minutes. If so, multiply by 60."
        )
    return starts, lengths


def _without_overlaps(starts: np.ndarray, lengths: np.ndarray, notes: Notes) -> np.ndarray:
    """Cut frame lengths (frames,) so that each frame ends before the next starts."""
    room = np.append(np.diff(starts), np.inf)
    overlaps = np.count_nonzero(lengths > room + _FRAME_ROUNDING)
    are_ends = np.allclose(lengths[:-1], starts[1:], atol=_FRAME_ROUNDING)
    if overlaps and are_ends and (lengths > starts).all():
        notes.append(
            f"{overlaps} frames overlap the next. FrameDuration seems to hold the frames' end "
            "times and is read as such; check the sidecar."
        )
        lengths = lengths - starts
    elif overlaps:
        notes.append(
            f"{overlaps} frames overlap the next, and are taken to end where it starts; "
            "check FrameDuration."
        )
    return np.minimum(lengths, room)
