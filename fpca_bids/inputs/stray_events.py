"""Noticing an events file that was meant for a run, but whose name or folder does not fit it."""

from collections.abc import Sequence
from pathlib import Path

from fpca_bids.inputs.companions import acquisition
from fpca_bids.inputs.index import File, Index
from fpca_bids.inputs.participants import loose_label


def stray_event_notes(image: File, used: Path | None, indexes: Sequence[Index]) -> list[str]:
    """Warn of an events file that fits no scan but nearly fits `image`, which has none of its own.

    `used` is the file that applies by inheritance, if any. `indexes` are the image's data set and
    its raw one.
    """
    if used and used.name.startswith("sub-"):
        return []
    scans = [
        acquisition(file)
        for index in indexes
        for file in index.near(image, ["bold", "pet", "timeseries", "tacs"])
        if file.form and acquisition(file) != acquisition(image)
    ]
    for index in indexes:
        for file in index.near(image, ["events"]):
            if (
                file.extension == ".tsv"
                and file.path != used
                and _nearly_fits(file, image)
                and not any(acquisition(file) <= scan for scan in scans)
            ):
                return [_note(file, image, index)]
    return []


def _nearly_fits(events: File, image: File) -> bool:
    """Tell whether the two name the same task, and no entity of theirs plainly differs."""
    theirs, ours = dict(acquisition(events)), dict(acquisition(image))
    return (
        events.folder[:1] == image.folder[:1]
        and events.folder[-1] != "beh"
        and "task" in theirs.keys() & ours.keys()
        and all(loose_label(theirs[key]) == loose_label(ours[key]) for key in theirs.keys() & ours)
    )


def _note(events: File, image: File, index: Index) -> str:
    """Word the warning, with the name under which the file would apply."""
    scan = dict(acquisition(image))
    stem = "_".join(f"{key}-{value}" for key, value in image.entities.items() if key in scan)
    return (
        f"{events.path.relative_to(index.root)} is not used, since its name or folder fits no "
        f"image. If it is this run's, move it to {Path(*image.folder, stem)}_events.tsv."
    )
