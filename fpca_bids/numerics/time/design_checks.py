"""Warnings about conditions and contrasts that a design determines, but only barely."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.numerics.column_space import column_space
from fpca_bids.numerics.correlation import column_correlations
from fpca_bids.numerics.time.design import Design, task_regressors

# The scans must see at least this share of a response's height.
_LEAST_SEEN = 0.25
# This makes the variance of an effect five times what it could be.
_MOSTLY_ABSORBED = 0.8
# Seconds. No display shows anything for less, and the effect of such events is 100 times too large.
_SHORTEST_EVENT = 0.01
# This makes the standard error five times what it would be with uncorrelated regressors.
_MOST_INFLATION = 25
# Conditions that are on during this share of the scans leave no baseline.
_FILLED = 0.98


def condition_warnings(
    design: Design,
    times: np.ndarray,
    onsets: np.ndarray,
    durations: np.ndarray,
    conditions: Sequence[str] | np.ndarray,
    amplitudes: np.ndarray | None = None,
) -> dict[str, str]:
    """Find the conditions whose effects will be wild, each with a warning that has the remedy.

    `design` was built from these events (events,) for scans at `times`, all in seconds.
    """
    warnings = {}
    for name, column, absorbed in zip(
        design.conditions, design.matrix.T, absorbed_shares(design), strict=False
    ):
        own = np.asarray(conditions) == name
        heights = None if amplitudes is None else amplitudes[own]
        if np.ptp(column) < _LEAST_SEEN * _full_height(onsets[own], durations[own], heights):
            warnings[name] = (
                f"The scans from {times[0]:g} to {times[-1]:g} s barely see the response to "
                f"{name!r} rise or fall, so its effects are wild. Its events lie at the edge of "
                "the run or in dropped volumes, or fill the run. Check their times, or do not use "
                "this condition's maps."
            )
        elif absorbed > _MOSTLY_ABSORBED and not design.rank_warning:
            warnings[name] = (
                f"Drift and confounds take over {_MOSTLY_ABSORBED:.0%} of the expected response to "
                f"{name!r}, which leaves little to test. For long blocks, raise "
                "--high-pass-period to twice the time from one block to the next of its kind. "
                "Otherwise look for a confound that follows the task."
            )
        elif 0 < (longest := durations[own].max()) < _SHORTEST_EVENT:
            warnings[name] = (
                f"The events of {name!r} last at most {longest:g} s. Effects are scaled to the "
                "height of a long block, so theirs are huge, although z is not affected. Give "
                "brief events the duration 0."
            )
    return warnings


def _full_height(onsets: np.ndarray, durations: np.ndarray, amplitudes: np.ndarray | None) -> float:
    """Return about the highest value that the response to these events reaches, scanned or not."""
    peaks = onsets + 5 + np.minimum(durations, 10) / 2
    labels = np.zeros(len(onsets))
    return np.abs(task_regressors(peaks, onsets, durations, labels, "spm", amplitudes)[1]).max()


def absorbed_shares(design: Design) -> np.ndarray:
    """Return the share (conditions,) of each response's variance that drift and confounds take."""
    task, nuisance = np.hsplit(design.matrix, [len(design.conditions)])
    basis, centred = column_space(nuisance).basis, task - task.mean(axis=0)
    taken, total = np.sum((basis.T @ centred) ** 2, axis=0), np.sum(centred**2, axis=0)
    return np.divide(taken, total, out=np.ones_like(total), where=total > 0)


def design_variance(design: Design, contrast: np.ndarray) -> float:
    """Return cᵀ(XᵀX)⁺c: the variance of an estimable contrast (regressors,) in unit white noise."""
    return float(np.sum(column_space(design.matrix).weights(contrast) ** 2))


def leaves_no_baseline(times: np.ndarray, onsets: np.ndarray, durations: np.ndarray) -> bool:
    """Tell whether some event is on at nearly every scan, as when rest is listed as a condition."""
    since = times[:, None] - onsets
    return bool(((since >= 0) & (since < durations)).any(axis=1).mean() >= _FILLED)


def collinear_pair(design: Design, contrast: np.ndarray) -> tuple[str, str] | None:
    """Name a condition and the regressor most like it, if collinearity cripples this contrast."""
    used = np.flatnonzero(contrast)
    squares = len(design.matrix) * design.matrix[:, used].var(axis=0)
    # With uncorrelated regressors the variance would be Σ c² / ‖x − mean x‖².
    uncorrelated = np.sum(contrast[used] ** 2 / np.where(squares > 0, squares, np.nan))
    if not design_variance(design, contrast) > _MOST_INFLATION * uncorrelated:
        return None
    likeness = np.nan_to_num(np.abs(column_correlations(design.matrix[:, used], design.matrix)))
    likeness[np.arange(len(used)), used] = 0
    row, column = np.unravel_index(likeness.argmax(), likeness.shape)
    return design.names[used[row]], design.names[column]
