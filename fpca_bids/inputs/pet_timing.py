"""The middle and length of each PET frame, in seconds from the injection."""

import re
from contextlib import suppress
from datetime import date, datetime, time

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

FRAME_ROUNDING = 1.0  # Scanners round frame times to whole seconds.
_LONGEST_SCAN = 12 * 3600.0
_BRIEF_NUCLIDES = ("15", "82")  # Oxygen and rubidium, whose scans do last a few minutes.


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
    check_onsets(starts, "FrameTimesStart", n_volumes)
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
    injection = _injection(metadata, notes if n_volumes > 1 else [])
    if str(metadata.get("ImageDecayCorrected")).lower() == "false" and n_volumes > 1:
        notes.append("The frames are not corrected for decay, which will dominate their course.")
    return Timing(starts + lengths / 2 - injection, durations=lengths, time_zero=-injection), notes


def _injection(metadata: Metadata, notes: Notes) -> float:
    """Read InjectionStart, in seconds after TimeZero. Some converters write a time of day."""
    try:
        return sidecar_number(metadata, "InjectionStart") or 0.0
    except DataError as fault:
        stated = metadata["InjectionStart"]
        with suppress(TypeError, ValueError):
            moments = (time.fromisoformat(text) for text in (stated, metadata.get("TimeZero", "")))
            injection, zero = (datetime.combine(date.min, moment) for moment in moments)
            return (injection - zero).total_seconds()
        notes.append(f"{fault.cause} Times count from TimeZero. Give it in seconds after that.")
        return 0.0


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
    overlaps = np.count_nonzero(lengths > room + FRAME_ROUNDING)
    are_ends = np.allclose(lengths[:-1], starts[1:], atol=FRAME_ROUNDING)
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
