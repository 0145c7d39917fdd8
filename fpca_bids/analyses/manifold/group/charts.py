"""The charts of group manifold PCA."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, GREEN, ORANGE, by_component, chart, in_percent, panels
from fpca_bids.reporting.saved_tables import Columns

_CURVES = 6


def selection_curves(selection: Columns, criterion: str) -> Picture:
    """A panel for each leading component, since their curves differ in depth a hundredfold."""
    names = [name for name in selection if name != "lambda"][:_CURVES]
    exponents = np.log10(selection["lambda"])
    with panels(len(names), 3, 2.2) as drawn:
        for axes, name in zip(drawn.axes, names, strict=True):
            curve = selection[name]
            excess = 100 * (curve - curve.min()) / (abs(curve.min()) or 1)
            axes.plot(exponents, excess, color=BLUE, marker=".")
            axes.plot(exponents[curve.argmin()], 0, "o", color=ORANGE, ms=9, mfc="none", mew=1.5)
            axes.set(title=name, xlabel="log₁₀ λ (mm²)")
            axes.margins(y=0.1)
        for axes in drawn.axes[::3]:
            axes.set_ylabel(f"{criterion}\n(% above its minimum)")
        return drawn.picture("The criterion against λ, for each component")


def variance_and_wavelength(metrics: Mapping[str, Columns]) -> Picture:
    """`metrics` by the name of the method, smooth PCA first."""
    with chart(1, 3, height=2.9) as drawn:
        each, total, length = drawn.axes
        for (method, table), colour in zip(metrics.items(), (BLUE, ORANGE, GREEN), strict=False):
            shares = table["variance_ratio"]
            look = {"color": colour, "marker": "o", "ms": 4, "label": method}
            each.plot(shares, **look)
            total.plot(shares.cumsum(), **look)
            length.plot(table["wavelength"], **look)
        for axes, title in ((each, "Share of the variance"), (total, "Cumulative share")):
            axes.set(title=title, ylim=(0, None))
            in_percent(axes)
        length.set(title="Wavelength (mm)", yscale="log")
        length.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        length.yaxis.set_major_formatter("{x:,g}")
        length.yaxis.set_minor_formatter(NullFormatter())
        for axes in drawn.axes:
            by_component(axes)
        drawn.figure.legend(*each.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return drawn.picture("Variance and wavelength of each method's components")
