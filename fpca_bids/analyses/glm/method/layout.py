"""Which series of an image share a design, and which can be each other's neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Slab:
    """The series that were acquired together, and so share a design."""

    rows: slice | np.ndarray
    design: np.ndarray
    """(times, regressors)"""
    contrasts: np.ndarray
    """(contrasts, regressors)"""


@dataclass(frozen=True)
class Patch:
    """Series that can be each other's neighbours: a volume, a hemisphere or a table's regions."""

    rows: np.ndarray
    positions: np.ndarray | None
    """(rows, dimensions). Without positions, all series of the patch are neighbours."""


def gathered(parts: Sequence[np.ndarray], slabs: Sequence[Slab]) -> np.ndarray:
    """Put each slab's values (its series, …) back in the order of the series."""
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]))
    for part, slab in zip(parts, slabs, strict=True):
        whole[slab.rows] = part
    return whole
