"""Charts of response curves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from fpca_bids.numerics.time.design import response_function
from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, GREY, Chart, chart, panels
from fpca_bids.reporting.palettes import COLOURS
from fpca_bids.reporting.saved_tables import Columns
from fpca_bids.reporting.wording import shortened

TIME_LABEL = "Seconds after the event"
MOST_BANDS = 4
"""More bands than this in one panel would hide the curves."""
_MOST_ACROSS = 5


@dataclass(frozen=True)
class Curve:
    """A labelled curve with the limits of its band, each (times,)."""

    label: str
    times: np.ndarray
    values: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


Sets = Sequence[tuple[str, Sequence[Curve]]]
"""Sets of curves, each with a title."""


def curve_panels(sets: Sets, units: str, canonical: bool = False) -> Picture:
    """Render `curve_chart` for a report."""
    with curve_chart(sets, units, canonical) as drawn:
        return drawn.picture("Response curves with their bands")


@contextmanager
def curve_chart(sets: Sets, units: str, canonical: bool) -> Iterator[Chart]:
    """Draw a panel for each titled set of curves, with one legend for all."""
    labels = list(dict.fromkeys(curve.label for _, curves in sets for curve in curves))
    colours = {label: COLOURS[index % len(COLOURS)] for index, label in enumerate(labels)}
    lines, down = {}, math.ceil(len(sets) / _MOST_ACROSS)
    across = max(2, math.ceil(len(sets) / down))
    with panels(len(sets), across, 3.0 if down == 1 else 2.3) as drawn:
        for axes, (title, curves) in zip(drawn.axes, sets, strict=True):
            axes.axhline(0, color=GREY, lw=0.6, zorder=0)
            for curve in curves:
                colour = colours[curve.label]
                if curve.lower is not None and len(curves) <= MOST_BANDS:
                    band = curve.times, curve.lower, curve.upper
                    axes.fill_between(*band, color=colour, alpha=0.2, lw=0)
                (lines[curve.label],) = axes.plot(curve.times, curve.values, color=colour, lw=1.6)
            if canonical:
                lines["canonical response"] = _draw_canonical(axes, curves[0])
            axes.set_title(title)
            axes.margins(x=0)
        for axes in drawn.axes[-across:]:
            axes.set_xlabel(TIME_LABEL if across < _MOST_ACROSS else "Seconds")
        for axes in drawn.axes[::across]:
            axes.set_ylabel(units)
        # Labels are passed apart from the lines, or one that starts with _ would be left out.
        names = [shortened(label, 30) for label in lines]
        drawn.figure.legend(list(lines.values()), names, loc="outside lower left", ncols=5)
        yield drawn


def eigenfunctions(table: Columns, ratios: Sequence[float]) -> Picture:
    """Draw the eigenfunctions, and what adding or subtracting the next two does to the first."""
    times, first, *others = table.values()
    with chart(1, 3, 2.5) as drawn:
        for index, values in enumerate([first, *others]):
            drawn.axes[0].plot(times, values, lw=1.6, label=f"{index + 1}: {ratios[index]:.1%}")
        drawn.axes[0].legend(fontsize=8.5)
        drawn.axes[0].set_title("Eigenfunctions, with their variance")
        for index, axes in enumerate(drawn.axes[1:], 1):
            # One standard deviation of this component, relative to one of the first.
            step = others[index - 1] * np.sqrt(ratios[index] / ratios[0])
            axes.plot(times, first, color=COLOURS[0], lw=1.6)
            axes.plot(times, first + step, color=COLOURS[index], lw=1.2, label="plus")
            axes.plot(times, first - step, color=COLOURS[index], lw=1.2, ls="--", label="minus")
            axes.set_title(f"The first, ± the {('second', 'third')[index - 1]}")
            axes.legend(fontsize=8.5)
        for axes in drawn.axes:
            axes.axhline(0, color=GREY, lw=0.6, zorder=0)
            axes.set_xlabel(TIME_LABEL)
            axes.margins(x=0)
        return drawn.picture("Eigenfunctions of the responses")


def held_out(r2: Mapping[str, np.ndarray]) -> Picture:
    """Compare the held-out R² (points,) of our model and the canonical one, point by point."""
    ours, canonical = (100 * r2[name] for name in ("response", "canonical"))
    high = max(ours.max(), canonical.max(), 1) * 1.08
    low = min(np.quantile(np.minimum(ours, canonical), 0.01), -0.05 * high)
    with chart(1, 2, 2.7) as drawn:
        axes, ranked = drawn.axes
        size, opacity = (2, 0.25) if len(ours) > 500 else (6, 0.8)
        axes.plot(canonical, ours, "o", ms=size, mew=0, alpha=opacity)
        axes.axline((0, 0), slope=1, color=GREY, lw=0.8)
        axes.set(xlim=(low, high), ylim=(low, high))
        axes.set(xlabel="Canonical response, R² (%)", ylabel="Estimated responses, R² (%)")
        ranks, marker = np.arange(1, len(ours) + 1), "o" if len(ours) < 30 else ""
        for values, colour, label in ((ours, BLUE, "estimated"), (canonical, GREY, "canonical")):
            ranked.plot(ranks, np.sort(values)[::-1], color=colour, marker=marker, label=label)
        ranked.axhline(0, color=GREY, lw=0.6, zorder=0)
        ranked.set(xlabel="Rank, from the best predicted", ylabel="R² (%)", ylim=(low, high))
        ranked.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ranked.legend()
        return drawn.picture("Held-out R² of the two models")


def _draw_canonical(axes: Any, curve: Curve) -> Any:
    """Draw SPM's response at the curve's height, and return the line."""
    lags, response = response_function("spm")
    shape = np.interp(curve.times, lags, response / response.max(), right=0)
    height = curve.values[np.abs(curve.values).argmax()]
    return axes.plot(curve.times, height * shape, color=GREY, lw=1.2, ls="--", zorder=1)[0]
