"""The times of XCP-D's series, which lack the dummy volumes and perhaps the censored ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.tables import read_table
from fpca_bids.inputs.companions import find_outliers, read_metadata, same_scan
from fpca_bids.inputs.index import File, Index
from fpca_bids.inputs.run import Timing
from fpca_bids.inputs.timing import bold_timing
from fpca_bids.inputs.timing_keys import sidecar_numbers


@dataclass(frozen=True)
class Censoring:
    """Which volumes XCP-D found to have moved too far, and what it did with them."""

    flagged: np.ndarray
    """(volumes after the dummies,) bool."""
    deleted: bool
    """True in the linc mode. The abcd and hbcd modes interpolate them instead."""

    @property
    def stored(self) -> np.ndarray:
        """The indices, counted after the dummies, of the volumes that the file holds."""
        return np.flatnonzero(~self.flagged) if self.deleted else np.arange(len(self.flagged))

    @property
    def interpolated(self) -> tuple[int, ...]:
        """The indices in the file of the volumes that were made up."""
        return () if self.deleted else tuple(np.flatnonzero(self.flagged).tolist())


def find_censoring(image: File, index: Index, n_volumes: int) -> Censoring | None:
    """Read a series' _outliers.tsv, and tell from its `n_volumes` which mode wrote it."""
    outliers = find_outliers(image, index)
    if outliers is None:
        whole = Censoring(np.zeros(n_volumes, dtype=bool), deleted=False)
        return whole if _was_never_censored(image, index) else None
    table = read_table(outliers)
    # With --censor-between, XCP-D removes more than the volumes that moved, and lists all here.
    flagged = table.numbers("denoising" if "denoising" in table else "framewise_displacement") != 0
    n_rows, n_good = len(flagged), np.count_nonzero(~flagged)
    if n_volumes not in (n_rows, n_good):
        raise DataError(
            f"The table has {n_rows} rows, {n_good} of them not censored, but the series has "
            f"{n_volumes} volumes.",
            "Use the table that was written with the series.",
            outliers,
        )
    return Censoring(flagged, deleted=n_volumes < n_rows)


def _was_never_censored(image: File, index: Index) -> bool:
    """Tell whether XCP-D ran with --fd-thresh 0: the image's Sources then name no outliers."""
    denoised = [f for f in same_scan(image, index, ["bold"]) if f.tags.get("desc") == "denoised"]
    sources = str(read_metadata(denoised[0], index).get("Sources")) if denoised else ""
    return "desc-preproc_bold" in sources and "_outliers.tsv" not in sources


def denoised_timing(
    metadata: dict[str, Any],
    n_volumes: int,
    header_tr: float | None,
    censoring: Censoring | None,
    n_acquired: int | None,
) -> tuple[Timing, list[str]]:
    """Give each stored volume its time in the raw run, of `n_acquired` volumes if known."""
    listed = sidecar_numbers(metadata, "VolumeTiming")
    if censoring is None and listed is not None and len(listed) == n_volumes:
        return bold_timing(metadata, n_volumes, header_tr)
    notes = []
    stored = censoring.stored if censoring else np.arange(n_volumes)
    n_rows = len(censoring.flagged) if censoring else n_volumes
    if n_rows > n_volumes:
        notes.append(
            f"{n_rows - n_volumes} censored volumes were deleted; the rest keep their times."
        )
    if censoring is None and n_acquired is None:
        notes.append("No outliers table was found, so no volume is taken to have been deleted.")
    n_dummy = 0 if n_acquired is None else n_acquired - n_rows
    whole, more = bold_timing(metadata, max(n_dummy, 0) + n_rows, header_tr)
    step, start = whole.repetition_time, whole.times[0]
    if step and n_dummy > 0 and listed is None:
        # A StartTime beyond the first volume already counts volumes that were cut.
        n_dummy -= min(n_dummy, max(0, int(start / step + 1e-6)))
    if n_dummy < 0 or (n_dummy and censoring is None):
        remedy = (
            "Put XCP-D's _outliers.tsv beside it. After another program, list each volume's time "
            "in the sidecar's VolumeTiming, in place of RepetitionTime"
        )
        if step and n_dummy > 0:
            first = whole.times[n_dummy]
            remedy += f', or if only the first were cut, write "StartTime": {first:g}'
        raise DataError(
            f"The denoised run covers {n_rows} volumes and the raw one {n_acquired}, and no "
            "table says which were deleted.",
            f"{remedy}.",
        )
    even = (np.diff(stored) == 1).all()
    times = whole.times[n_dummy + stored]
    return Timing(times, whole.repetition_time if even else None), notes + more
