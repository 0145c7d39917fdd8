"""Where each scan lies on the curves' time axis: along the run, in a cycle, or after an event."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.bases import Basis, BSplines, Fourier, knot_at_each

_MOST_SCANS_FOR_FULL_BASIS = 2500
_LARGEST_REDUCED_BASIS = 2001
_LONGEST_PAUSE = 3.5
"""In scan spacings or frame lengths: four missing scans in a row make a gap."""
_OVERHANG = 0.25
"""In scan spacings: how far a window may pass its first or last sample without being trimmed.
Jittered events seldom put a scan on a window's very edge, and so short a reach makes no spike."""
_ROUNDING = 1e-6
"""Times closer than this share of the scan spacing count as equal."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """A time axis and the samples on it. All times are in seconds."""

    kind: Literal["run", "folded", "window"]
    columns: np.ndarray
    """(samples,) the scan behind each sample. Overlapping windows repeat a scan."""
    times: np.ndarray
    """(samples,) time in the run, phase, or time since the event."""
    interval: tuple[float, float]
    scan_times: np.ndarray
    """(scans,) the times in the run of all scans."""
    period: float | None = None
    onsets: np.ndarray | None = None
    window: tuple[float, float] | None = None
    """The window that was asked for. `interval` is the part of it that scans reach."""
    durations: np.ndarray | None = None
    """(scans,) the lengths of dynamic PET frames, whose times count from the injection."""

    @property
    def spacing(self) -> float:
        """The usual time between scans, which censoring does not change.

        For PET frames it is the shortest, but at least a thousandth of the scan.
        """
        if self.durations is None:
            return _spacing(self.scan_times)
        return float(max(np.diff(self.scan_times).min(), np.ptp(self.scan_times) / 1000))

    @property
    def weights(self) -> np.ndarray | None:
        """(samples,) frame lengths over their mean: a longer frame has less counting noise."""
        if self.durations is None:
            return None
        return self.durations[self.columns] / self.durations[self.columns].mean()

    @property
    def gaps(self) -> np.ndarray:
        """The sample times (gaps, 2) before and after each long stretch of the axis without any.

        A spline swings widely across one, and those swings would lead a PCA. A gap across the
        end of a cycle is listed twice, and reaches beyond the interval.
        """
        times, first = np.unique(self.times, return_index=True)
        lengths = np.full(len(times), self.spacing)
        if self.durations is not None:
            lengths = self.durations[self.columns[first]]
        if self.period is not None:
            times = np.r_[times[-1] - self.period, times, times[0] + self.period]
            lengths = np.pad(lengths, 1, mode="wrap")
        unmeasured = np.diff(times) - (lengths[:-1] + lengths[1:]) / 2
        long = unmeasured > _LONGEST_PAUSE * np.minimum(lengths[:-1], lengths[1:])
        return np.column_stack([times[:-1], times[1:]])[long]

    def in_gap(self, times: np.ndarray) -> np.ndarray:
        """Which of `times` lie strictly inside one of the `gaps`."""
        starts, ends = self.gaps.T
        slack = _ROUNDING * self.spacing
        return ((times[:, None] > starts + slack) & (times[:, None] < ends - slack)).any(axis=1)

    def delayed(self, offset: float) -> "Scheme":
        """The scheme of a slice acquired `offset` seconds after each scan's time."""
        times = self.scan_times + offset
        if self.onsets is not None and self.window is not None:
            moved = windowed(times, self.onsets, *self.window)
        else:
            moved = whole_run(times) if self.period is None else folded(times, self.period)
        return replace(moved, durations=self.durations)

    def covered_by(self, offsets: np.ndarray) -> "Scheme":
        """Trim a window's interval to the lags that slices with these delays all reach."""
        if self.kind != "window":
            return self
        starts, ends = zip(*(self.delayed(delay).interval for delay in offsets), strict=True)
        if min(ends) <= max(starts):
            raise DataError(
                "The slices were acquired at different times, and share no part of the window.",
                "Give a wider window.",
            )
        return replace(self, interval=(max(starts), min(ends)))

    def at_volumes(
        self, function: Callable[[np.ndarray], np.ndarray], times: ArrayLike
    ) -> np.ndarray:
        """Lay `function(t) -> (k, len(t))` out along the run: (k, len(times)).

        Overlapping windows add up. Times outside the run, in a gap or in no window give NaN.
        """
        times = np.asarray(times, dtype=float)
        if self.period is None:
            onsets = np.zeros(1) if self.onsets is None else self.onsets
            volumes, lags = _in_windows(times, onsets, self.interval, self.spacing)
        else:
            volumes, lags = np.arange(len(times)), times % self.period
        seen = ~self.in_gap(lags)
        values = function(lags[seen])
        total = np.zeros((len(values), len(times)))
        if self.onsets is None:
            total[:, volumes[seen]] = values
        else:
            np.add.at(total.T, volumes[seen], values.T)
        total[:, np.bincount(volumes[seen], minlength=len(times)) == 0] = np.nan
        return total


def whole_run(times: ArrayLike) -> Scheme:
    """The scheme that leaves every scan at its own time."""
    times = _checked_times(times)
    return Scheme("run", np.arange(len(times)), times, (float(times[0]), float(times[-1])), times)


def folded(times: ArrayLike, period: float) -> Scheme:
    """The scheme that puts every scan at its phase in a cycle that starts at time 0."""
    times = _checked_times(times)
    if not (np.isfinite(period) and period > 0):
        raise UsageError(f"The period is {period}.", "Give a positive number of seconds.")
    spacing = _spacing(times)
    if period < (2 - _ROUNDING) * spacing:
        raise DataError(
            f"The period of {period:g} s is shorter than two scans ({2 * spacing:g} s).",
            "Give the length of one whole cycle of the task, in seconds.",
        )
    duration = times[-1] - times[0] + spacing
    if period > 1.5 * duration:
        raise DataError(
            f"The period of {period:g} s is far longer than the run ({duration:g} s).",
            "Give the length of one cycle of the task, in seconds.",
        )
    period = float(period)
    return Scheme("folded", np.arange(len(times)), times % period, (0.0, period), times, period)


def windowed(times: ArrayLike, onsets: ArrayLike, start: float, end: float) -> Scheme:
    """The scheme of the scans from `start` to `end` seconds after each onset, ends included."""
    times, onsets = _checked_times(times), np.array(onsets, dtype=float).ravel()
    if not (np.isfinite([start, end]).all() and start < end):
        raise UsageError(
            f"The window runs from {start:g} to {end:g} s.", "Give an end later than the start."
        )
    if not len(onsets):
        raise DataError("There are no events to place windows at.", "Give at least one onset.")
    if not np.isfinite(onsets).all():
        raise DataError("Some onsets are not numbers.", "Give every event an onset in seconds.")
    interval, spacing = (float(start), float(end)), _spacing(times)
    columns, lags = _in_windows(times, onsets, interval, spacing)
    if not len(columns):
        raise DataError(
            f"No scan lies {start:g} to {end:g} s after an event: scans run from {times[0]:g} to "
            f"{times[-1]:g} s, and onsets from {onsets.min():g} to {onsets.max():g} s.",
            "Check that the onsets are in seconds, or widen the window.",
        )
    if np.ptp(lags) + 2 * spacing < (end - start) / 2:
        raise DataError(
            f"The scans cover only {lags.min():g} to {lags.max():g} s of the window from "
            f"{start:g} to {end:g} s.",
            "Give a shorter window, in seconds.",
        )
    # A curve is extrapolated past its last sample, and the spike there would lead a PCA.
    reached = np.array([lags.min(), lags.max()])
    trim = (np.abs(reached - interval) > _OVERHANG * spacing) & (np.ptp(lags) > _OVERHANG * spacing)
    start, end = np.where(trim, reached, interval).tolist()
    return Scheme("window", columns, lags, (start, end), times, onsets=onsets, window=interval)


def affordable_n_basis(n_times: int) -> int | None:
    """A basis size for a run too long for a knot at each scan; None for any other run."""
    return None if n_times <= _MOST_SCANS_FOR_FULL_BASIS else _LARGEST_REDUCED_BASIS


def choose_basis(scheme: Scheme, kind: str, n_basis: int | None, offsets: np.ndarray) -> Basis:
    """Choose one basis for all slices, given their distinct delays `offsets`, increasing."""
    _check_basis(kind, n_basis)
    scheme = scheme.covered_by(offsets)
    start, end = scheme.interval
    if scheme.kind == "run":
        start, end = start + float(offsets[-1]), end + float(offsets[0])
        if end <= start or np.ptp(offsets) > 2 * np.diff(scheme.times).max():
            raise DataError(
                f"The slice delays span {np.ptp(offsets):g} s, but scans are "
                f"{scheme.spacing:g} s apart.",
                "Give the slice times in seconds.",
            )
    if kind == "fourier":
        return _fourier_basis(scheme, start, n_basis)
    if scheme.period is not None:
        return _periodic_splines(scheme, scheme.period, n_basis, offsets)
    if scheme.kind == "run" and scheme.durations is not None:
        return _frame_splines(scheme.times, float(scheme.durations.min()), n_basis)
    if n_basis is not None:
        return BSplines(np.linspace(start, end, n_basis - 2))
    if scheme.kind == "window":
        return BSplines(np.linspace(start, end, _scans_in_interval(scheme) + 1))
    middle = scheme.times[1:-1] + (offsets[0] + offsets[-1]) / 2
    return knot_at_each(np.r_[start, middle[(middle > start) & (middle < end)], end])


def _check_basis(kind: str, n_basis: int | None) -> None:
    """Refuse an unknown kind of basis, or a size that it cannot have."""
    if kind not in ("bspline", "fourier"):
        raise UsageError(f"There is no basis called {kind!r}.", "Choose 'bspline' or 'fourier'.")
    if n_basis is None:
        return
    least = 4 if kind == "bspline" else 3
    if not isinstance(n_basis, int | np.integer) or n_basis < least:
        raise UsageError(
            f"A {kind} basis cannot have {n_basis} functions.",
            f"Give a whole number of at least {least}.",
        )
    if kind == "fourier" and n_basis % 2 == 0:
        raise UsageError(
            f"A Fourier basis has a constant and pairs of waves, so not {n_basis} functions.",
            f"Give an odd number, such as {n_basis + 1}.",
        )


def _fourier_basis(scheme: Scheme, start: float, n_basis: int | None) -> Fourier:
    """A Fourier basis; by default of every wave slower than the scans' Nyquist frequency."""
    period = scheme.interval[1] - scheme.interval[0]
    if scheme.kind == "run":
        period += scheme.spacing
    if n_basis is None:
        n_scans = min(period / scheme.spacing, len(scheme.scan_times))
        n_basis = 2 * max(1, int(np.ceil(n_scans / 2 - _ROUNDING)) - 1) + 1
    return Fourier(start, period, int(n_basis))


def _periodic_splines(
    scheme: Scheme, period: float, n_basis: int | None, offsets: np.ndarray
) -> BSplines:
    """Periodic B-splines, with a knot at each phase if those form a grid, else evenly spaced."""
    if n_basis is not None:
        return BSplines(np.linspace(0, period, n_basis + 1), period)
    first, size = 0.0, _scans_in_interval(scheme)
    per_cycle = round(period / scheme.spacing)
    if len(offsets) > 1 and _on_grid(scheme.times, period / per_cycle):
        # A slice sampled only midway between knots could not see their fastest wave.
        size = 2 * per_cycle
    elif len(offsets) == 1:
        for n_phases in (per_cycle, round(2 * period / scheme.spacing)):
            if _on_grid(scheme.times, period / n_phases):
                first, size = (scheme.times[0] + offsets[0]) % (period / n_phases), n_phases
                break
    return BSplines(first + np.linspace(0, period, size + 1), period)


def _frame_splines(times: np.ndarray, shortest: float, n_basis: int | None) -> BSplines:
    """B-splines for PET, with knots as dense as the frames and roughness measured in log time."""
    breaks = times if n_basis is None else np.quantile(times, np.linspace(0, 1, n_basis - 2))
    # Frames before the injection have no log time, and are treated like the first after it.
    return BSplines(breaks, log_time_from=shortest / 2)


def _on_grid(times: np.ndarray, step: float) -> bool:
    """Whether the times lie a whole number of steps apart, to within 2% of a step."""
    position = (times - times[0]) / step
    return bool(np.abs(position - position.round()).max() < 0.02)


def _scans_in_interval(scheme: Scheme) -> int:
    """How many knot spacings to use off a grid: one per scan.

    Closer knots let GCV fit the slow noise between events or cycles as a fast ripple.
    """
    count = np.ceil((scheme.interval[1] - scheme.interval[0]) / scheme.spacing - 1e-3)
    return int(np.clip(count, 1, _LARGEST_REDUCED_BASIS))


def _in_windows(
    times: np.ndarray, onsets: np.ndarray, interval: tuple[float, float], spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """The index of each time, once per window that holds it, and its lag in that window."""
    lags = times[:, None] - onsets
    slack = _ROUNDING * spacing
    inside = (lags >= interval[0] - slack) & (lags <= interval[1] + slack)
    return np.nonzero(inside)[0], np.clip(lags[inside], *interval)


def _spacing(times: np.ndarray) -> float:
    """The median step between distinct times, in seconds."""
    steps = np.diff(times)
    steps = np.sort(steps[steps > 1e-4 * steps.mean()])
    return float(steps[(len(steps) - 1) // 2])


def _checked_times(times: ArrayLike) -> np.ndarray:
    """Check that there are at least three distinct, finite times in order, and copy them."""
    times = np.array(times, dtype=float)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise DataError(
            "The times are not a one-dimensional array of finite numbers.",
            "Give one time in seconds for each scan.",
        )
    if (np.diff(times) < 0).any():
        raise DataError(
            "The times are not in increasing order.", "Sort them, and the scans with them."
        )
    if len(np.unique(times)) < 3:
        raise DataError(
            "There are fewer than 3 distinct times, too few for a curve.", "Use more scans."
        )
    return times
