"""Two-sided permutation tests over subjects, corrected by the largest statistic of all columns.

The null distribution comes from flipping the signs of each subject's residuals in the model without
the tested effect (Freedman and Lane, 1983; a wild bootstrap). Unlike a shuffle, that leaves each
subject's noise with their own group and covariates, so it holds where some subjects are noisier.

nilearn's `permuted_ols` is not used: it shuffles groups, cannot enumerate the relabellings of a
small study, and passes over all the data once for each permutation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from fpca_bids.config.progress import report_progress
from fpca_bids.grouplevel.method.model import Model, build_model
from fpca_bids.grouplevel.method.noise import Groups, Noise, group_weights, measure_noise
from fpca_bids.numerics.blocks import map_blocks, row_blocks
from fpca_bids.numerics.space.clusters import Enhancement

_BLOCK_COLUMNS = 512
_BLOCK_FLIPS, _BLOCK_ENHANCED = 256, 8
# Statistics this close are equal, since a relabelling can reproduce the observed one: squared
# correlations by their difference, and TFCE, which is in single precision, by its ratio.
_TIE, _TFCE_TIE = 1e-10, 1e-4


@dataclass(frozen=True, eq=False)
class GroupTest:
    """The results of a test, for each column of the data.

    A column that does not vary has t = 0 and p = 1. One with a missing value has NaN.
    """

    effect: np.ndarray
    """(columns,) the mean, the second group minus the first, or the slope per unit."""
    t: np.ndarray
    """(columns,)"""
    tfce: np.ndarray | None
    """(columns,) the enhanced t, with its sign, if that was the statistic."""
    p_fwe: np.ndarray
    """(columns,) two-sided, corrected over all columns."""
    critical: float
    """p_fwe is at most alpha where the statistic's size exceeds this. Infinite if it cannot be."""
    n_permutations: int
    """Random sign flips drawn, or all the distinct ones including the observed."""
    exhaustive: bool
    model: Model
    groups: Groups
    noise: Noise
    notes: tuple[str, ...]

    @property
    def dof(self) -> int:
        """The degrees of freedom of t."""
        return self.model.dof

    @property
    def critical_t(self) -> float:
        """The |t| beyond which a column is significant. NaN under TFCE, which has none."""
        return self.critical if self.tfce is None else np.nan

    @property
    def weighted(self) -> bool:
        """Whether the groups were weighted for their unequal noise."""
        return bool(np.ptp(self.model.weights))


def permutation_test(
    values: np.ndarray,
    columns: Mapping[str, ArrayLike] | None = None,
    tested: str | None = None,
    *,
    rows: np.ndarray | None = None,
    enhance: Enhancement | None = None,
    n_permutations: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
) -> GroupTest:
    """Test each column of `values` (subjects, columns), which may be memory-mapped.

    `columns` describe the subjects, each with finite numbers or text. The one called `tested` is
    tested, as two groups if it holds text and else as a slope; the others are covariates. Without
    `tested`, the mean is. `rows` picks subjects from `values` without copying them; `columns` then
    describe those alone. With `enhance` the statistic is TFCE, and the columns of `values` are the
    points of one map after another.
    """
    rows = np.arange(len(values)) if rows is None else rows
    columns, n = columns or {}, len(rows)
    model, groups = build_model(n, columns, tested), _groups(columns, tested)
    noise = measure_noise(values, rows, model, groups)
    if (weights := group_weights(noise, model, groups)) is not None:
        model = build_model(n, columns, tested, weights)
    signs, exhaustive = _sign_flips(n, n_permutations, np.random.default_rng(seed))
    # Flipping the model's rows is the same as flipping the residuals, and much less work.
    flipped, tfce = model.basis.T[:, None] * signs, None
    effect, correlation, null = _scan(values, rows, model, flipped[:, : 0 if enhance else None])
    if enhance:
        tfce, null = _scan_enhanced(values, rows, model, flipped, enhance)
    observed = correlation**2 - _TIE if tfce is None else np.abs(tfce) * (1 - _TFCE_TIE)
    # Random draws count the observed signs too, which an enumeration already holds.
    null = np.sort(null if exhaustive else np.append(null, np.inf))
    least = max(1 / len(null), _least_p(groups))
    p_fwe = np.maximum(1 - np.searchsorted(null, observed) / len(null), least).round(12)
    p_fwe[np.isnan(correlation)] = np.nan
    critical, notes = np.inf, []
    if least <= alpha + 1e-12:
        # The largest null value that a significant statistic must exceed.
        bound = null[-1 - math.floor(alpha * len(null) + 1e-9)]
        critical = float(bound / (1 - _TFCE_TIE) if enhance else model.t(np.sqrt(bound + _TIE)))
    else:
        notes.append(
            f"No corrected p-value can reach {alpha:g}: with {n} subjects and "
            f"{len(signs)} relabellings the least is {least:.3g}."
        )
    results = effect, model.t(correlation), tfce, p_fwe, critical, len(signs), exhaustive
    return GroupTest(*results, model, groups, noise, tuple(notes))


def _groups(columns: Mapping[str, ArrayLike], tested: str | None) -> Groups:
    """The members of each group, if the tested column holds text."""
    column = np.asarray(columns[tested] if tested else [])
    levels = [] if column.dtype.kind in "biuf" else np.unique(column).tolist()
    return {level: column == level for level in levels}


def _least_p(groups: Groups) -> float:
    """The chance that random labels split the subjects into these very groups.

    A tiny study has more sign flips than splits, but they are no further evidence.
    """
    sizes = [np.count_nonzero(own) for own in groups.values()]
    return sizes.count(sizes[0]) / math.comb(sum(sizes), sizes[0]) if sizes else 0.0


def _sign_flips(n: int, limit: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """Signs (flips, n), and whether they are all there are."""
    # Flipping everyone changes no |t|, so the last subject can keep its sign.
    if 2 ** (n - 1) <= limit:
        return 1 - 2 * ((np.arange(2 ** (n - 1))[:, None] >> np.arange(n)) & 1), True
    return 1 - 2 * rng.integers(0, 2, (limit, n)), False


def _scan(
    values: np.ndarray, rows: np.ndarray, model: Model, flipped: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's effect and partial correlation, and each flip's largest squared one.

    |t| rises with that correlation, so a block of columns needs only one matrix product for each
    regressor of the `flipped` models (regressors, flips, subjects).
    """
    effect, correlation = np.empty((2, values.shape[1]))
    null, lock, tested = np.zeros(flipped.shape[1]), Lock(), model.basis[:, -1]

    def scan_block(block: slice) -> None:
        data = values[rows, block]
        residuals, lengths = model.null_residuals(data)
        missing = 0 * lengths
        effect[block] = tested * model.weights @ np.nan_to_num(data) / model.length + missing
        correlation[block] = tested @ residuals + missing
        for some in row_blocks(len(null), _BLOCK_FLIPS):
            squares = np.square(flipped[-1, some] @ residuals)
            if len(flipped) > 1:
                squares /= _unexplained(flipped[:-1, some], residuals)
            largest = squares.max(axis=1)
            with lock:
                np.maximum(null[some], largest, out=null[some])

    map_blocks(scan_block, values.shape[1], _BLOCK_COLUMNS)
    return effect, correlation, null


def _unexplained(regressors: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """(flips, columns) the squared length left of unit `residuals` by orthonormal `regressors`."""
    left = 1 - np.square(regressors[0] @ residuals)
    for regressor in regressors[1:]:
        left -= np.square(regressor @ residuals)
    return np.maximum(left, _TIE, out=left)


def _scan_enhanced(
    values: np.ndarray, rows: np.ndarray, model: Model, flipped: np.ndarray, enhance: Enhancement
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's TFCE, and each flip's largest absolute one. One map is in memory at a time."""
    # The observed model goes first, so that it meets the same rounding as the flipped ones.
    models = np.concatenate([model.basis.T[:, None], flipped], axis=1).astype(np.float32)
    residuals = np.empty((len(rows), enhance.n_points), dtype=np.float32)
    maps = values.reshape(len(values), -1, enhance.n_points)
    tfce, null = np.empty(maps.shape[1:], dtype=np.float32), np.zeros(models.shape[1])
    lock, done = Lock(), 0

    def enhanced(some: slice) -> np.ndarray:
        variance = _unexplained(models[:, some], residuals) / model.dof
        return enhance(models[-1, some] @ residuals / np.sqrt(variance))

    def scan_flips(some: slice) -> None:
        nonlocal done
        np.maximum(null[some], np.abs(enhanced(some)).max(axis=1), out=null[some])
        with lock:
            done += some.stop - some.start
            report_progress("Enhancing clusters", done, len(tfce) * len(null))

    for index in range(len(tfce)):
        for block in row_blocks(enhance.n_points, _BLOCK_COLUMNS):
            residuals[:, block] = model.null_residuals(maps[rows, index, block])[0]
        tfce[index] = enhanced(slice(_BLOCK_ENHANCED))[0]
        map_blocks(scan_flips, len(null), _BLOCK_ENHANCED)
    return tfce.ravel(), null[1:]
