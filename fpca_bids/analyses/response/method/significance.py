"""The test of "any response": an F test of a contrast's scores on a few fixed shapes.

The shapes are the anchor's, not the learned ones, so learning from the data cannot inflate it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fpca_bids.analyses.response.method.unshrunk import scaled_pinv
from fpca_bids.numerics.blocks import map_blocks

_SMALLEST_TAIL = 1e-290
_BLOCK_VALUES = 400_000


@dataclass(frozen=True, eq=False)
class Scores:
    """A run's least-squares scores on the leading basis functions, condition after condition.

    A batch is the series that share a slice time and a noise class.
    """

    conditions: tuple[str, ...]
    depths: np.ndarray
    """(conditions,) how many scores each has."""
    values: np.ndarray
    """(series, scores)"""
    variance: np.ndarray
    """(series,) of the whitened noise; zero for a series that has no data."""
    batch: np.ndarray
    """(series,) the index of each one's batch."""
    covariances: np.ndarray
    """(batches, scores, scores) for noise of unit variance."""
    dof: np.ndarray
    """(batches,) of the variance."""

    def z(self, weights: np.ndarray) -> np.ndarray:
        """Test a contrast (conditions,) in each series: (series,), and 0 where it has no data."""
        reader = _reader(weights, self.depths)
        # With covariance LLᵀ, the Wald statistic is the squared length of L⁻¹b.
        roots = np.linalg.inv(np.linalg.cholesky(reader @ self.covariances @ reader.T))
        white = np.einsum("sij,sj->si", roots[self.batch], self.values @ reader.T)
        present, z = self.variance > 0, np.zeros(len(white))
        f = np.mean(white[present] ** 2, axis=1) / self.variance[present]
        z[present] = f_to_z(f, len(reader), self.dof[self.batch[present]])
        return z


def combined_z(
    runs: Sequence[Scores], conditions: Sequence[str], contrasts: np.ndarray
) -> np.ndarray:
    """Test `contrasts` (contrasts, conditions) on runs weighted by their precision.

    Every series needs data on each condition in some run. Returns (series, contrasts).
    """
    depths = np.array([min(_depths_of(name, runs)) for name in conditions])
    starts, width = np.cumsum(depths) - depths, depths.sum()
    readers = [_reader(weights, depths) for weights in contrasts]
    # Each run's scores that all runs have, where they lie among all scores, and their precision.
    terms = []
    for run in runs:
        shared = [conditions.index(name) for name in run.conditions]
        own = _ranges(np.cumsum(run.depths) - run.depths, depths[shared])
        precision = scaled_pinv(run.covariances[:, own[:, None], own], 1e-11)
        terms.append((run, own, _ranges(starts[shared], depths[shared]), precision))

    def block(rows: slice) -> np.ndarray:
        count = rows.stop - rows.start
        precisions, cross = np.zeros((len(runs), count, width, width)), np.zeros((count, width, 1))
        for precision, (run, own, at, by_batch) in zip(precisions, terms, strict=True):
            variance = run.variance[rows, None, None]
            part = by_batch[run.batch[rows]] / np.where(variance > 0, variance, np.inf)
            precision[:, at[:, None], at] = part
            cross[:, at] += part @ run.values[rows][:, own, None]
        total = precisions.sum(axis=0)
        # A ridge at the level of rounding keeps a rank-deficient design solvable.
        total[:, np.arange(width), np.arange(width)] *= 1 + 1e-10
        covariance = np.linalg.inv(total)
        dof = np.array([run.dof[run.batch[rows]] for run in runs])
        return np.column_stack(
            [_pooled_z(reader, covariance, cross, precisions, dof) for reader in readers]
        )

    block_rows = max(16, _BLOCK_VALUES // (len(runs) * width**2))
    return np.concatenate(map_blocks(block, len(runs[0].variance), block_rows))


def _pooled_z(
    reader: np.ndarray,
    covariance: np.ndarray,
    cross: np.ndarray,
    precisions: np.ndarray,
    dof: np.ndarray,
) -> np.ndarray:
    """Return z (series,) for the estimate reader · covariance · cross. `dof` is (runs, series)."""
    gains = reader @ covariance
    estimate, spread = gains @ cross, gains @ reader.T
    first = gains[:, :1]
    shares = (first @ precisions @ first.mT)[..., 0, 0] / spread[:, 0, 0]
    # The weights are estimates themselves, which adds variance (Meier, 1953).
    inflation = 1 + 4 * np.sum(shares * (1 - shares) / dof, axis=0)
    wald = (estimate.mT @ np.linalg.solve(spread, estimate))[:, 0, 0] / inflation
    return f_to_z(wald / len(reader), len(reader), 1 / np.sum(shares**2 / dof, axis=0))


def f_to_z(f: np.ndarray, k: int, dof: np.ndarray) -> np.ndarray:
    """Convert F(k, dof) to the z with the same upper tail, finite even where that underflows."""
    x = dof / (dof + k * np.maximum(f, 0))
    tail = special.betainc(dof / 2, k / 2, x)
    z = -special.ndtri(np.clip(tail, _SMALLEST_TAIL, 1 - 1e-15))
    far = tail < _SMALLEST_TAIL
    a, b, x = dof[far] / 2, k / 2, x[far]
    # The leading term of the incomplete beta function, xᵃ (1 − x)ᵇ⁻¹ / (a B(a, b)).
    log_tail = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    z[far] = -special.ndtri_exp(log_tail)
    return z


def _reader(weights: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Return the matrix (k, scores) that gives the k scores which a contrast's terms share."""
    k = depths[weights != 0].min()
    return np.hstack([w * np.eye(k, depth) for w, depth in zip(weights, depths, strict=True)])


def _depths_of(name: str, runs: Sequence[Scores]) -> list[int]:
    """List a condition's number of scores in each run that has it."""
    return [run.depths[run.conditions.index(name)] for run in runs if name in run.conditions]


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Join the index ranges that have these starts and lengths."""
    return np.concatenate([start + np.arange(n) for start, n in zip(starts, lengths, strict=True)])
