"""Two-sided permutation tests over subjects, corrected by the largest |t| of all columns.

Covariates are handled as by Freedman and Lane (1983): what is relabelled is the residual of the
model without the tested effect. nilearn's `permuted_ols` is not used, because it cannot enumerate
the relabellings of a small group and passes over all the data once for each permutation.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import map_blocks, row_blocks

_BLOCK_COLUMNS = 512
_BLOCK_RELABELLINGS = 256
# What is left of a column, as a share of its length, when only rounding is left.
_ROUNDING = 1e-7
# Squared correlations this close are equal: a relabelling can reproduce the observed value.
_TIE = 1e-10


@dataclass(frozen=True, eq=False)
class GroupTest:
    """The results of a test, for each column of the data.

    A column that does not vary has t = 0 and p = 1. One with a missing value has NaN.
    """

    effect: np.ndarray
    """(tests,) the mean, the second group minus the first, or the slope per unit."""
    t: np.ndarray
    """(tests,)"""
    p_fwe: np.ndarray
    """(tests,) two-sided, corrected over all columns."""
    critical_t: float
    """p_fwe is at most alpha where |t| exceeds this. Infinite if there are too few relabellings."""
    dof: int
    n_permutations: int
    """Random relabellings drawn, or all the distinct ones including the observed."""
    exhaustive: bool
    notes: tuple[str, ...]


def permutation_test(
    values: np.ndarray,
    columns: Mapping[str, ArrayLike] | None = None,
    tested: str | None = None,
    *,
    rows: np.ndarray | None = None,
    n_permutations: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
) -> GroupTest:
    """Test each column of `values` (subjects, tests), which may be memory-mapped.

    `columns` describe the subjects, each with finite numbers or text. The one called `tested`
    is tested by permuting subjects, and the others are covariates. It is taken for two groups if
    it holds text, and for a slope otherwise. Without `tested`, the mean (at
    the average of the covariates) is tested by flipping signs. `rows` picks subjects from `values`
    without copying them; `columns` then describe those alone.
    """
    rows = np.arange(len(values)) if rows is None else rows
    model = _model(len(rows), columns or {}, tested)
    rng = np.random.default_rng(seed)
    if tested is None:
        designs, exhaustive = _sign_flips(model.basis, n_permutations, rng)
    else:
        designs, exhaustive = _permutations(model, n_permutations, rng)
    effect, correlation, null = _scan(values, rows, model, designs)
    # Random draws count the observed labelling too, which an enumeration already holds.
    extra = 0 if exhaustive else 1
    null.sort()
    n_beyond = len(null) - np.searchsorted(null, correlation**2 - _TIE)
    p_fwe = np.where(np.isnan(correlation), np.nan, (n_beyond + extra) / (len(null) + extra))
    n_allowed = math.floor(alpha * (len(null) + extra) + 1e-9) - extra
    # Swapping two groups of equal size, for one, always ties with the observed labelling.
    n_ties = _n_ties(model, designs)
    dof = len(rows) - model.basis.shape[1]
    critical_t, notes = np.inf, []
    if n_allowed >= n_ties:
        critical_t = float(_t(np.sqrt(null[-1 - n_allowed] + _TIE), dof))
    else:
        notes.append(
            f"No corrected p-value can reach {alpha:g}: with {len(rows)} subjects and "
            f"{len(null)} relabellings the least is {(n_ties + extra) / (len(null) + extra):.3g}."
        )
    t = _t(correlation, dof)
    return GroupTest(effect, t, p_fwe, critical_t, dof, len(null), exhaustive, tuple(notes))


@dataclass(frozen=True, eq=False)
class _Model:
    """The design matrix of one test."""

    matrix: np.ndarray
    """(subjects, regressors): a constant unless it is tested, covariates, the tested one last."""
    basis: np.ndarray
    """The same columns made orthonormal from left to right."""
    length: float
    """Length of what the tested regressor adds to the others."""


def _model(n: int, columns: Mapping[str, ArrayLike], tested: str | None) -> _Model:
    """Build the design matrix for `n` subjects, and refuse one that cannot be fitted."""
    named = [
        (name, regressor - regressor.mean())
        for name in sorted(columns, key=lambda name: name == tested)
        for regressor in _regressors(name, columns[name])
    ]
    if n < len(named) + 2:
        raise DataError(
            f"This test needs at least {len(named) + 2} subjects, but has {n}.",
            "Add subjects, or use fewer covariates.",
        )
    named.insert(len(named) if tested is None else 0, ("mean", np.ones(n)))
    matrix = np.column_stack([column for _, column in named])
    # With X = QR, the last coefficient is qᵀy / r for Q's last column q and R's last entry r.
    basis, triangle = np.linalg.qr(matrix)
    dependent = np.abs(np.diag(triangle)) <= _ROUNDING * np.linalg.norm(matrix, axis=0)
    if dependent.any():
        raise DataError(
            f"The column {named[dependent.argmax()][0]!r} can be computed from the other columns, "
            "so their effects cannot be told apart.",
            "Leave one of them out.",
        )
    basis[:, -1] *= np.sign(triangle[-1, -1])
    return _Model(matrix, basis, float(abs(triangle[-1, -1])))


def _regressors(name: str, entries: ArrayLike) -> list[np.ndarray]:
    """A column's regressors: its numbers, or an indicator for each group but the first."""
    column = np.asarray(entries)
    distinct = np.unique(column)
    if len(distinct) < 2:
        raise DataError(
            f"The column {name!r} is the same for every subject.",
            "Leave it out, or add subjects who differ in it.",
        )
    if column.dtype.kind in "biuf":
        return [column.astype(float)]
    return [(column == level).astype(float) for level in distinct[1:]]


def _sign_flips(basis: np.ndarray, limit: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """Flipped models (regressors, relabellings, subjects), and whether they are all there are."""
    n = len(basis)
    # Flipping everyone changes no |t|, so the last subject can keep its sign.
    exhaustive = 2 ** (n - 1) <= limit
    if exhaustive:
        bits = (np.arange(2 ** (n - 1))[:, None] >> np.arange(n)) & 1
    else:
        bits = rng.integers(0, 2, (limit, n))
    return basis.T[:, None] * (1 - 2 * bits), exhaustive


def _permutations(model: _Model, limit: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """Permuted models without the constant, which no permutation changes."""
    n = len(model.matrix)
    _, examples, counts = np.unique(model.matrix, axis=0, return_index=True, return_counts=True)
    exhaustive = math.factorial(n) // math.prod(map(math.factorial, counts)) <= limit
    if exhaustive:
        orders = examples[np.array(list(_arrangements(counts.tolist())))]
    else:
        orders = rng.permuted(np.tile(np.arange(n), (limit, 1)), axis=1)
    return np.ascontiguousarray(model.basis.T[1:, orders]), exhaustive


def _arrangements(counts: list[int]) -> Iterator[np.ndarray]:
    """Every distinct sequence that holds each kind i exactly counts[i] times."""
    if len(counts) == 1:
        yield np.zeros(counts[0], dtype=int)
        return
    for rest in _arrangements(counts[:-1]):
        for places in combinations(range(sum(counts)), len(rest)):
            sequence = np.full(sum(counts), len(counts) - 1)
            sequence[list(places)] = rest
            yield sequence


def _n_ties(model: _Model, designs: np.ndarray) -> int:
    """Count the relabellings that leave the tested regressor as it is, but for its sign."""
    return int(np.count_nonzero((designs[-1] @ model.basis[:, -1]) ** 2 > 1 - _TIE))


def _scan(
    values: np.ndarray, rows: np.ndarray, model: _Model, designs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's effect and partial correlation, and each relabelling's largest squared one.

    |t| rises with that correlation, and relabelling the model is the same as relabelling the
    residuals the other way, so a block of columns needs only a matrix product per regressor.
    """
    effect, correlation = np.empty((2, values.shape[1]))
    null, lock = np.zeros(designs.shape[1]), Lock()
    nuisance, tested = model.basis[:, :-1], model.basis[:, -1]

    def scan_block(block: slice) -> None:
        data = np.asarray(values[rows, block], dtype=np.float64, order="C")
        complete = np.isfinite(data).all(axis=0)
        data[:, ~complete] = 0
        varies, sizes = np.ptp(data, axis=0) > 0, np.linalg.norm(data, axis=0)
        data -= nuisance @ (nuisance.T @ data)
        lengths = np.linalg.norm(data, axis=0)
        effect[block] = np.where(complete, tested @ data / model.length, np.nan)
        data /= np.where(varies & (lengths > _ROUNDING * sizes), lengths, np.inf)
        correlation[block] = np.where(complete, tested @ data, np.nan)
        largest = [
            _largest(designs[:, some], data) for some in row_blocks(len(null), _BLOCK_RELABELLINGS)
        ]
        with lock:
            np.maximum(null, np.concatenate(largest), out=null)

    map_blocks(scan_block, values.shape[1], _BLOCK_COLUMNS)
    return effect, correlation, null


def _largest(designs: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """(relabellings,) the largest squared partial correlation with unit-length `residuals`."""
    squares = np.square(designs[-1] @ residuals)
    if len(designs) > 1:
        unexplained = 1 - sum(np.square(covariate @ residuals) for covariate in designs[:-1])
        squares /= np.maximum(unexplained, _TIE)
    return squares.max(axis=1)


def _t(correlation: np.ndarray, dof: int) -> np.ndarray:
    """Turn partial correlations into t. A perfect fit gives a very large t, not an infinite one."""
    return correlation * np.sqrt(dof / np.maximum(1 - correlation**2, _ROUNDING**2))
