"""The charts of one run's functional PCA."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.analyses.functional.method.courses import correlations, strongest
from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, ORANGE, by_component, chart, in_percent

TIME_LABELS = {
    "run": "Time in the run (s)",
    "folded": "Time in the cycle (s)",
    "window": "Time after the event (s)",
}


@dataclass(frozen=True)
class SavedFit:
    """A run's functional PCA as its derivatives hold it, without the maps."""

    grid: np.ndarray
    courses: np.ndarray
    """(k, len(grid)) the eigenfunctions."""
    metrics: dict[str, np.ndarray]
    pca_metrics: dict[str, np.ndarray]
    decomposition: dict[str, Any]
    arrays: dict[str, np.ndarray]
    featured: int

    @classmethod
    def read(cls, record: Record) -> Self:
        """Read a run's tables and arrays."""
        grid, *courses = record.table(outputs.EIGENFUNCTIONS).values()
        return cls(
            grid,
            np.array(courses),
            record.table(outputs.METRICS),
            record.table(outputs.PCA_METRICS),
            record.json(outputs.DECOMPOSITION),
            record.arrays(outputs.ARRAYS),
            record.summary["Featured"],
        )

    @property
    def name(self) -> str:
        """The name of the featured component."""
        return self.metrics["component"][self.featured]

    @property
    def time_label(self) -> str:
        """The title of the time axis."""
        return TIME_LABELS[self.decomposition["Scheme"]]

    @property
    def expected(self) -> np.ndarray | None:
        """The canonical response (len(grid),) to the events, if there are any."""
        return self.arrays.get("expected")

    @property
    def events(self) -> np.ndarray | None:
        """(n, 2) onsets and durations, where the time axis is the run's."""
        if self.expected is None or self.decomposition["Scheme"] != "run":
            return None
        return np.column_stack([self.arrays["onsets"], self.arrays["durations"]])


def eigenfunction(fit: SavedFit) -> Picture:
    """Draw the featured eigenfunction, the closest course of ordinary PCA, and the task."""
    course, times = fit.courses[fit.featured], fit.arrays["pca_times"]
    at_times = np.interp(times, fit.grid, course)[None]
    (match,), (r,) = strongest(correlations(at_times, fit.arrays["pca_courses"].T))
    rival = fit.arrays["pca_courses"][match] * (-1 if r < 0 else 1)
    with chart(height=2.7) as drawn:
        axes = drawn.axes
        if fit.expected is not None:
            label = "Canonical response"
            axes.plot(fit.grid, _standard(fit.expected), color="#c3cad2", lw=3, label=label)
        label = f"Ordinary PCA, {fit.pca_metrics['component'][match]}"
        axes.plot(times, _standard(rival), color=ORANGE, lw=0.8, alpha=0.8, label=label)
        axes.plot(fit.grid, _standard(course), color=BLUE, lw=1.6, label=fit.name)
        axes.set(xlabel=fit.time_label, ylabel="Standard deviations", xlim=fit.grid[[0, -1]])
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        return drawn.picture(f"Eigenfunction {fit.name}")


def top_series(fit: SavedFit) -> Picture:
    """Draw the samples and the fitted curve of the series with the most extreme score."""
    arrays = fit.arrays
    with chart(height=2.4) as drawn:
        axes = drawn.axes
        look = {"color": "#77818c", "ms": 4, "zorder": 3, "label": "Samples"}
        axes.plot(arrays["top_times"], arrays["top_values"], ".", **look)
        axes.plot(fit.grid, arrays["top_fit"], color=BLUE, lw=1.5, label="Fitted curve")
        axes.set(xlabel=fit.time_label, ylabel=fit.decomposition["SignalUnits"])
        axes.margins(x=0.005)
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        return drawn.picture("Samples and fitted curve")


def variance_and_covariance(fit: SavedFit) -> Picture:
    """Draw the scree plot, and the covariance between times with and without smoothing."""
    with chart(1, 3, height=3.2) as drawn:
        scree, smooth, raw = drawn.axes
        for metrics, colour, label in (
            (fit.metrics, BLUE, "Functional PCA"),
            (fit.pca_metrics, ORANGE, "Ordinary PCA"),
        ):
            scree.plot(metrics["variance_ratio"], "o-", color=colour, ms=4, label=label)
        scree.set(title="Share of the variance", ylim=(0, None))
        by_component(scree)
        in_percent(scree)
        scree.legend()
        for axes, title, name, times in (
            (smooth, "Covariance function", "covariance_function", fit.grid),
            (raw, "Raw covariance", "raw_covariance", fit.arrays["pca_times"]),
        ):
            matrix = fit.arrays[name]
            limit = np.nanpercentile(np.abs(matrix), 99)
            extent = [times[0], times[-1]] * 2
            look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
            image = axes.imshow(matrix, extent=extent, **look)
            axes.set(title=title, xlabel=fit.time_label)
            axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
            drawn.figure.colorbar(image, ax=axes, shrink=0.7, aspect=25)
        return drawn.picture("Scree plot and covariances")


def _standard(values: np.ndarray) -> np.ndarray:
    """Scale to zero mean and unit variance, ignoring NaN."""
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1)
