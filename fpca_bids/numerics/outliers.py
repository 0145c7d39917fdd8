"""Values that stand apart from the rest of a study."""

import numpy as np

FEWEST_VALUES = 5
LIMIT = 3.5
"""Iglewicz and Hoaglin's limit for a z-score from the median and its absolute deviation."""
_MAD_TO_SD = 1.4826


def outlying(values: np.ndarray, least_spread: float, fewest: int = FEWEST_VALUES) -> np.ndarray:
    """Mark values (n,) over `LIMIT` robust deviations above (+1) or below (−1) the median.

    The deviation counts as at least `least_spread`, so that where most values are nearly equal,
    a trifling difference is not marked. NaN is never marked, nor any of under `fewest` values.
    Nor is a value that a fifth of all share exactly, such as a second protocol's number of frames.
    """
    known = values[np.isfinite(values)]
    if len(known) < fewest:
        return np.zeros(len(values), dtype=int)
    centre = np.median(known)
    reach = LIMIT * max(_MAD_TO_SD * np.median(np.abs(known - centre)), least_spread)
    sides = (values > centre + reach).astype(int) - (values < centre - reach)
    distinct, counts = np.unique(known, return_counts=True)
    common = distinct[counts >= max(3, len(known) / 5)]
    return np.where(np.isin(values, common), 0, sides)
