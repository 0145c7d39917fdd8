"""What an analysis adds to the study overview: `OVERVIEW` in its optional `overview.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import Column


@dataclass(frozen=True)
class Measure:
    """A column with a number per run, in which outliers are marked."""

    column: Column
    least_spread: float
    """A smaller spread over runs counts as this much, so that trifles are not marked."""
    relative: bool = False
    """Whether `least_spread` is a share of the median."""
    worrying: tuple[int, ...] = (-1, 1)
    """The directions in which an outlier is marked."""
    finding: str = ""
    """A sentence on the whole study, with the fields `median`, `low` and `high`."""


@dataclass(frozen=True)
class Overview:
    """The columns of one analysis in the table of runs."""

    measures: Mapping[str, Measure]
    numbers: Callable[[Record], Mapping[str, float]]
    """Reads a run's values, under the keys of `measures`."""
    curves: Callable[[Record], tuple[Mapping[str, np.ndarray], bool]] | None = None
    """Reads a table of time and curves to sketch, and whether they span the whole run."""
