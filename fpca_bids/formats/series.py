"""The masked matrix that every analysis works on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fpca_bids.formats.geometry import Domain

SIGNAL_UNITS = {"zscore": "standard deviations", "percent": "percent change", "none": "image units"}
"""Of the values, by --standardize."""


@dataclass(frozen=True, eq=False)
class Series:
    """A run's values inside its mask, with their times and places."""

    values: np.ndarray
    """(points, times) float32 in Fortran order, so that a volume is contiguous. Read-only."""
    times: np.ndarray
    """(times,) in seconds. Dropping a volume does not move the others."""
    volumes: np.ndarray
    """(times,) the index in the source image of each column."""
    domain: Domain
    background: np.ndarray
    """(all points,) the source's mean image, to draw maps on."""
    mean_free: bool = False
    """The source had its temporal mean removed, so ratios to the mean are meaningless."""
    offsets: np.ndarray | None = None
    """(points,) seconds to add to `times`, where slices have their own acquisition times."""
    nuisance: np.ndarray | None = None
    """(times, k) orthonormal mean-free columns that were projected out of `values`."""
    notes: tuple[str, ...] = ()
    """Warnings gathered so far, as whole sentences."""
    history: tuple[str, ...] = ()
    """What was done so far, as sentences for the report's methods paragraph."""

    def after(self, step: str, values: np.ndarray) -> Self:
        """Copy the series with new values, adding the sentence `step` to its history."""
        return replace(self, values=values, history=(*self.history, step))

    def noting(self, *notes: str) -> Self:
        """Copy the series with more warnings."""
        return replace(self, notes=(*self.notes, *notes))
