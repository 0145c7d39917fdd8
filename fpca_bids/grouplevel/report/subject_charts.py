"""Charts with a dot for each subject."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, COLOURS, ORANGE, panels, through_zero
from fpca_bids.reporting.saved_tables import Columns
from fpca_bids.reporting.wording import shortened

_LABEL_LENGTH = 14
_MOST_NAMED = 12
# The room that a letter of a name takes, as shares of the dots' width and height.
_LETTER = np.array([0.04, 0.08])


def component_planes(
    subjects: Sequence[str],
    values: Columns,
    unit: str,
    outliers: Mapping[str, Collection[str]] | None = None,
) -> Picture:
    """Plot the subjects' values (subjects,) in each pair of components.

    The subjects that `outliers` lists for a component are drawn as diamonds.
    """
    pairs = list(combinations(values, 2))
    names = [shortened(subject.removeprefix("sub-"), _LABEL_LENGTH) for subject in subjects]
    with panels(len(pairs), 3 if len(pairs) > 1 else 2, 3.1) as drawn:
        for axes, (across, up) in zip(drawn.axes, pairs, strict=True):
            points = np.column_stack([values[across], values[up]])
            odd = np.isin(subjects, [*outliers[across], *outliers[up]] if outliers else [])
            through_zero(axes)
            axes.plot(*points[~odd].T, "o", color=BLUE, **_dots(len(points)))
            axes.plot(*points[odd].T, "D", color=ORANGE, ms=5)
            axes.set(xlabel=f"{unit} on {across}", ylabel=f"{unit} on {up}")
            axes.margins(0.12)
            _name_farthest(axes, points, names, odd)
        return drawn.picture(f"{unit} of each subject, in pairs of components")


def _name_farthest(axes: Any, points: np.ndarray, names: Sequence[str], odd: np.ndarray) -> None:
    """Name the outliers, then the dots farthest from the middle, where there is room."""
    spans = np.ptp(np.vstack([points, [0, 0]]), axis=0)
    places = (points - np.median(points, axis=0)) / np.where(spans > 0, spans, 1)
    room = _LETTER * [max(map(len, names)), 1]
    named: list[int] = []
    for row in np.lexsort((np.hypot(*places.T), odd))[::-1][:_MOST_NAMED]:
        near = (np.abs(places - places[row]) < room).all(axis=1)
        covers_a_dot = (near & (places[:, 1] > places[row, 1])).any()
        if not near[named].any() and (odd[row] or not covers_a_dot):
            named.append(row)
            look = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
            axes.annotate(names[row], points[row], (0, 5), **look)


def against_column(values: Columns, name: str, column: np.ndarray, unit: str) -> Picture:
    """A panel for each set of values (subjects,), against a column of numbers or of groups."""
    with panels(len(values), max(len(values), 3), 2.4) as drawn:
        for axes, (title, own) in zip(drawn.axes, values.items(), strict=True):
            (_scatter if column.dtype.kind == "f" else _strips)(axes, column, own)
            axes.set(title=title, xlabel=name)
        drawn.axes[0].set_ylabel(unit)
        return drawn.picture(f"{unit} against {name}")


def changes(values: Columns, names: Sequence[str], groups: np.ndarray, unit: str) -> Picture:
    """A panel for each set of paired values (people, 2), with a line from one to the other.

    `names` are those of the two conditions. `groups` (people,) colour the lines.
    """
    levels = np.unique(groups).tolist()
    with panels(len(values), max(len(values), 3), 2.8) as drawn:
        for axes, (title, own) in zip(drawn.axes, values.items(), strict=True):
            means = []
            for level, colour in zip(levels, COLOURS, strict=False):
                pairs = own[(groups == level) & np.isfinite(own).all(axis=1)]
                axes.plot([0, 1], pairs.T, "o-", color=colour, lw=0.8, ms=3, alpha=0.45)
                means += axes.plot([0, 1], pairs.mean(axis=0), color=colour, lw=3, zorder=3)
            axes.set_xticks([0, 1], [shortened(name, _LABEL_LENGTH) for name in names])
            axes.set(title=shortened(title, 34), xlim=(-0.25, 1.25))
        drawn.axes[0].set_ylabel(unit)
        if len(levels) > 1:
            labels = [shortened(level, _LABEL_LENGTH) for level in levels]
            drawn.figure.legend(means, labels, loc="outside upper left", ncols=len(levels))
        return drawn.picture(f"{unit} of each person in {' and '.join(names)}")


def _scatter(axes: Any, x: np.ndarray, y: np.ndarray) -> None:
    """Draw a dot per subject and the least-squares line."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    axes.plot(x, y, "o", color=BLUE, **_dots(len(y)))
    if len(set(x)) > 1:
        axes.plot(*np.polynomial.Polynomial.fit(x, y, 1).linspace(2), color="black", lw=1.2)


def _strips(axes: Any, groups: np.ndarray, values: np.ndarray) -> None:
    """Draw a strip of dots for each group, with its mean and standard deviation."""
    levels = [level for level in np.unique(groups).tolist() if level]
    for place, level in enumerate(levels):
        own = values[(groups == level) & np.isfinite(values)]
        if not len(own):
            continue
        # Steps of the golden ratio spread the dots evenly, and alike in every panel.
        spread = 0.4 * ((np.arange(len(own)) * 0.618 + 0.5) % 1 - 0.5)
        axes.plot(place + spread, own, "o", color=COLOURS[place % 6], **_dots(len(values)))
        axes.hlines(own.mean(), place - 0.3, place + 0.3, color="black", lw=1.2)
        if len(own) > 1:
            axes.errorbar(
                place + 0.3, own.mean(), own.std(ddof=1), color="black", lw=1.2, capsize=2
            )
    labels = [shortened(level, _LABEL_LENGTH) for level in levels]
    axes.set_xticks(range(len(levels)), labels, rotation=30 * (len(levels) > 2))
    axes.set_xlim(-0.6, len(levels) - 0.4)


def _dots(count: int) -> dict[str, float]:
    """The style of the dots, which are smaller where there are many."""
    return {"ms": 5 if count < 100 else 3, "alpha": 0.75, "mew": 0}
