"""Reading the runs' saved curves, on the time that all of them cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.functional import outputs as saved
from fpca_bids.analyses.functional.method.common_eigenfunctions import (
    RunCovariance,
    mean_weights,
    shared_interval,
)
from fpca_bids.derivatives.records import Record
from fpca_bids.numerics.time.bases import Basis, BSplines, basis_from_dict
from fpca_bids.numerics.time.time_schemes import whole_run

Gaps = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class SharedTime:
    """The part of the time axis that every run covers. Times are in seconds."""

    interval: tuple[float, float]
    gaps: Gaps | None
    """Stretches that some run lacks. None for whole runs without a shared clock."""
    rescaled: bool
    """Whether curves that were divided by a mean over time are divided anew, over `interval`.

    The mean of a longer PET scan is lower, so its ratios would otherwise all be higher.
    """

    def in_gap(self, times: np.ndarray) -> np.ndarray:
        """Mark the `times` that lie inside a gap."""
        starts, ends = np.reshape(self.gaps or (), (-1, 2)).T
        return ((times[:, None] > starts) & (times[:, None] < ends)).any(axis=1)

    @property
    def share_covered(self) -> float:
        """The share of the interval that lies outside all gaps."""
        return 1 - float(self.in_gap(np.linspace(*self.interval, 2001)).mean())

    def rescale(self, record: Record, coefficients: np.ndarray) -> np.ndarray:
        """Put a run's coefficients (points, basis) on the scale of the shared interval."""
        if not self.rescaled:
            return coefficients
        divisors = coefficients
        if record.settings.get("reference_region"):
            saved_curves = record.maps(saved.COEFFICIENTS, record.domain("fpca"))
            divisors = saved_curves[_reference_rows(record)].mean(axis=0, keepdims=True)
        means = divisors @ mean_weights(saved_basis(record), self.interval)[:, None]
        return np.divide(coefficients, means, out=np.zeros(coefficients.shape), where=means > 0)

    def covariance(self, record: Record) -> RunCovariance:
        """Read the mean and covariance function of a run's curves."""
        basis, gaps = saved_basis(record), saved_gaps(record) if self.gaps is None else self.gaps
        if self.rescaled:
            own = self.rescale(record, record.maps(saved.COEFFICIENTS, record.domain("fpca")))
            return RunCovariance(basis, np.cov(own.T, bias=True), gaps, own.mean(axis=0))
        arrays = record.arrays(saved.ARRAYS)
        matrix = arrays["coefficient_covariance"]
        if not record.json(saved.DECOMPOSITION).get("Centred", True):
            # A single series: what was saved is its outer product, and it has no variance.
            matrix = np.zeros_like(matrix)
        mean = arrays.get("covariance_mean", arrays["coefficient_mean"])
        return RunCovariance(covariance_basis(record), matrix, gaps, mean)


def find_shared_time(records: Sequence[Record]) -> SharedTime:
    """Find the interval that the runs share, and the gaps in it."""
    bases = list(map(saved_basis, records))
    if not is_aligned(records[0]):
        return SharedTime(shared_interval(bases), None, False)
    gaps = tuple(sorted({gap for record in records for gap in saved_gaps(record)}))
    rescaled = needs_rescaling(records) and all(r.has(saved.COEFFICIENTS) for r in records)
    if rescaled and records[0].settings.get("reference_region"):
        rescaled = all(map(_reference_rows, records))
    return SharedTime(shared_interval(bases), gaps, rescaled)


def is_aligned(record: Record) -> bool:
    """Whether a time means the same in every run: in a window, a cycle, or with --time-locked."""
    return record.summary["Scheme"] != "run" or record.summary.get("TimeLocked", False)


def needs_rescaling(records: Sequence[Record]) -> bool:
    """Whether time-locked runs were divided by means that they took over different times."""
    settings = records[0].settings
    divided = settings.get("standardize") == "mean" or bool(settings.get("reference_region"))
    locked = records[0].summary.get("TimeLocked", False)
    return divided and locked and len({saved_basis(record).interval for record in records}) > 1


def _reference_rows(record: Record) -> list[int]:
    """Find the rows of --reference-region among a run's saved curves. An image has none."""
    asked, names = record.settings["reference_region"], record.domain("fpca").names
    if asked in names:
        return [names.index(asked)]
    parts = {part.strip().casefold() for part in asked.split("+")}
    rows = [row for row, name in enumerate(names) if name.casefold() in parts]
    return rows if len(rows) == len(parts) else []


def saved_basis(record: Record) -> Basis:
    """Rebuild the basis in which a run's curves were saved."""
    return basis_from_dict(record.json(saved.DECOMPOSITION)["Basis"])


def covariance_basis(record: Record) -> Basis:
    """Rebuild the basis of a run's saved covariance. That of a long run has fewer knots."""
    breaks = record.arrays(saved.ARRAYS).get("covariance_breaks")
    return saved_basis(record) if breaks is None else BSplines(breaks)


def saved_gaps(record: Record) -> Gaps:
    """Find the long stretches of a run's time axis that hold no scan."""
    gaps = record.json(saved.DECOMPOSITION).get("Gaps")
    if gaps is None and record.summary["Scheme"] == "run":
        # Release 0.1.0 did not save them.
        gaps = whole_run(record.arrays(saved.ARRAYS)["scan_times"]).gaps.tolist()
    return tuple((start, end) for start, end in gaps or ())
