"""The masked matrix that every analysis works on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fpca_bids.formats.geometry import Domain

SIGNAL_UNITS = {
    "zscore": "standard deviations",
    "percent": "percent change",
    "mean": "ratio to the mean",
    "none": "image units",
}
"""Of the values, by --standardize."""


@dataclass(frozen=True, eq=False)
class Averages:
    """The table that --average-regions made of an image, to be saved with the results."""

    columns: dict[str, np.ndarray]
    """(all source volumes,) by header."""
    sidecar: dict[str, Any]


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
    is_pet: bool = False
    durations: np.ndarray | None = None
    """(times,) frame lengths in seconds, to weight by. Only for dynamic PET."""
    units: str = SIGNAL_UNITS["none"]
    """Of `values`, in words."""
    scale: np.ndarray | None = None
    """(points,) once standardised: the factor that turns `values` into percent of each series'
    mean (0 where it has none), or into the source's units if that is `mean_free`."""
    reference: tuple[str, float] | None = None
    """The name of the --reference-region, and its mean over time."""
    averages: Averages | None = None

    def after(self, step: str, values: np.ndarray) -> Self:
        """Copy the series with new values, adding the sentence `step` to its history."""
        return replace(self, values=values, history=(*self.history, step))

    def noting(self, *notes: str) -> Self:
        """Copy the series with more warnings."""
        return replace(self, notes=(*self.notes, *notes))
