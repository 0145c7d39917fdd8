"""What every split-half comparison returns, and the algebra that they share."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.linalg import eigh

Split = Literal["run", "repeats", "frames"]
N_LEADING = 10
"""How many leading components of a half, or of simulated noise, are looked at."""
_SMALL = 60
"""Up to this size, all eigenvectors cost less than a few."""


@dataclass(frozen=True, eq=False)
class Reproducibility:
    """How well each component comes back in two halves of the data."""

    values: np.ndarray
    """(k,) from −1 to 1; NaN where the data cannot be split."""
    thresholds: np.ndarray
    """(k,) a component above its own counts as real. They allow for looking at all of them."""
    split: Split
    """What was halved: the run, its windows or cycles, or the PET frames (odd against even)."""
    few_scans: bool = False
    """Whether the run is so short or slow that real components usually fail too."""

    @classmethod
    def unknown(cls, n_components: int, split: Split) -> Self:
        """The result for data that are too few to split."""
        return cls(np.full(n_components, np.nan), np.full(n_components, np.nan), split)


def leading_maps(matrix: np.ndarray, count: int) -> np.ndarray:
    """The first left singular vectors (rows, at most `count`) of `matrix` (rows, columns).

    Here and below, a stack of matrices is treated one by one.
    """
    count, wide = min(count, *matrix.shape[-2:]), matrix.shape[-2] <= matrix.shape[-1]
    products = matrix @ matrix.mT if wide else matrix.mT @ matrix
    if matrix.ndim == 2 and len(products) > _SMALL:
        axes = eigh(products, subset_by_index=(len(products) - count, len(products) - 1))[1]
    else:
        axes = np.linalg.eigh(products)[1][..., -count:]
    axes = np.ascontiguousarray(axes[..., ::-1])
    return axes if wide else unit_columns(matrix @ axes)


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Scale each column to length 1. Columns of zeros stay."""
    lengths = np.linalg.norm(matrix, axis=-2, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1)
