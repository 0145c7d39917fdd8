"""How much of a curve is data, and how much is prior.

A curve's data share is the part of the anchor's variance that the data remove, averaged over its
four leading functions: roughly size, timing, width and undershoot. At 1 the data settle all four;
at 0.25 they settle the size alone, and the shape is the prior's.
"""

from collections.abc import Iterator

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.design import ResponseDesign
from fpca_bids.analyses.response.method.prior import STRENGTHS, Parts, anchor_conditions
from fpca_bids.analyses.response.method.unshrunk import Unshrunk

CLEAR_T = 10
"""The t of the response for which a design's share is stated."""
LOW_SHARE = 0.7
"""A design below this cannot tell shapes apart as jittered events can."""
_FEATURES = 4
# Gaps between events that differ by less than this share are one period.
_JITTER = 0.1
_LONG_BLOCK, _SLOW_SCANS = 10.0, 4.0


def rigid_conditions(design: ResponseDesign) -> Iterator[str]:
    """Yield the conditions with long blocks, slow scans, or one period shorter than a response.

    Their share can look high because the ends of the run tell much about a very strong response.
    """
    for name in design.conditions:
        own = design.stimuli.labels == name
        gaps = np.diff(np.sort(design.stimuli.onsets[own]))
        periodic = len(gaps) > 1 and np.ptp(gaps) < _JITTER * gaps.mean()
        if (
            (periodic and gaps.mean() < design.basis.length)
            or design.stimuli.durations[own].min() >= _LONG_BLOCK
            or np.diff(design.times).min() >= _SLOW_SCANS
        ):
            yield name


def shares_by_strength(
    unshrunk: Unshrunk, basis: ResponseBasis, contrasts: np.ndarray
) -> np.ndarray:
    """Return the data share of `contrasts` (contrasts, conditions): (strengths, contrasts)."""
    conditions = anchor_conditions(unshrunk.sizes)
    part = Parts.separable(conditions, np.diag(basis.variances), unshrunk)
    directions = part.directions.reshape(-1, len(conditions), basis.size)[:, :, :_FEATURES]
    loadings = np.einsum("rcf,kc->rkf", directions, contrasts) ** 2
    remaining = np.tensordot(part.gains[0] / part.tau[0, :, None], loadings, 1)
    return 1 - np.mean(remaining / loadings.sum(axis=0), axis=2)


def design_shares(by_strength: np.ndarray, n_conditions: int) -> np.ndarray:
    """Return each contrast's share (contrasts,) where all conditions have a clear response."""
    strength = np.log(n_conditions * CLEAR_T**2)
    return np.array([np.interp(strength, np.log(STRENGTHS), own) for own in by_strength.T])
