"""How alike two regions' own signals are, whatever their sizes.

A count of nodes weighs regions by their points, so a small region beside a large one earns no
node however much it differs. The correlation of their signals exposes that.
"""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.regional.method.region_sets import RegionSet
from fpca_bids.analyses.regional.method.regional import RegionalPCA

UNLIKE = 0.5
"""Regions of equal size whose signals correlate less than this are almost always split."""


def leading_series(fit: RegionalPCA) -> np.ndarray:
    """(times,) the first principal component before rotation, at an arbitrary scale."""
    return fit.principal_loadings[:, 0] @ fit.loadings @ fit.time_series


def signal_correlations(sets: Sequence[RegionSet], fits: Sequence[RegionalPCA]) -> np.ndarray:
    """(sets,) for pairs whose regions are also sets by themselves; NaN for the others."""
    signals = {
        own.regions[0].label: leading_series(fit)
        for own, fit in zip(sets, fits, strict=True)
        if len(own.regions) == 1
    }
    correlations = np.full(len(sets), np.nan)
    for index, own in enumerate(sets):
        if len(own.regions) == 2 and all(region.label in signals for region in own.regions):
            correlations[index] = np.corrcoef([signals[r.label] for r in own.regions])[0, 1]
    return correlations
