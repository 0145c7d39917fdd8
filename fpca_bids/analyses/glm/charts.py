"""The charts of a GLM."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, GREY, ORANGE, chart
from fpca_bids.reporting.wording import shortened

_MOST_NAMED_ROWS = 36
_MOST_DRAWN_SCANS = 400
_KERNEL_SECONDS = 30
_LAMBDA_AXIS = "log₁₀ λ (s³)"


def design_matrix(columns: Mapping[str, np.ndarray], n_conditions: int) -> Picture:
    """Draw the design matrix with time to the right, so that the regressors' names can be read."""
    names, matrix = list(columns), np.array(list(columns.values()))
    largest = np.abs(matrix).max(axis=1, keepdims=True)
    named = range(0, len(names), -(-len(names) // _MOST_NAMED_ROWS))
    with chart(height=0.65 + 0.15 * len(named)) as drawn:
        axes = drawn.axes
        look = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "interpolation": "nearest"}
        axes.imshow(matrix / np.where(largest > 0, largest, 1), aspect="auto", **look)
        axes.axhline(n_conditions - 0.5, color="black", lw=0.8)
        axes.set_yticks(named, [shortened(names[row]) for row in named], fontsize=8.5)
        axes.set(xlabel="Analysed volume")
        return drawn.picture("Design matrix")


def region_fit(arrays: Mapping[str, np.ndarray], units: str) -> Picture:
    """Draw a region's series and the model's fit over time, or over the start of a long run."""
    keys = "region_times", "region_values", "region_fit"
    times, values, fit = (arrays[key][:_MOST_DRAWN_SCANS] for key in keys)
    part = f", first {len(times)} volumes" if len(times) < len(arrays["region_times"]) else ""
    with chart(height=2.4) as drawn:
        drawn.axes.plot(times, values, ".-", color=GREY, lw=0.6, ms=3, label="Data")
        drawn.axes.plot(times, fit, color=ORANGE, label="Fit")
        drawn.axes.set(xlabel=f"Time (s){part}", ylabel=units)
        drawn.figure.legend(loc="outside right upper")
        return drawn.picture("A region's series and the model's fit")


def spline_choices(arrays: Mapping[str, np.ndarray]) -> Picture:
    """Draw the histogram of λ, and two series' GCV curves and equivalent kernels."""
    with chart(1, 3, height=3.1) as drawn:
        histogram, curves, kernels = drawn.axes
        _lambda_histogram(histogram, arrays)
        near = np.abs(arrays["lags"]) <= _KERNEL_SECONDS
        look = {"color": GREY, "ls": "--", "lw": 1.2, "label": "Fixed kernel of the hrf model"}
        kernels.plot(arrays["lags"][near], arrays["hrf_kernel"][near], **look)
        for index, (colour, role) in enumerate(((ORANGE, "Strongest"), (BLUE, "Weak"))):
            gcv, lam = arrays["gcv"][index], arrays["lam"][index]
            label = f"{role} series, |z| = {arrays['strength'][index]:.1f}"
            curves.plot(np.log10(arrays["grid"]), gcv / (gcv.min() or 1), color=colour, label=label)
            curves.plot(np.log10(lam), 1, "o", color=colour)
            kernels.plot(arrays["lags"][near], arrays["kernel"][index][near], color=colour)
        curves.set(title="GCV curves", xlabel=_LAMBDA_AXIS, ylabel="GCV / its minimum")
        kernels.set(title="Equivalent kernels", xlabel="Time from the scan (s)", ylabel="Weight")
        drawn.figure.legend(loc="outside lower center", ncols=3)
        return drawn.picture("Histogram of λ, GCV curves and equivalent kernels")


def _lambda_histogram(axes: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Draw how often each λ was chosen, on a log scale."""
    exponents, counts = np.log10(arrays["lambda_values"]), arrays["lambda_counts"]
    grid = np.log10(arrays["grid"])
    # Bins hold equally many values of the grid, or the bars would alternate in height.
    step = grid[1] - grid[0]
    low, high = min(grid[0], exponents.min()), max(grid[-1], exponents.max())
    edges: Sequence[float] = np.arange(low - step / 2, high + 4 * step, 4 * step).tolist()
    axes.hist(exponents, edges, weights=100 * counts / counts.sum(), color="#5c6670")
    axes.set(title="Choices of λ", xlabel=_LAMBDA_AXIS, ylabel="Series (%)")
