"""Saving a run's functional PCA, with what its components follow."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.analyses.functional.method import courses
from fpca_bids.analyses.functional.method.fpca import FunctionalPCA
from fpca_bids.analyses.functional.method.pca import OrdinaryPCA
from fpca_bids.analyses.functional.text import fit_sentences, fit_warnings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.formats.series import SIGNAL_UNITS, Series
from fpca_bids.inputs.confounds import read_confounds
from fpca_bids.inputs.events import Events
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.numerics.time.smoothing_splines import Curves
from fpca_bids.numerics.time.time_schemes import Scheme

# A figure has no more pixels than this to show a covariance with.
_COVARIANCE_TIMES = 240
_MOST_SAVED_COEFFICIENTS = 400
_ROWS_AT_ONCE = 4096


def save_functional(
    series: Series,
    curves: Curves,
    fit: FunctionalPCA,
    pca: OrdinaryPCA,
    run: Run,
    events: Events | None,
    save_smoothed: bool,
    destination: Destination,
) -> None:
    """Write a run's functional PCA, its ordinary PCA, and the numbers behind the report."""
    scheme, domain, settings = pca.scheme, series.domain, destination.settings
    grid = courses.fine_grid(fit.basis.interval, scheme.spacing)
    saved = _Saved(series, run, events if events else None, scheme, grid)
    with Writer(destination) as writer:
        writer.series(series, "fpca")
        writer.notes += events.notes if events is not None else ()
        writer.notes += fit_warnings(curves, fit, scheme, settings)
        writer.history += fit_sentences(series, curves, fit, scheme, settings)
        metrics = saved.write_fpca(writer, fit)
        saved.write_pca(writer, pca)
        writer.maps(outputs.LAMBDA, domain, curves.lam)
        writer.json(outputs.DECOMPOSITION, _decomposition(curves, fit, scheme, settings))
        featured = _featured(metrics)
        mirrored = (metrics["task_correlation"][featured] or 0) < 0
        top_row = int((fit.scores[:, featured] * (-1 if mirrored else 1)).argmax())
        writer.summary.update(Scheme=scheme.kind, Featured=featured)
        writer.arrays(outputs.ARRAYS, dict(saved.arrays(curves, fit, pca, top_row)))
        if scheme.kind != "run" and fit.basis.size <= _MOST_SAVED_COEFFICIENTS:
            writer.maps(outputs.COEFFICIENTS, domain, curves.coefficients())
        if save_smoothed:
            saved.write_smoothed(writer, curves)


class _Saved:
    """The tables and arrays of one run, on the source's times and on the fine grid."""

    def __init__(
        self, series: Series, run: Run, events: Events | None, scheme: Scheme, grid: np.ndarray
    ) -> None:
        self.series, self.run, self.events = series, run, events
        self.scheme, self.grid = scheme, grid
        self.times = run.timing.times
        # The curves of an image with slice delays stand for its middle slice, as events see it.
        self.delay = 0.0 if series.offsets is None else float(np.median(series.offsets))

    def write_fpca(self, writer: Writer, fit: FunctionalPCA) -> dict[str, Any]:
        """Write the score maps, eigenfunctions and metrics, and return the metrics."""
        names = component_names("fpca", len(fit.eigenvalues))
        fine = self._on_grid(fit.eigenfunctions)
        mixing = self.scheme.at_volumes(fit.eigenfunctions, self.times)
        metrics = self._metrics(names, fit, fine, mixing)
        writer.maps(outputs.COMPONENTS, self.series.domain, fit.scores, names=names)
        writer.table(outputs.MIXING, _columns(self.times, names, mixing))
        writer.table(outputs.EIGENFUNCTIONS, _columns(self.grid, names, fine))
        writer.table(outputs.METRICS, metrics)
        return metrics

    def write_pca(self, writer: Writer, pca: OrdinaryPCA) -> None:
        """Write the score maps, time courses and metrics of ordinary PCA."""
        names = component_names("pca", len(pca.eigenvalues))
        fine = np.array([np.interp(self.grid, pca.times, course) for course in pca.components])
        mixing = pca.at_volumes(self.times)
        metrics = self._metrics(names, pca, fine, mixing, self.delay)
        writer.maps(outputs.PCA_COMPONENTS, self.series.domain, pca.scores, names=names)
        writer.table(outputs.PCA_MIXING, _columns(self.times, names, mixing))
        writer.table(outputs.PCA_METRICS, metrics)

    def write_smoothed(self, writer: Writer, curves: Curves) -> None:
        """Write the fitted curves at the source's volumes, with the timing that BIDS asks for."""
        weights = np.nan_to_num(self.scheme.at_volumes(lambda t: curves.basis(t).T, self.times))
        fitted = np.empty((len(curves.lam), len(self.times)), dtype=np.float32, order="F")
        for rows in row_blocks(len(fitted), _ROWS_AT_ONCE):
            fitted[rows] = curves.coefficients(rows) @ weights
        tr, source = self.run.timing.repetition_time, self.run.metadata
        timing = {"RepetitionTime": tr, "StartTime": self.times[0]}
        if not tr:
            timing = {"VolumeTiming": self.times, "FrameAcquisitionDuration": self.scheme.spacing}
        if self.run.suffix == "pet":
            timing = dict(source, Units=outputs.SMOOTHED.units)
        writer.maps(
            outputs.SMOOTHED,
            self.series.domain,
            fitted,
            repetition_time=tr or self.scheme.spacing,
            metadata={"TaskName": source.get("TaskName", self.run.entities.get("task")), **timing},
            suffix=self.run.suffix,
        )

    def arrays(
        self, curves: Curves, fit: FunctionalPCA, pca: OrdinaryPCA, top_row: int
    ) -> Iterator[tuple[str, Any]]:
        """Yield, by name, the arrays that the report and the group level read."""
        yield "coefficient_mean", fit.mean_coefficients
        yield "coefficient_covariance", fit.coefficient_covariance.astype(np.float32)
        yield "scan_times", self.series.times
        shown = np.unique(np.linspace(0, len(pca.times) - 1, _COVARIANCE_TIMES).round().astype(int))
        yield "raw_covariance", pca.covariance[np.ix_(shown, shown)].astype(np.float32)
        even = np.linspace(*fit.basis.interval, _COVARIANCE_TIMES)
        seen = np.where(self.scheme.in_gap(even), np.nan, 1)
        covariance = fit.covariance(even) * np.outer(seen, seen)
        yield "covariance_function", covariance.astype(np.float32)
        yield "pca_times", pca.times
        yield "pca_courses", pca.components
        spectra = courses.power_spectra(self._on_grid(fit.eigenfunctions), self.grid, self.scheme)
        yield from zip(("frequencies", "power"), spectra, strict=True)
        yield from self._top_series(curves, top_row)
        if self.events:
            yield "onsets", self.events.onsets
            yield "durations", self.events.durations
            yield "expected", self._responses_on_grid(self.events)[1].sum(axis=1)

    def _top_series(self, curves: Curves, row: int) -> Iterator[tuple[str, Any]]:
        """Yield the samples and the fitted curve of one series."""
        offsets = self.series.offsets
        own = self.scheme if offsets is None else self.scheme.delayed(float(offsets[row]))
        yield "top_row", row
        yield "top_times", own.times
        yield "top_values", self.series.values[row, own.columns]
        yield "top_fit", self._on_grid(lambda t: curves.evaluate(t, slice(row, row + 1)))[0]

    def _on_grid(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Evaluate curves on the fine grid: (k, len(grid)), NaN in long censored stretches."""
        return np.where(self.scheme.in_gap(self.grid), np.nan, function(self.grid))

    def _metrics(
        self,
        names: list[str],
        fit: FunctionalPCA | OrdinaryPCA,
        fine: np.ndarray,
        mixing: np.ndarray,
        delay: float = 0.0,
    ) -> dict[str, Any]:
        """Tabulate each component's variance, peak frequency and correlations.

        `fine` are the courses on the grid, and `mixing` at the volumes, both `delay` s late.
        """
        frequencies, power = courses.power_spectra(fine, self.grid, self.scheme)
        kept, none = self.series.volumes, [None for _ in names]
        metrics = {
            "component": names,
            "eigenvalue": fit.eigenvalues,
            "variance_ratio": fit.variance_ratio,
            "peak_frequency": frequencies[power.argmax(axis=1)],
        } | dict.fromkeys(("task_correlation", "condition", "condition_correlation"), none)
        if self.events:
            # A window already holds its neighbours' responses, and `mixing` adds them again.
            if self.scheme.kind == "window":
                seen, (conditions, responses) = fine, self._responses_on_grid(self.events, delay)
            else:
                times = self.times[kept] + delay
                seen, (conditions, responses) = mixing[:, kept], _responses(self.events, times)
            table = courses.correlations(seen, np.column_stack([responses.sum(axis=1), responses]))
            best, metrics["condition_correlation"] = courses.strongest(table[:, 1:])
            metrics["task_correlation"] = table[:, 0]
            metrics["condition"] = [conditions[index] for index in best]
        confounds = self.run.confounds
        motion = read_confounds(confounds, len(self.times)).motion() if confounds else None
        if motion is None:
            return metrics | {"motion_correlation": none}
        table = courses.correlations(mixing[:, kept], motion[kept])
        return metrics | {"motion_correlation": courses.strongest(table)[1]}

    def _responses_on_grid(
        self, events: Events, delay: float = 0.0
    ) -> tuple[list[str], np.ndarray]:
        """The conditions, and their responses (grid, conditions) averaged as the data were."""
        span = self.times[0], self.times[-1] + self.scheme.spacing
        dense = courses.fine_grid(span, min(self.scheme.spacing, 1.0))
        conditions, responses = _responses(events, dense + delay)
        averages = [courses.average_on_axis(dense, r, self.scheme, self.grid) for r in responses.T]
        return conditions, np.column_stack(averages)


def _responses(events: Events, times: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The conditions, and their canonical responses (times, conditions)."""
    return task_regressors(times, events.onsets, events.durations, events.conditions)


def _columns(times: np.ndarray, names: list[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """A table of a time column and one named column for each of `rows`."""
    return {"time": times, **dict(zip(names, rows, strict=True))}


def _featured(metrics: Mapping[str, Any]) -> int:
    """The component that follows the task most closely; without a task, the first."""
    return int(np.nan_to_num(np.abs(np.array(metrics["task_correlation"], dtype=float))).argmax())


def _decomposition(
    curves: Curves, fit: FunctionalPCA, scheme: Scheme, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Describe the time axis, basis and smoothing for the decomposition's JSON file."""
    names = component_names("fpca", len(fit.eigenvalues))
    return {
        "Method": "Functional principal component analysis",
        "Scheme": scheme.kind,
        "Interval": fit.basis.interval,
        "ScanSpacing": scheme.spacing,
        "Basis": fit.basis.to_dict(),
        "Rotation": settings["rotation"],
        "SignalUnits": SIGNAL_UNITS[settings["standardize"]].capitalize(),
        "SignRule": "The third moment of each component's scores is positive.",
        "TotalVariance": fit.total_variance,
        "LambdaGrid": curves.grid,
        "ShareAtLowestLambda": np.mean(curves.lam == curves.grid[0]),
        "ShareAtHighestLambda": np.mean(curves.lam == curves.grid[-1]),
        "MedianLambda": np.median(curves.lam),
        "MedianDegreesOfFreedom": np.median(curves.df),
        **{
            name: {"Description": f"Component with {share:.2%} of the variance."}
            for name, share in zip(names, fit.variance_ratio, strict=True)
        },
    }
