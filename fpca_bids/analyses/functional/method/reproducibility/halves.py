"""What every split-half comparison returns, and the algebra that they share."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from fpca_bids.numerics.decompositions.components import leading_axes

Split = Literal["run", "repeats", "frames"]
N_LEADING = 10
"""How many leading components of a half, or of simulated noise, are looked at."""


@dataclass(frozen=True, eq=False)
class Reproducibility:
    """How well each component comes back in two halves of the data."""

    values: np.ndarray
    """(k,) from −1 to 1; NaN where the data cannot be split."""
    thresholds: np.ndarray
    """(k,) a component above its own counts as real. They allow for looking at all of them."""
    split: Split
    """What was halved: the run, its windows or cycles, or the PET frames (odd against even)."""

    @classmethod
    def unknown(cls, n_components: int, split: Split) -> Self:
        """The result for data that are too few to split."""
        return cls(np.full(n_components, np.nan), np.full(n_components, np.nan), split)


def leading_maps(matrix: np.ndarray, count: int) -> np.ndarray:
    """The first left singular vectors (rows, at most `count`) of `matrix` (rows, columns)."""
    count = min(count, *matrix.shape)
    if len(matrix) <= matrix.shape[1]:
        return leading_axes(matrix @ matrix.T, count)[1]
    return unit_columns(matrix @ leading_axes(matrix.T @ matrix, count)[1])


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Scale each column to length 1. Columns of zeros stay."""
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1)
