"""A run's design for deconvolution: events, drift, confounds, and which shapes can be tested."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct, idct

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.stimuli import Stimuli
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.column_space import column_space
from fpca_bids.numerics.time.autoregression import scan_slots
from fpca_bids.numerics.time.filtering import cosine_drift
from fpca_bids.numerics.time.pass_band import BandSampler, emptied_directions, find_pass_band

FILTERED = (
    "so they were fitted within that band, and the prior supplies the curves' faster detail. z "
    "holds, but the filter's shape can only be guessed, so heights can be off by a third, and "
    "widths by a second or two. Use unfiltered series if you have them."
)
"""What filtering means for the results, to follow the words "the series were filtered"."""

_FEWEST_DOF = 10
# A column that keeps less than this share of its length beside the others adds nothing usable.
_REDUNDANT = 1e-3
# A filter has removed a regressor that keeps less than this share of its variance in the band.
_IN_BAND = 0.01
_SERIES_SAMPLED = 2000


@dataclass(frozen=True, eq=False)
class ResponseDesign:
    """What is fitted to each series. Columns run over conditions, then over functions."""

    times: np.ndarray
    """(scans,) in seconds."""
    offsets: np.ndarray | None
    """(series,) seconds to add to `times`, where slices were acquired at times of their own."""
    stimuli: Stimuli
    basis: ResponseBasis
    conditions: tuple[str, ...]
    """Those whose responses the scans can show."""
    confounds: np.ndarray
    """(scans, k)"""
    high_pass_period: float
    """Seconds; 0 for no drift."""
    sampler: BandSampler | None = None
    """For series that were filtered. They are fitted as the fewer samples that their band holds,
    and the rows of `nuisance` and `regressors` are those samples."""
    emptied: np.ndarray | None = None
    """(samples, k) time courses to ignore in filtered series, such as confounds that an earlier
    program regressed out."""
    gains: np.ndarray | None = None
    """(samples,) how much of a response the filter has left in each cosine of the band."""

    @cached_property
    def nuisance(self) -> np.ndarray:
        """(scans, rank) orthonormal columns that span the constant, drift and confounds."""
        varying = self.confounds[:, np.ptp(self.confounds, axis=0) > 0]
        drift = cosine_drift(self.times, self.high_pass_period)
        columns = np.column_stack([drift, varying - varying.mean(axis=0)])
        if self.sampler is None:
            return column_space(np.column_stack([np.ones(len(columns)), columns])).basis
        columns = self.sampler.regressors(
            columns[:, self.sampler.band.kept_shares(columns) > _IN_BAND]
        )
        columns = columns if self.emptied is None else np.column_stack([columns, self.emptied])
        return column_space(columns).basis if columns.size else columns

    @property
    def free(self) -> int:
        """The degrees of freedom that drift and confounds leave."""
        return self.nuisance.shape[0] - self.nuisance.shape[1]

    @property
    def slots(self) -> np.ndarray:
        """(scans,) each one's place on a regular grid, on which a censored scan leaves a gap."""
        return np.arange(self.sampler.n_samples) if self.sampler else scan_slots(self.times)

    def columns(self, Y: np.ndarray) -> np.ndarray:
        """Copy (series, scans) to the float64 columns (scans, series) that are fitted."""
        return np.array((self.sampler.series(Y) if self.sampler else Y).T, np.float64, order="C")

    def matched_to(self, Y: np.ndarray) -> "ResponseDesign":
        """Confine the design to the band of the series (series, scans), if they were filtered."""
        task = self.regressors(self.middle)
        # Whatever could be a response is set aside, or it might pass for filtered noise.
        task = task if 3 * task.shape[1] < self.free else task[:, self.tested]
        band = find_pass_band(Y, self.times, np.column_stack([np.ones(len(task)), task]))
        if band is None:
            return self
        sampler = BandSampler(band)
        some = sampler.series(Y[:: max(1, len(Y) // _SERIES_SAMPLED)])
        return _fittable(replace(self, sampler=sampler, emptied=emptied_directions(some)))

    @cached_property
    def sizes(self) -> np.ndarray:
        """(conditions,) the root mean square of the modulations of each one's events."""
        return self.stimuli.sizes(self.conditions)

    @property
    def middle(self) -> float:
        """The offset of the middle slice."""
        return 0.0 if self.offsets is None else float(np.median(np.unique(self.offsets)))

    def slices(self, n_series: int) -> Iterator[tuple[float, np.ndarray]]:
        """Yield each offset with the rows of the series that have it."""
        offsets = np.zeros(n_series) if self.offsets is None else self.offsets
        for offset in np.unique(offsets):
            yield float(offset), np.flatnonzero(offsets == offset)

    def regressors(self, offset: float) -> np.ndarray:
        """Return the convolved events for the slice with this offset: (scans, columns)."""
        matrix = self.stimuli.regressors(self.times + offset, self.basis, self.conditions)
        matrix = self.sampler.regressors(matrix) if self.sampler else matrix
        if self.gains is None:
            return matrix
        return idct(dct(matrix.T, norm="ortho") * self.gains, norm="ortho").T

    def cleaned(self, columns: np.ndarray) -> np.ndarray:
        """Project drift and confounds out of (scans, k)."""
        return columns - self.nuisance @ (self.nuisance.T @ columns)

    def part(self, scans: slice) -> "ResponseDesign":
        """Build the design of some of the scans, with drift terms of their own."""
        times, confounds = self.times[scans], self.confounds[scans]
        return _fittable(
            replace(self, times=times, confounds=confounds, sampler=None, emptied=None)
        )

    @cached_property
    def _cleaned(self) -> np.ndarray:
        """The middle slice's regressors, with drift and confounds projected out."""
        return self.cleaned(self.regressors(self.middle))

    @cached_property
    def depths(self) -> np.ndarray:
        """(conditions,) how many leading functions the test fits to each.

        That is `basis.n_tested`, unless the design cannot tell so many apart, or they would take
        more than two thirds of the degrees of freedom.
        """
        free, count = self.free, len(self.conditions)
        most = min(self.basis.n_tested, min(2 * free // 3, free - _FEWEST_DOF) // count)
        columns = self._cleaned.reshape(-1, count, self.basis.size)
        span, depths = column_space(columns[:, :, 0]).basis, np.ones(count, int)
        for function in range(1, most):
            for condition in np.flatnonzero(depths == function):
                column = columns[:, condition, function]
                rest = column - span @ (span.T @ column)
                if np.linalg.norm(rest) > _REDUNDANT * np.linalg.norm(columns[:, condition, 0]):
                    span = np.column_stack([span, rest / np.linalg.norm(rest)])
                    depths[condition] += 1
        return depths

    @cached_property
    def tested(self) -> np.ndarray:
        """The indices of the columns that the test fits."""
        return np.flatnonzero(np.arange(self.basis.size) < self.depths[:, None])

    def is_estimable(self, weights: np.ndarray) -> bool:
        """Say whether the design determines this contrast (conditions,) of typical responses."""
        return column_space(self._cleaned[:, :: self.basis.size]).is_estimable(weights)

    def notes(self) -> Iterator[str]:
        """Yield a warning for each way in which the design falls short."""
        if self.sampler:
            yield f"The series were {self.sampler.band}, {FILTERED}"
        if unseen := [name for name in self.stimuli.conditions if name not in self.conditions]:
            yield (
                f"No response is estimated for {_listed(unseen)}: it falls outside the scans, or "
                "drift, confounds or a filter take all of it."
            )
        each = np.eye(len(self.conditions))
        if mixed := list(compress(self.conditions, [not self.is_estimable(w) for w in each])):
            yield (
                f"The conditions {_listed(mixed)} cannot be told apart from each other or from the "
                "baseline, so they have no z. Merge conditions that always occur together, and "
                "leave rest out of the events."
            )
        if shallow := list(compress(self.conditions, self.depths < self.basis.n_tested)):
            yield (
                f"For {_listed(shallow)}, z tests fewer than {self.basis.n_tested} shapes, because "
                "the run is short or its design cannot tell more apart."
            )


def response_design(
    times: np.ndarray,
    stimuli: Stimuli,
    basis: ResponseBasis,
    confounds: ArrayLike | None = None,
    high_pass_period: float = 128.0,
    offsets: np.ndarray | None = None,
) -> ResponseDesign:
    """Check the scans' `times` and `confounds` (scans, k), and build the design.

    A condition is left out if no scan shows its response, or drift and confounds take all of it.
    """
    if times.ndim != 1 or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise DataError(
            "The times do not increase from scan to scan.", "Fit each run on its own, in order."
        )
    if not len(stimuli.onsets):
        raise DataError(
            "The run has no events, so there is no response to estimate.",
            "Supply its events, or use an analysis that needs none.",
        )
    table = np.empty((len(times), 0)) if confounds is None else _checked(confounds, len(times))
    return _fittable(
        ResponseDesign(times, offsets, stimuli, basis, stimuli.conditions, table, high_pass_period)
    )


def _fittable(design: ResponseDesign) -> ResponseDesign:
    """Keep the conditions that the scans show, and refuse a design that cannot be fitted."""
    _require_dof(design, 1)
    design = replace(design, conditions=tuple(compress(design.conditions, _visible(design))))
    if not design.conditions:
        raise DataError(
            "No event's response can be seen: none falls within the scans, or drift and confounds "
            "take all of it.",
            "Check that the onsets are in seconds from the start of the run, and that no confound "
            "copies the task.",
        )
    _require_dof(design, len(design.conditions))
    return design


def _visible(design: ResponseDesign) -> np.ndarray:
    """Say for each condition whether every slice shows a noticeable part of its response."""
    visible = np.ones(len(design.conditions), bool)
    extremes = [0.0] if design.offsets is None else [design.offsets.min(), design.offsets.max()]
    for offset in extremes:
        typical = design.stimuli.regressors(design.times + offset, design.basis, design.conditions)
        typical = typical[:, :: design.basis.size]
        if design.sampler:
            visible &= design.sampler.band.kept_shares(typical) > _IN_BAND
            typical = design.sampler.regressors(typical)
        kept = design.cleaned(typical)
        visible &= np.linalg.norm(kept, axis=0) > _REDUNDANT * np.linalg.norm(typical, axis=0)
    return visible


def _require_dof(design: ResponseDesign, n_conditions: int) -> None:
    """Refuse a run that is too short to estimate its noise."""
    if design.free - n_conditions >= _FEWEST_DOF:
        return
    n_values, n_nuisance = design.nuisance.shape
    lead = f"{n_values} scans are"
    remedy = "Use fewer confounds or conditions, a longer high-pass period, or censor fewer scans."
    if design.sampler:
        lead = (
            f"The series were {design.sampler.band}, and the {n_values} values that this leaves are"
        )
        remedy = "Use unfiltered series, or fewer confounds or conditions."
    raise DataError(
        f"{lead} too few to estimate the noise beside {len(design.conditions)} conditions and "
        f"{n_nuisance} regressors for drift and confounds.",
        remedy,
    )


def _checked(confounds: ArrayLike, n_scans: int) -> np.ndarray:
    """Return the confounds as finite columns (scans, k)."""
    try:
        table = np.asarray(confounds, float)
    except (TypeError, ValueError):
        table = np.array(np.nan)
    if table.ndim not in (1, 2) or len(table) != n_scans or not np.isfinite(table).all():
        raise DataError(
            f"The confounds are not a table of finite numbers with {n_scans} rows.",
            "Give a row per scan and a column per confound, without missing values.",
        )
    return table.reshape(n_scans, table.size // n_scans)


def _listed(names: Sequence[str]) -> str:
    """Quote names for a sentence."""
    return ", ".join(map(repr, names))
