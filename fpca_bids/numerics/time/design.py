"""Design matrices: expected responses to events, drift and confounds.

The convolution is ours, not nilearn's, as it is exact at uneven times and spares a slow import.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from math import factorial

import numpy as np

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.column_space import DEPENDENT, column_space
from fpca_bids.numerics.time.filtering import cosine_drift

HRF_MODELS = ("spm", "glover", "two-gamma")
DRIFT_MODELS = ("cosine", "polynomial")

_RESPONSE_SECONDS = 32
_SAMPLES_PER_SECOND = 500
_GAMMA_PEAKS = (4, 8)


@dataclass(frozen=True)
class Design:
    """A design matrix whose first columns are the conditions."""

    matrix: np.ndarray
    """(times, regressors)"""
    names: tuple[str, ...]
    """A distinct name for each column."""
    conditions: tuple[str, ...]
    notes: tuple[str, ...]
    """What was left out, and why."""
    rank_warning: str | None
    """Names the conditions that the design cannot tell apart, if there are any."""


def response_function(hrf: str = "spm") -> tuple[np.ndarray, np.ndarray]:
    """Return seconds after an impulse, and the haemodynamic response then, with unit area."""
    lags = np.linspace(0, _RESPONSE_SECONDS, _RESPONSE_SECONDS * _SAMPLES_PER_SECOND)
    if hrf not in HRF_MODELS:
        raise UsageError(
            f"There is no response model called {hrf!r}.", f"Choose from {', '.join(HRF_MODELS)}."
        )
    if hrf == "two-gamma":
        return lags, np.mean([_gamma_variate(lags, peak) for peak in _GAMMA_PEAKS], axis=0)
    response = _spm_response(lags) if hrf == "spm" else _glover_response()
    return lags, response / np.trapezoid(response, lags)


def _spm_response(lags: np.ndarray) -> np.ndarray:
    """Evaluate nilearn's `spm_hrf`, one sample's delay included, without importing it."""
    since = np.maximum(lags - 1 / _SAMPLES_PER_SECOND, 0)
    return (since**5 / factorial(5) - 0.167 * since**15 / factorial(15)) * np.exp(-since)


def _glover_response() -> np.ndarray:
    """Sample Glover's response on the same grid as the others."""
    from nilearn.glm.first_level import glover_hrf

    return glover_hrf(1.0, oversampling=_SAMPLES_PER_SECOND, time_length=_RESPONSE_SECONDS)


def _gamma_variate(lags: np.ndarray, peak: int) -> np.ndarray:
    """Evaluate the gamma density that peaks at `peak` seconds, with unit area."""
    response = lags**peak * np.exp(-lags)
    return response / np.trapezoid(response, lags)


def task_regressors(
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
    hrf: str = "spm",
    amplitudes: np.ndarray | None = None,
) -> tuple[list[str], np.ndarray]:
    """Return the conditions' sorted names, and their expected responses (times, conditions).

    `onsets`, `durations` (seconds) and `conditions` have an entry per event. A long block
    levels off at 1. An event without duration is an impulse that weighs as much as one second.
    `amplitudes` (events,) scale the single events.
    """
    return _convolve(times, onsets, durations, conditions, *response_function(hrf), amplitudes)


def gamma_regressors(
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
    amplitudes: np.ndarray | None = None,
) -> tuple[list[str], np.ndarray]:
    """Do as `task_regressors` for the variates that peak at 4 and 8 s: (2, times, conditions)."""
    lags = response_function("two-gamma")[0]
    (names, early), (_, late) = (
        _convolve(
            times, onsets, durations, conditions, lags, _gamma_variate(lags, peak), amplitudes
        )
        for peak in _GAMMA_PEAKS
    )
    return names, np.stack([early, late])


def _convolve(
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
    lags: np.ndarray,
    response: np.ndarray,
    amplitudes: np.ndarray | None,
) -> tuple[list[str], np.ndarray]:
    """Convolve each condition's events with `response`, which is sampled at `lags` seconds."""
    onsets, durations = np.asarray(onsets, float), np.asarray(durations, float)
    labels = [str(condition) for condition in conditions]
    if not onsets.shape == durations.shape == (len(labels),):
        raise DataError(
            "The onsets, durations and conditions differ in number.", "Give one of each per event."
        )
    if not (np.isfinite(onsets).all() and np.isfinite(durations).all() and (durations >= 0).all()):
        raise DataError(
            "An event has a missing onset, or a missing or negative duration.",
            "Correct the event or leave it out.",
        )
    # The response to a block is a difference of the running integral, so no grid rounds onsets.
    area = np.r_[0, np.cumsum(np.diff(lags) * (response[1:] + response[:-1]) / 2)]
    names = sorted(set(labels))
    matrix = np.zeros((len(times), len(names)))
    heights = np.ones(len(labels)) if amplitudes is None else amplitudes
    # Each event reaches only the scans from its onset to the end of its response.
    times = np.asarray(times, float)
    order = np.argsort(times)
    firsts = np.searchsorted(times[order], onsets)
    lasts = np.searchsorted(times[order], onsets + durations + lags[-1], side="right")
    events = zip(onsets, durations, labels, heights, firsts, lasts, strict=True)
    for onset, duration, label, height, first, last in events:
        reached = order[first:last]
        since = times[reached] - onset
        matrix[reached, names.index(label)] += height * (
            np.interp(since, lags, area) - np.interp(since - duration, lags, area)
            if duration > 0
            else np.interp(since, lags, response, left=0, right=0)
        )
    return names, matrix


def build_design(
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
    *,
    amplitudes: np.ndarray | None = None,
    hrf: str = "spm",
    drift: str = "cosine",
    high_pass_period: float = 128.0,
    confounds: np.ndarray | None = None,
    confound_names: Sequence[str] = (),
) -> Design:
    """Build a design matrix: conditions, a constant, drift and confounds (times, confounds).

    `high_pass_period` (seconds; 0 is off) applies to cosine drift; polynomial drift is cubic.
    With the two-gamma response each condition also gets a column for the difference between its
    early and late variates, so its effect is the sum of their two amplitudes.
    """
    times = np.asarray(times, float)
    if len(onsets) == 0:
        raise DataError(
            "The run has no events, so there is no response to model.",
            "Supply its events, or use an analysis that needs none.",
        )
    names, task = task_regressors(times, onsets, durations, conditions, hrf, amplitudes)
    seen = np.count_nonzero(task, axis=0) > 0
    if not seen.any():
        raise DataError(
            "No event's response falls within the scans, or all have the amplitude 0.",
            "Check that the onsets are in seconds from the start of the run, and any modulation.",
        )
    notes = [
        f"Condition {name!r} was left out: "
        + (
            "all its amplitudes are 0."
            if amplitudes is not None and not amplitudes[np.asarray(conditions) == name].any()
            else "none of its responses falls within the scans."
        )
        for name in compress(names, ~seen)
    ]
    names, task = list(compress(names, seen)), task[:, seen]

    nuisance = [("constant", np.ones(len(times)))]
    slow = _drift(times, drift, high_pass_period)
    nuisance += [(f"drift_{k + 1}", column) for k, column in enumerate(slow.T)]
    nuisance += _named_confounds(confounds, confound_names, len(times))
    if hrf == "two-gamma":
        early, late = gamma_regressors(times, onsets, durations, conditions, amplitudes)[1][
            ..., seen
        ]
        nuisance += zip((f"{name}_latency" for name in names), (early - late).T / 2, strict=True)
    nuisance, dropped = _without_redundant(nuisance)
    if listed := ", ".join(map(repr, dropped)):
        notes.append(f"Left out as constant or a mix of other regressors: {listed}.")

    matrix = np.column_stack([task, *(column for _, column in nuisance)])
    all_names = _distinct([*names, *(name for name, _ in nuisance)])
    warning = _rank_warning(matrix, all_names)
    return Design(matrix, all_names, tuple(names), tuple(notes), warning)


def _drift(times: np.ndarray, model: str, period: float) -> np.ndarray:
    """Return the drift regressors (times, k), without the constant."""
    if model not in DRIFT_MODELS:
        raise UsageError(
            f"There is no drift model called {model!r}.", f"Choose from {', '.join(DRIFT_MODELS)}."
        )
    if model == "polynomial":
        position = np.interp(times, times[[0, -1]], [-1, 1])
        return np.polynomial.legendre.legvander(position, 3)[:, 1:]
    return cosine_drift(times, period)


def _named_confounds(
    confounds: np.ndarray | None, names: Sequence[str], n_times: int
) -> list[tuple[str, np.ndarray]]:
    """Check the confounds (times, confounds), and pair each column with a name."""
    if confounds is None:
        return []
    confounds = np.asarray(confounds, float)
    if confounds.ndim != 2 or len(confounds) != n_times or not np.isfinite(confounds).all():
        raise DataError(
            f"The confounds are not a table of finite numbers with {n_times} rows.",
            "Give a row per scan and a column per confound, without missing values.",
        )
    labels = list(names) or [f"confound_{k + 1}" for k in range(confounds.shape[1])]
    return list(zip(labels, confounds.T, strict=True))


def _without_redundant(
    columns: list[tuple[str, np.ndarray]],
) -> tuple[list[tuple[str, np.ndarray]], list[str]]:
    """Keep the columns that add something to those before them, and name the others."""
    basis = np.empty((len(columns[0][1]), 0))
    kept, dropped = [], []
    for name, column in columns:
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # Gram-Schmidt needs a second pass to stay orthogonal
        if np.linalg.norm(rest) > DEPENDENT * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append((name, column))
        else:
            dropped.append(name)
    return kept, dropped


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Make the columns' names unique. A condition comes first, and so keeps its name."""
    taken: list[str] = []
    for name in names:
        while name in taken:
            name += "_"
        taken.append(name)
    return tuple(taken)


def _rank_warning(matrix: np.ndarray, names: Sequence[str]) -> str | None:
    """Name the columns that depend linearly on each other, if any do."""
    space = column_space(matrix)
    alone = np.eye(len(names))
    involved = [repr(name) for k, name in enumerate(names) if not space.is_estimable(alone[k])]
    if not involved:
        return None
    return (
        f"The design is rank-deficient: the columns {', '.join(involved)} depend linearly on "
        "each other. Only contrasts that need not tell them apart can be estimated."
    )


def is_estimable(design: np.ndarray, contrast: np.ndarray) -> bool:
    """Tell whether a design (times, regressors) determines a contrast (regressors,)."""
    return column_space(np.asarray(design, float)).is_estimable(np.asarray(contrast, float))
