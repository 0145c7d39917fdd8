"""Bringing a preprocessed BOLD run back onto the clock of the raw run, which its events use.

Zero is the start of the raw image's first volume. A program that cuts volumes or corrects slice
times moves the first volume away from zero, and should say so in StartTime. Not all do.
"""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import Fault
from fpca_bids.formats.images import read_header
from fpca_bids.formats.limits import MAX_JSON_BYTES
from fpca_bids.formats.tables import read_table
from fpca_bids.formats.text import read_text
from fpca_bids.inputs import companions
from fpca_bids.inputs.index import File, Index
from fpca_bids.inputs.roots import read_description
from fpca_bids.inputs.run import Timing
from fpca_bids.inputs.timing_keys import Metadata, Notes, sidecar_number, sidecar_numbers

_FIRST_TO_STATE_SLICE_TIME = (20, 2, 4)
_DISCARDED = "NumberOfVolumesDiscardedByUser"
_CONFIRMED = "StartsWithRawRun"
"""Our own key. BIDS has none to say that volumes were cut only at the end."""


def on_events_clock(
    timing: Timing,
    metadata: Metadata,
    image: File,
    index: Index,
    raw: Index | None,
    events: Path | None,
    denoised: bool,
) -> tuple[Timing, Notes]:
    """Shift a derivative's times by what its raw run reveals, and warn of what stays in doubt.

    `image` lies in `index` and has the sidecars `metadata`. Without events no clock matters.
    A `denoised` run's cuts are accounted for by XCP-D's own table.
    """
    if raw is None or events is None:
        return timing, []
    notes: Notes = []
    scans = (file for file in companions.same_scan(image, raw, ["bold"]) if file.form)
    source = next(scans, image)
    # The raw image is only a witness: it may be broken, or not fetched.
    with suppress(Fault):
        acquired = companions.read_metadata(source, raw)
        shift = _unstated_slice_time(metadata, acquired, index.root, notes)
        timing = replace(timing, times=timing.times + shift)
        _compare_repetition_times(timing, acquired, notes)
        if source is not image and not denoised:
            n_acquired = read_header([source.path]).n_volumes
            if n_acquired != len(timing.times) and _has_raw_onsets(events, image, raw):
                shift = _unstated_cut(timing, metadata, acquired, n_acquired, notes)
                timing = replace(timing, times=timing.times + shift)
    return timing, notes


def header_start_doubts(timing: Timing, metadata: Metadata, header_start: float) -> Notes:
    """Warn of a start, in seconds, that only the header gives, as AFNI's 3dTshift leaves it."""
    step = timing.repetition_time or np.inf
    if "StartTime" in metadata or not 0.01 < header_start - timing.times[0] < 100 * step:
        return []
    return [
        f"The header has the first volume at {header_start:g} s, but no sidecar does, so it is "
        f'taken to be at {timing.times[0]:g} s. Write "StartTime": {header_start:g} in the sidecar '
        f'if the header is right, and otherwise "StartTime": 0.'
    ]


def _has_raw_onsets(events: Path, image: File, raw: Index) -> bool:
    """Tell whether `events` are the raw run's, or a copy. Others were written for the image."""
    original = companions.find_events(image, raw)
    if original is None or original == events:
        return original == events
    ours, theirs = (read_table(path, ["onset"]).numbers("onset") for path in (events, original))
    return np.array_equal(ours, theirs, equal_nan=True)


def _unstated_slice_time(metadata: Metadata, acquired: Metadata, root: Path, notes: Notes) -> float:
    """Return the seconds by which an old fMRIPrep moved the slices without saying so."""
    slice_times = sidecar_numbers(acquired, "SliceTiming")
    if slice_times is None or {"StartTime", "SliceTimingCorrected"} & metadata.keys():
        return 0.0
    version = _fmriprep_version(root)
    # AFNI's 3dTshift moves every slice to the mean of the slice times.
    middle = round(float(np.mean(slice_times)), 3)
    if not version or version >= _FIRST_TO_STATE_SLICE_TIME or middle > 60:
        return 0.0
    # fMRIPrep's own methods text tells whether it ran with --ignore slicetiming.
    with suppress(Fault):
        methods, _ = read_text(root / "logs" / "CITATION.md", MAX_JSON_BYTES)
        if "fMRIPrep" in methods and "XCP" not in methods:
            return middle if "3dTshift" in methods else 0.0
    notes.append(
        f"fMRIPrep {'.'.join(map(str, version))} corrects slice timing without saying so, so the "
        f"first volume is taken to be at {middle:g} s. In the derivative's sidecar, confirm it "
        f'with "StartTime": {middle:g} or, after --ignore slicetiming, write "StartTime": 0.'
    )
    return middle


def _fmriprep_version(root: Path) -> tuple[int, ...]:
    """Read fMRIPrep's version from a data set's description; () if it is not named there."""
    description = read_description(root)
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    for maker in makers if isinstance(makers, list) else [makers]:
        if isinstance(maker, dict) and str(maker.get("Name")).lower() == "fmriprep":
            found = re.match(r"v?([1-9]\d*)\.(\d+)\.(\d+)", str(maker.get("Version")))
            return tuple(map(int, found.groups())) if found else ()
    return ()


def _compare_repetition_times(timing: Timing, acquired: Metadata, notes: Notes) -> None:
    """Warn where the derivative and the raw run disagree on the time between volumes."""
    step, stated = timing.repetition_time, sidecar_number(acquired, "RepetitionTime")
    if step and stated and abs(step - stated) > 1e-3:
        notes.append(
            f"The repetition time is {step:g} s in the derivative, which is used, but {stated:g} s "
            "in the raw data set. Mend RepetitionTime in the sidecar that is wrong."
        )


def _unstated_cut(
    timing: Timing, metadata: Metadata, acquired: Metadata, n_acquired: int, notes: Notes
) -> float:
    """Return the seconds cut from the run's start if a sidecar tells, else warn of the cut."""
    n_volumes, step = len(timing.times), timing.repetition_time
    # Slice-time correction moves the first volume by less than a step, and a stated cut by more.
    if metadata.get(_CONFIRMED) is True or step is None or abs(timing.times[0]) >= step:
        return 0.0
    cut = n_acquired - n_volumes
    before, after = (sidecar_number(keys, _DISCARDED) or 0 for keys in (acquired, metadata))
    if cut > 0 and after != before and cut in (after, after - before):
        return cut * step
    notes.append(
        f"The image has {n_volumes} volumes and the raw run, whose onsets are used, has "
        f"{n_acquired}. Both are taken to start with the same volume. If they differ at the start, "
        f'write "StartTime": {timing.times[0] + cut * step:g} in the image\'s sidecar; if at the '
        f'end, write "{_CONFIRMED}": true.'
    )
    return 0.0
