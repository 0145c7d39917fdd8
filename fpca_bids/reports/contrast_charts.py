"""Charts of a group's contrast PCA."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fpca_bids.reports.blocks import Picture
from fpca_bids.reports.charts import BLUE, GREY, ORANGE, chart

_MOST_SHARES = 30
_MOST_PAIRED = 4


def shares_over_null(shares: Mapping[str, np.ndarray], n_significant: int) -> Picture:
    """The tested components' statistics over their null bands, beside the scree."""
    tested = np.flatnonzero(np.isfinite(shares["null_median"]))
    with chart(1, 2, height=3.2) as drawn:
        test, scree = drawn.axes
        test.use_sticky_edges = False
        for low, high, alpha, label in (
            ("null_min", "null_max", 0.3, "Null: all permutations"),
            ("null_low", "null_high", 0.8, "Null: middle 95%"),
        ):
            bottom, top = shares[low][tested], shares[high][tested]
            test.bar(tested, top - bottom, 0.5, bottom, color=GREY, alpha=alpha, label=label)
        _dots(test, shares["residual_ratio"][tested], n_significant)
        test.set(title="The test", ylabel="Share of remaining variance")
        test.set_xlim(-0.6, len(tested) - 0.4)
        _dots(scree, shares["variance_ratio"][:_MOST_SHARES], n_significant)
        scree.set(title="All components", ylabel="Share of all variance", ylim=(0, None))
        drawn.figure.legend(*test.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        return drawn.picture("Observed shares of variance over the null's band")


def _dots(axes: Any, values: np.ndarray, n_significant: int) -> None:
    index = np.arange(len(values))
    axes.plot(index, values, color=BLUE, lw=1)
    for part, face, label in (
        (index < n_significant, BLUE, "Significant"),
        (index >= n_significant, "white", "Not significant, or untested"),
    ):
        if part.any():
            axes.plot(index[part], values[part], "o", color=BLUE, mfc=face, label=label)
    axes.set_xlabel("Component")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def loading_pairs(
    subjects: Sequence[str], loadings: Mapping[str, np.ndarray], outliers: Mapping[str, set[str]]
) -> Picture:
    """Each pair of the first few components' loadings (subjects,), with their outliers named."""
    pairs = list(combinations(list(loadings)[:_MOST_PAIRED], 2))
    rows = -(-len(pairs) // 3)
    with chart(rows, 3, height=2.9 * rows, squeeze=False) as drawn:
        for axes, (across, up) in zip(drawn.axes.flat, pairs, strict=False):
            x, y = loadings[across], loadings[up]
            odd = np.isin(subjects, [*outliers[across], *outliers[up]])
            axes.axhline(0, color=GREY, lw=0.8)
            axes.axvline(0, color=GREY, lw=0.8)
            axes.plot(x[~odd], y[~odd], "o", color=BLUE, ms=5, alpha=0.75, mew=0)
            axes.plot(x[odd], y[odd], "D", color=ORANGE, ms=5)
            for index in np.flatnonzero(odd).tolist():
                look = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
                axes.annotate(subjects[index], (x[index], y[index]), (0, 5), **look)
            axes.set(xlabel=f"Loading on {across}", ylabel=f"Loading on {up}")
            axes.margins(0.12)
        for axes in drawn.axes.flat[len(pairs) :]:
            axes.set_axis_off()
        return drawn.picture("The subjects' loadings, in pairs of components")
