"""Charts of a group's contrast PCA."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, GREY, by_component, chart, in_percent

_MOST_SHARES = 30


def shares_over_null(shares: Mapping[str, np.ndarray], n_significant: int) -> Picture:
    """Plot the tested components' statistics over their null bands, beside the scree plot."""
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
    """Plot a value per component, with filled dots for the significant ones."""
    index = np.arange(len(values))
    axes.plot(index, values, color=BLUE, lw=1)
    for part, face, label in (
        (index < n_significant, BLUE, "Significant"),
        (index >= n_significant, "white", "Not significant, or untested"),
    ):
        if part.any():
            axes.plot(index[part], values[part], "o", color=BLUE, mfc=face, label=label)
    by_component(axes)
    in_percent(axes)
