"""Learning the prior by expectation-maximisation, from the series that respond most clearly."""

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.prior import (
    BLOCK_ROWS,
    Parts,
    Prior,
    anchor_conditions,
    likelihoods,
)
from fpca_bids.analyses.response.method.unshrunk import Unshrunk
from fpca_bids.numerics.blocks import map_blocks, threads_for_matrix

_CLEAREST_SHARE, _FEWEST_LEARNERS = 0.02, 30
_ROUNDS, _STEPS, _WEIGHT_STEPS = 2, 6, 30
# Each step keeps this much of the start. Without it, periodic designs learn peaks at 15 s.
_ANCHOR_SHARE = 0.1
# Regions differ more in which conditions they prefer than in their shapes, so C keeps more.
_CONDITION_ANCHOR_SHARE = 0.5
# The second round chooses among this many times as many series as it learns from.
_CANDIDATES = 5


def learn_prior(unshrunk: Unshrunk, basis: ResponseBasis) -> Prior:
    """Learn Σ, C and the weights of the mixture, starting from the anchor."""
    sizes = np.outer(unshrunk.sizes, unshrunk.sizes)
    start_shapes, start_conditions = np.diag(basis.variances), anchor_conditions(unshrunk.sizes)
    shapes, conditions = start_shapes, start_conditions
    rows = np.flatnonzero(unshrunk.variance > 0)
    singles = basis.single_shapes()
    start_weights = np.r_[0.5, 0.5, np.full(len(singles), 1 / len(singles))] / 2
    if not len(rows):
        return Prior(shapes, conditions, singles, start_weights)
    count = max(_FEWEST_LEARNERS, round(_CLEAREST_SHARE * len(rows)))
    for _ in range(_ROUNDS):
        part = Parts.separable(conditions, shapes, unshrunk)
        rows = _clearest_first(part, unshrunk, rows)[: _CANDIDATES * count]
        learners = unshrunk.standardised(rows[:count])
        with threads_for_matrix(learners.shape[1]):
            for _ in range(_STEPS):
                moment = _second_moment(Parts.separable(conditions, shapes, unshrunk), learners)
                moment = moment.reshape(len(sizes), basis.size, len(sizes), basis.size)
                # The flip-flop update of a Kronecker product: each factor given the other.
                shapes = np.einsum("ab,aibj->ij", np.linalg.inv(conditions), moment)
                shapes = _anchored(shapes / np.trace(shapes), start_shapes, _ANCHOR_SHARE)
                conditions = np.einsum("ij,aibj->ab", np.linalg.inv(shapes), moment)
                conditions /= np.mean(np.diag(conditions * sizes))
                conditions = _anchored(conditions, start_conditions, _CONDITION_ANCHOR_SHARE)
    parts = Prior(shapes, conditions, singles, start_weights).parts(unshrunk)
    logs = np.concatenate([part.log_evidence(part.coordinates(learners)) for part in parts])
    weights = _mixture_weights(likelihoods(logs).sum(axis=1), start_weights)
    return Prior(shapes, conditions, singles, weights)


def _clearest_first(part: Parts, unshrunk: Unshrunk, rows: np.ndarray) -> np.ndarray:
    """Sort `rows` by their evidence for a response, at the best τ."""

    def block(some: slice) -> np.ndarray:
        q = part.coordinates(unshrunk.standardised(rows[some]))
        return part.log_evidence(q)[0].max(axis=0)

    evidence = np.concatenate(map_blocks(block, len(rows), BLOCK_ROWS))
    return rows[np.argsort(-evidence, kind="stable")]


def _second_moment(part: Parts, learners: np.ndarray) -> np.ndarray:
    """Sum E[bbᵀ] / (τ s²) over the learners, each at its most likely τ: (columns, columns)."""
    q = part.coordinates(learners)
    best = part.log_evidence(q)[0].argmax(axis=0)
    gains, tau = part.gains[0, best], part.tau[0, best, None]
    means = q[0].T * gains / np.sqrt(tau)
    inner = means.T @ means + np.diag(np.sum(gains / tau, axis=0))
    return part.directions.T @ inner @ part.directions


def _mixture_weights(likelihood: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Fit the parts' weights (parts,) to the learners' likelihoods (parts, learners)."""
    weights = start
    for _ in range(_WEIGHT_STEPS):
        weights = weights * np.mean(likelihood / (weights @ likelihood), axis=1)
        weights = _anchored(weights, start, _ANCHOR_SHARE)
    return weights


def _anchored(estimate: np.ndarray, start: np.ndarray, share: float) -> np.ndarray:
    """Mix a share of the start into an estimate."""
    return (1 - share) * estimate + share * start
