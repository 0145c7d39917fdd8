"""The prior on a series' curves, and the posterior means that it gives.

The prior is a mixture. In its first part the coefficients are N(0, τ s² C ⊗ Σ), with C over
conditions and Σ over the basis. The second is the same for series that hardly tell the conditions
apart. In each other part, all conditions share one double gamma. The signal-to-noise ratio τ,
which is 1 / λ, takes the values of a grid, all equally likely.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fpca_bids.analyses.response.method.unshrunk import Unshrunk
from fpca_bids.numerics.blocks import map_blocks

STRENGTHS = np.r_[0.1, np.logspace(1, 4, 7), 1e5, 1e6, 1e8, 1e11]
"""The grid of τ, as a series' expected sum of squares of signal over its noise variance.

The first stands for no response. Values between it and 10 could not be told from it.
"""
BLOCK_ROWS = 512
# The share of the differences between conditions that the second part of the prior allows.
_ALIKE = 0.1


@dataclass(frozen=True, eq=False)
class Prior:
    """What the responses of one brain are expected to look like."""

    shapes: np.ndarray
    """(functions, functions) Σ, with trace 1."""
    conditions: np.ndarray
    """(conditions, conditions) C"""
    singles: np.ndarray
    """(parts − 2, functions) the double gammas."""
    weights: np.ndarray
    """(parts,) the probability of each part."""

    def parts(self, unshrunk: Unshrunk) -> tuple["Parts", "Parts"]:
        """Diagonalise the two parts with learned shapes, and the single shapes."""
        sizes = np.outer(unshrunk.sizes, unshrunk.sizes)
        values, vectors = np.linalg.eigh(self.conditions * sizes)
        common = values[-1] * np.outer(vectors[:, -1], vectors[:, -1]) / sizes
        roots = np.linalg.cholesky([self.conditions, common + _ALIKE * (self.conditions - common)])
        learned = np.kron(roots, np.linalg.cholesky(self.shapes))
        singles = np.kron(roots[0], self.singles[:, :, None])
        return Parts(learned, unshrunk), Parts(singles, unshrunk)


class Parts:
    """Gaussian priors N(0, τ s² FFᵀ) of one rank, each diagonalised against the likelihood.

    As with GCV, one diagonalisation serves every series and every τ: with FᵀXᵀXF = U D Uᵀ, the
    coordinates q = UᵀFᵀXᵀy / s are independent, with variances d (1 + τ d).
    """

    def __init__(self, factors: np.ndarray, unshrunk: Unshrunk) -> None:
        values, vectors = np.linalg.eigh(factors.mT @ unshrunk.gram @ factors)
        values = np.maximum(values, 0)
        self.directions = np.concatenate((factors @ vectors).mT)
        """(parts × rank, columns) the columns of FU."""
        self.tau = STRENGTHS / values.sum(axis=1, keepdims=True)
        """(parts, strengths)"""
        signal = self.tau[:, :, None] * values[:, None]
        self.gains = self.tau[:, :, None] / (1 + signal)
        """(parts, strengths, rank) posterior variances, which also turn q into posterior means."""
        self._penalty = np.log1p(signal).sum(axis=2, keepdims=True)
        self._reader = self.directions @ unshrunk.to_cross

    @classmethod
    def separable(cls, conditions: np.ndarray, shapes: np.ndarray, unshrunk: Unshrunk) -> Self:
        """Diagonalise the one prior C ⊗ Σ."""
        factor = np.kron(np.linalg.cholesky(conditions), np.linalg.cholesky(shapes))
        return cls(factor[None], unshrunk)

    def coordinates(self, standardised: np.ndarray) -> np.ndarray:
        """Turn b̂ / s (series, columns) into q (parts, rank, series)."""
        return (self._reader @ standardised.T).reshape(len(self.tau), -1, len(standardised))

    def log_evidence(self, q: np.ndarray) -> np.ndarray:
        """Return the log Bayes factors against no response: (parts, strengths, series)."""
        logs = self.gains / 2 @ q**2
        logs -= self._penalty / 2
        return logs

    def mean(self, q: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum the posterior means with `weights` (parts, strengths, series): (series, columns)."""
        return (self.gains.mT @ weights * q).reshape(len(self.directions), -1).T @ self.directions


def anchor_conditions(sizes: np.ndarray) -> np.ndarray:
    """Return the C that learning starts from: conditions of these modulations correlate by ½."""
    return (1 + np.eye(len(sizes))) / 2 / np.outer(sizes, sizes)


def likelihoods(logs: np.ndarray) -> np.ndarray:
    """Turn log evidence (parts, strengths, series) into ratios to each series' largest."""
    logs -= logs.max(axis=(0, 1))
    # The floor keeps exp away from subnormal numbers, which are slow.
    return np.exp(np.maximum(logs, -60, dtype=np.float32))


def posterior(unshrunk: Unshrunk, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean coefficients (series, columns), and P(τ) (series, strengths)."""
    learned, singles = prior.parts(unshrunk)
    means = np.empty(unshrunk.coefficients.shape, np.float32)
    strengths = np.empty((len(means), len(STRENGTHS)), np.float32)

    def block(rows: slice) -> None:
        values = unshrunk.standardised(rows)
        q, single_q = learned.coordinates(values), singles.coordinates(values)
        logs = np.concatenate([learned.log_evidence(q), singles.log_evidence(single_q)])
        weights = likelihoods(logs)
        weights *= prior.weights[:, None, None].astype(np.float32)
        marginal = weights.sum(axis=0)
        total = marginal.sum(axis=0)
        mean = learned.mean(q, weights[: len(q)]) + singles.mean(single_q, weights[len(q) :])
        means[rows] = mean * (np.sqrt(unshrunk.variance[rows]) / total)[:, None]
        strengths[rows] = (marginal / total).T

    map_blocks(block, len(means), BLOCK_ROWS)
    return means, strengths


def posterior_sd(
    unshrunk: Unshrunk, prior: Prior, strengths: np.ndarray, readers: np.ndarray
) -> np.ndarray:
    """Return the posterior SD (series, k) of each series' `readers` (series, k, columns).

    It is that of the mixture's first part, which allows any shape and so is the widest.
    """
    part = Parts.separable(prior.conditions, prior.shapes, unshrunk)
    variances = strengths @ part.gains[0] * unshrunk.variance[:, None]
    return np.sqrt(np.einsum("skr,sr->sk", (readers @ part.directions.T) ** 2, variances))
