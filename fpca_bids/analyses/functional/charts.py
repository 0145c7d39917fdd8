"""The charts of one run's functional PCA."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.analyses.functional.method.courses import correlations, strongest
from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import BLUE, GREY, ORANGE, by_component, chart, in_percent, panels
from fpca_bids.reporting.palettes import COLOURS
from fpca_bids.reporting.wording import shortened

TIME_LABELS = {
    "run": "Time in the run (s)",
    "folded": "Time in the cycle (s)",
    "window": "Time after the event (s)",
}
INJECTION_LABEL = "Time after the injection (min)"
_KINETIC_PANELS = 3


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
    kinetic: bool
    """Whether this is a whole dynamic PET scan, with its kinetics kept."""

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
            record.summary.get("Kinetics", False) and record.summary["Scheme"] == "run",
        )

    @property
    def name(self) -> str:
        """The name of the featured component."""
        return self.metrics["component"][self.featured]

    @property
    def time_label(self) -> str:
        """The title of the time axis."""
        return INJECTION_LABEL if self.kinetic else TIME_LABELS[self.decomposition["Scheme"]]

    def on_axis(self, seconds: np.ndarray) -> np.ndarray:
        """Convert times to the unit of `time_label`."""
        return seconds / 60 if self.kinetic else seconds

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
    grid = fit.on_axis(fit.grid)
    if fit.kinetic:
        # On even times, both curves are scaled with frames weighted by their length.
        times, rival = (
            fit.grid,
            np.where(np.isnan(course), np.nan, np.interp(fit.grid, times, rival)),
        )
    with chart(height=2.7) as drawn:
        axes = drawn.axes
        if fit.expected is not None:
            label = "Canonical response"
            axes.plot(grid, _standard(fit.expected), color="#c3cad2", lw=3, label=label)
        label = f"Ordinary PCA, {fit.pca_metrics['component'][match]}"
        axes.plot(
            fit.on_axis(times), _standard(rival), color=ORANGE, lw=0.8, alpha=0.8, label=label
        )
        axes.plot(grid, _standard(course), color=BLUE, lw=1.6, label=fit.name)
        axes.set(xlabel=fit.time_label, ylabel="Standard deviations", xlim=grid[[0, -1]])
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        return drawn.picture(f"Eigenfunction {fit.name}")


def top_series(fit: SavedFit) -> Picture:
    """Draw the samples and the fitted curve of the series with the most extreme score."""
    arrays = fit.arrays
    with chart(height=2.4) as drawn:
        axes = drawn.axes
        look = {"color": "#77818c", "ms": 4, "zorder": 3, "label": "Samples"}
        axes.plot(fit.on_axis(arrays["top_times"]), arrays["top_values"], ".", **look)
        axes.plot(
            fit.on_axis(fit.grid), arrays["top_fit"], color=BLUE, lw=1.5, label="Fitted curve"
        )
        axes.set(xlabel=fit.time_label, ylabel=fit.decomposition["SignalUnits"])
        axes.margins(x=0.005)
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        return drawn.picture("Samples and fitted curve")


def modes_of_variation(fit: SavedFit) -> Picture:
    """Draw the mean curve, and how a high or a low score on each leading component changes it."""
    count, mean = min(len(fit.courses), _KINETIC_PANELS), fit.arrays["mean_curve"]
    times, metrics = fit.on_axis(fit.grid), fit.metrics
    with panels(count, count, 3.2, sharey=True) as drawn:
        for i, axes in enumerate(drawn.axes):
            change = np.sqrt(metrics["eigenvalue"][i]) * fit.courses[i]
            axes.plot(times, mean, color=GREY, lw=2.5, label="Mean curve")
            axes.plot(times, mean + change, color=ORANGE, lw=1.4, label="High score")
            axes.plot(times, mean - change, color=BLUE, lw=1.4, ls="--", label="Low score")
            title = f"{metrics['component'][i]}: {metrics['variance_ratio'][i]:.1%}"
            axes.set(title=title, xlabel=fit.time_label)
        drawn.axes[0].set_ylabel(fit.decomposition["SignalUnits"])
        drawn.axes[-1].legend()
        return drawn.picture("The mean curve, changed by each leading component")


def region_curves(fit: SavedFit, named: Mapping[int, str]) -> Picture:
    """Draw every region's curve and their mean. The rows in `named` get a colour and a label."""
    times, curves = fit.on_axis(fit.arrays["region_times"]), fit.arrays["region_curves"]
    with chart(height=3.6) as drawn:
        axes = drawn.axes
        axes.plot(times, curves.T, color=GREY, lw=0.6, alpha=0.5)
        lines = [
            axes.plot(times, curves[row], color=colour, lw=1.2)[0]
            for row, colour in zip(named, COLOURS, strict=False)
        ]
        lines += axes.plot(times, curves.mean(axis=0), color="black", lw=2)
        axes.set(xlabel=fit.time_label, ylabel=fit.decomposition["SignalUnits"])
        axes.margins(x=0.005)
        # Labels are passed on their own, or names that start with an underscore would vanish.
        labels = [*map(shortened, named.values()), "Mean of all regions"]
        axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
        return drawn.picture("The fitted curves of the regions")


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
            extent = np.tile(fit.on_axis(times[[0, -1]]), 2)
            look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
            image = axes.imshow(matrix, extent=extent, **look)
            axes.set(title=title, xlabel=fit.time_label)
            axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
            drawn.figure.colorbar(image, ax=axes, shrink=0.7, aspect=25)
        return drawn.picture("Scree plot and covariances")


def _standard(values: np.ndarray) -> np.ndarray:
    """Scale to zero mean and unit variance, ignoring NaN."""
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1)
