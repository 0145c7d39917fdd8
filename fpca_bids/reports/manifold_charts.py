"""The charts of group manifold PCA."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from fpca_bids.reports.blocks import Picture
from fpca_bids.reports.charts import BLUE, GREY, ORANGE, chart

Columns = Mapping[str, np.ndarray]

_CURVES = 6
_LABELLED_SUBJECTS = 12


def selection_curves(selection: Columns, criterion: str) -> Picture:
    """A panel for each leading component, since their curves differ in depth a hundredfold."""
    names = [name for name in selection if name != "lambda"][:_CURVES]
    rows, exponents = 1 + (len(names) > 3), np.log10(selection["lambda"])
    with chart(rows, 3, height=2.2 * rows, squeeze=False) as drawn:
        for axes, name in zip(drawn.axes.flat, names, strict=False):
            curve = selection[name]
            excess = 100 * (curve - curve.min()) / (abs(curve.min()) or 1)
            axes.plot(exponents, excess, color=BLUE, marker=".")
            axes.plot(exponents[curve.argmin()], 0, "o", color=ORANGE, ms=9, mfc="none", mew=1.5)
            axes.set(title=name, xlabel="log₁₀ λ (mm²)")
            axes.margins(y=0.1)
        for axes in drawn.axes[:, 0]:
            axes.set_ylabel(f"{criterion}\n(% above its least)")
        for axes in drawn.axes.flat[len(names) :]:
            axes.set_axis_off()
        return drawn.picture("The criterion against λ, for each component")


def variance_and_wavelength(metrics: Mapping[str, Columns]) -> Picture:
    """`metrics` by the name of the method, smooth PCA first."""
    with chart(1, 3, height=2.9) as drawn:
        each, total, length = drawn.axes
        for (method, table), colour in zip(metrics.items(), (BLUE, GREY, ORANGE), strict=False):
            shares = table["variance_ratio"]
            look = {"color": colour, "marker": "o", "ms": 4, "label": method}
            each.plot(shares, **look)
            total.plot(shares.cumsum(), **look)
            length.plot(table["wavelength"], **look)
        for axes, title in ((each, "Share of the variance"), (total, "Cumulative share")):
            axes.set(title=title, ylim=(0, None))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        length.set(title="Wavelength (mm)", yscale="log")
        length.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        length.yaxis.set_major_formatter("{x:,g}")
        length.yaxis.set_minor_formatter(NullFormatter())
        for axes in drawn.axes:
            axes.set_xlabel("Component")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        drawn.figure.legend(*each.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return drawn.picture("Variance and wavelength of each method's components")


def score_planes(mixing: Columns) -> Picture:
    """The first component's scores against each of the next two, naming the farthest subjects."""
    first, *others = [name for name in mixing if name != "participant_id"][:3]
    with chart(1, 2, height=3.4) as drawn:
        for axes, name in zip(drawn.axes, others, strict=False):
            x, y = mixing[first], mixing[name]
            axes.axhline(0, color=GREY, lw=0.6)
            axes.axvline(0, color=GREY, lw=0.6)
            axes.plot(x, y, "o", color=BLUE, ms=5, alpha=0.75, mew=0)
            distance = np.hypot(x / (x.std() or 1), y / (y.std() or 1))
            for row in np.argsort(distance)[-_LABELLED_SUBJECTS:]:
                label = mixing["participant_id"][row].removeprefix("sub-")
                axes.annotate(label, (x[row], y[row]), (4, 3), textcoords="offset points", size=8)
            axes.set(xlabel=f"Score on {first}", ylabel=f"Score on {name}")
            axes.margins(0.1)
        for axes in drawn.axes[len(others) :]:
            axes.set_axis_off()
        return drawn.picture("The subjects' scores on the leading components")
