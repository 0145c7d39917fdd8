"""The linked explorer: choose a map in a table, move through it, and click a point for its curve.

The viewer is our own small script. nilearn's shows one map of one volume and has no hook for a
click, and the general viewers would each take a tenth of a report's 10 MB.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fpca_bids.reporting.maps import Maps


@dataclass(frozen=True, eq=False)
class Plot:
    """A single curve that belongs to a map, such as its eigenfunction or spectrum."""

    title: str
    x_label: str
    x: np.ndarray
    y: np.ndarray
    """NaN leaves a gap."""


@dataclass(frozen=True, eq=False)
class Layer:
    """One map, which is also one row of the explorer's table."""

    name: str
    values: np.ndarray
    """(points,). NaN is not drawn."""
    unit: str
    cells: Sequence[Any] = ()
    """Numbers or text for the explorer's `columns`."""
    threshold: float = 0.0
    """Smaller absolute values are hidden at first."""
    significant: np.ndarray | None = None
    """(points,) bool. At first only these are drawn."""
    readouts: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Further values (points,) to print at the chosen point, by their labels."""
    plots: Sequence[Plot] = ()
    curves: int = 0
    """Which of the explorer's `curves` go with it."""


@dataclass(frozen=True, eq=False)
class Line:
    """A curve for every point: `mean + weights[point] @ basis`."""

    name: str
    weights: np.ndarray
    """(points, k)."""
    basis: np.ndarray
    """(k, x). NaN leaves a gap."""
    mean: np.ndarray | None = None
    """(x,)."""
    band: tuple[np.ndarray, np.ndarray] | None = None
    """Weights (points, m) and a basis (m, x) whose product is a band's squared half-width."""


@dataclass(frozen=True, eq=False)
class PointCurves:
    """What a click on a point shows."""

    title: str
    x_label: str
    y_label: str
    x: np.ndarray | Sequence[str]
    """Times, or the names of categories, which get dots and bars in place of lines and bands."""
    lines: Sequence[Line]


@dataclass(frozen=True, eq=False)
class Explorer:
    """The explorer of one section of a report."""

    maps: Maps
    kind: str
    """What a row is, such as "Component" or "Test"."""
    columns: Sequence[tuple[str, str]]
    """The heading and number format of each further column."""
    layers: Sequence[Layer]
    curves: Sequence[PointCurves] = ()
    first: int = 0
    """The layer that is shown at first."""
