"""Charts of functional PCA's group level."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.charts import INJECTION_LABEL, TIME_LABELS
from fpca_bids.grouplevel.method.bands import times_to_peak
from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, COLOURS, GREY, ORANGE, panels
from fpca_bids.reporting.saved_tables import Columns, where
from fpca_bids.reporting.wording import number, p_equals, shortened

_PANELS_ACROSS = 3


def time_axis(summary: Mapping[str, Any]) -> tuple[float, str, str]:
    """Choose the time axis: the seconds in its unit, the unit's symbol, and the axis label."""
    if summary.get("Kinetics"):
        return 60.0, "min", INJECTION_LABEL
    return 1.0, "s", TIME_LABELS[summary["Scheme"]]


def response_chart(responses: Columns, peaks: Columns, summary: Mapping[str, Any]) -> Picture:
    """Plot the groups' mean curves, in a panel per peak."""
    shown = np.flatnonzero(np.isin(peaks["peak"], list(set(responses["peak"]))))
    across = min(max(len(shown), 2), _PANELS_ACROSS)
    seconds, unit, label = time_axis(summary)
    with panels(len(shown), across, 2.9, sharey=True) as drawn:
        for axes, index in zip(drawn.axes, shown, strict=True):
            _draw_bands(axes, where(responses, "peak", peaks["peak"][index]), seconds, unit)
            place = shortened(str(peaks["place"][index]), 30)
            axes.set(title=f"{place}, {p_equals(peaks['p_fwe'][index])}", xlabel=label)
        # Room for the legends, above the curves.
        first = drawn.axes[0]
        low, high = first.get_ylim()
        first.set_ylim(low, high + 0.12 * len(first.lines) * (high - low))
        for axes in drawn.axes[::across]:
            axes.set_ylabel(summary.get("TestedUnits", summary["SignalUnits"]))
        return drawn.picture("Mean response curves with confidence bands")


def _draw_bands(axes: Any, rows: Columns, seconds: float, unit: str) -> None:
    """Draw each group's mean curve with its confidence band and time to peak."""
    groups = [where(rows, "group", name) for name in dict.fromkeys(rows["group"])]
    times, means = groups[0]["time"] / seconds, np.array([group["mean"] for group in groups])
    known = np.isfinite(means).all(axis=0)
    latencies, upward = times_to_peak(means[:, known], times[known])
    lines, labels = [], []
    for group, latency, colour in zip(groups, latencies, COLOURS, strict=False):
        axes.fill_between(times, group["lower"], group["upper"], color=colour, alpha=0.2, lw=0)
        lines += axes.plot(times, group["mean"], color=colour, lw=1.6)
        labels.append(
            f"{shortened(group['group'][0], 18)} (n = {group['n_subjects'][0]:.0f}), "
            f"{'peak' if upward else 'trough'} at {number(latency, '.1f')} {unit}"
        )
    # Labels are passed apart from the lines, or one that starts with _ would be left out.
    axes.legend(lines, labels, fontsize=8.5, loc="upper left", borderaxespad=0.1, handlelength=1)
    axes.margins(x=0)


def modes_of_variation(
    eigenfunctions: Columns, metrics: Columns, mean: np.ndarray, summary: Mapping[str, Any]
) -> Picture:
    """Plot the mean curve, and how a score of plus or minus one SD changes it, per component."""
    names = metrics["component"][:_PANELS_ACROSS]
    seconds, _, label = time_axis(summary)
    times = eigenfunctions["time"] / seconds
    with panels(len(names), max(len(names), 2), 2.9, sharey=True) as drawn:
        for index, (axes, name) in enumerate(zip(drawn.axes, names, strict=True)):
            change = np.sqrt(metrics["eigenvalue"][index]) * eigenfunctions[name]
            axes.plot(times, np.where(np.isnan(change), np.nan, mean), color=GREY, label="Mean")
            axes.plot(times, mean + change, color=ORANGE, label="High score")
            axes.plot(times, mean - change, color=BLUE, label="Low score")
            axes.set(title=f"{name}, {metrics['variance_ratio'][index]:.0%}", xlabel=label)
            axes.margins(x=0)
        drawn.axes[0].set_ylabel(summary["SignalUnits"])
        drawn.axes[0].legend(fontsize=8.5)
        return drawn.picture("The mean curve, with each leading component added and subtracted")
