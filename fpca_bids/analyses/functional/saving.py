"""Saving a run's functional PCA."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from fpca_bids.analyses.functional import outputs, text
from fpca_bids.analyses.functional.method import courses
from fpca_bids.analyses.functional.method.fpca import FunctionalPCA, thinned_moments
from fpca_bids.analyses.functional.method.pca import OrdinaryPCA
from fpca_bids.analyses.functional.method.reproducibility.halves import Reproducibility
from fpca_bids.analyses.functional.metrics import RunContext
from fpca_bids.analyses.functional.steps import series_delay
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.formats.limits import MAX_BASIS
from fpca_bids.formats.series import SIGNAL_UNITS, Series
from fpca_bids.inputs.events import Events
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.time.bases import BSplines
from fpca_bids.numerics.time.smoothing_splines import Curves

# A figure has no more pixels than this to show a covariance or a region's curve with.
_COVARIANCE_TIMES, _REGION_TIMES = 240, 1000
_MOST_SAVED_COEFFICIENTS = 400
_MOST_COVARYING = 1250
_VALUES_AT_ONCE = 2**20


def save_functional(
    series: Series,
    curves: Curves,
    unshrunk: np.ndarray | None,
    fit: FunctionalPCA,
    halves: Reproducibility,
    pca: OrdinaryPCA,
    band: tuple[float, float] | None,
    run: Run,
    events: Events | None,
    all_onsets: np.ndarray | None,
    save_smoothed: bool,
    destination: Destination,
) -> None:
    """Write a run's functional PCA, its ordinary PCA, and the numbers behind the report.

    `unshrunk` comes with a time axis that runs share, `band` (Hz) with input that was already
    low-passed, and `all_onsets` with windows: those of every condition, selected or not.
    """
    scheme, domain, settings = pca.scheme, series.domain, destination.settings
    grid = courses.fine_grid(fit.basis.interval, scheme.spacing)
    context = RunContext(series, run, events if events else None, scheme, grid)
    facts = _decomposition(context, curves, fit, settings) | {"PassBand": band}
    with Writer(destination) as writer:
        writer.series(series, "fpca")
        writer.notes += events.notes if events is not None else ()
        writer.notes += text.fit_warnings(curves, fit, scheme, settings)
        writer.notes += text.axis_warnings(scheme, settings)
        if band:
            writer.notes += text.filter_warnings(band, curves, scheme)
        if scheme.onsets is not None and all_onsets is not None:
            delays = courses.time_to_next(scheme.onsets, all_onsets)
            facts["EventSpacing"] = np.median(delays) if len(delays) else None
            writer.notes += text.overlap_warnings(delays, scheme)
        writer.history += text.fit_sentences(series, curves, fit, scheme, settings)
        writer.history += text.halves_sentences(halves)
        metrics = _write_fpca(writer, context, fit, halves)
        _write_pca(writer, context, pca)
        units = {"Units": "none: roughness is measured in log time"} if facts["LogTime"] else {}
        writer.maps(outputs.LAMBDA, domain, curves.lam, metadata=units)
        featured = _featured(metrics)
        mirrored = (metrics["task_correlation"][featured] or 0) < 0
        top_row = int((fit.scores[:, featured] * (-1 if mirrored else 1)).argmax())
        locked = settings["time_locked"]
        writer.summary.update(Scheme=scheme.kind, Featured=featured, TimeLocked=locked)
        arrays = [*_moments(fit, locked), *_arrays(context, curves, fit, pca, top_row)]
        writer.arrays(outputs.ARRAYS, dict(arrays))
        if unshrunk is not None and (locked or fit.basis.size <= _MOST_SAVED_COEFFICIENTS):
            writer.maps(outputs.COEFFICIENTS, domain, curves.coefficients())
            writer.maps(outputs.UNSHRUNK, domain, unshrunk)
            facts["UnshrunkUnits"] = _unshrunk_units(series, settings)
        writer.json(outputs.DECOMPOSITION, facts)
        if save_smoothed:
            _write_smoothed(writer, context, curves)


def _write_fpca(
    writer: Writer, context: RunContext, fit: FunctionalPCA, halves: Reproducibility
) -> dict[str, Any]:
    """Write the score maps, eigenfunctions and metrics, and return the metrics."""
    names = component_names("fpca", len(fit.eigenvalues))
    fine = context.on_grid(fit.eigenfunctions)
    mixing = context.scheme.at_volumes(fit.eigenfunctions, context.times)
    metrics = context.metrics(names, fit, fine, mixing)
    metrics |= context.verdicts(metrics, mixing, halves)
    writer.maps(outputs.COMPONENTS, context.series.domain, fit.scores, names=names)
    writer.table(outputs.MIXING, _columns(context.times, names, mixing))
    writer.table(outputs.EIGENFUNCTIONS, _columns(context.grid, names, fine))
    writer.table(outputs.METRICS, metrics)
    return metrics


def _write_pca(writer: Writer, context: RunContext, pca: OrdinaryPCA) -> None:
    """Write the score maps, time courses and metrics of ordinary PCA."""
    names = component_names("pca", len(pca.eigenvalues))
    fine = np.array([np.interp(context.grid, pca.times, course) for course in pca.components])
    mixing = pca.at_volumes(context.times)
    # Ordinary PCA ignores slice delays, so its courses stand for the middle slice.
    metrics = context.metrics(names, pca, fine, mixing, series_delay(context.series))
    writer.maps(outputs.PCA_COMPONENTS, context.series.domain, pca.scores, names=names)
    writer.table(outputs.PCA_MIXING, _columns(context.times, names, mixing))
    writer.table(outputs.PCA_METRICS, metrics)


def _write_smoothed(writer: Writer, context: RunContext, curves: Curves) -> None:
    """Write the fitted curves at the source's volumes, with the timing that BIDS asks for."""
    run, scheme, times = context.run, context.scheme, context.times
    fitted = np.empty((len(curves.lam), len(times)), dtype=np.float32, order="F")
    for rows in row_blocks(len(fitted), _VALUES_AT_ONCE // len(times)):
        fitted[rows] = np.nan_to_num(scheme.at_volumes(partial(curves.evaluate, rows=rows), times))
    tr, source = run.timing.repetition_time, run.metadata
    timing = {"RepetitionTime": tr, "StartTime": times[0]}
    if not tr:
        timing = {"VolumeTiming": times, "FrameAcquisitionDuration": scheme.spacing}
    if run.suffix == "pet":
        units = context.series.units if context.kinetic else outputs.SMOOTHED.units
        timing = dict(source, Units=units)
    writer.maps(
        outputs.SMOOTHED,
        context.series.domain,
        fitted,
        repetition_time=tr or scheme.spacing,
        metadata={"TaskName": source.get("TaskName", run.entities.get("task")), **timing},
        suffix=run.suffix,
    )


def _moments(fit: FunctionalPCA, locked: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Yield, by name, the mean and covariance of the coefficients, for the group level.

    A long run's covariance would outgrow its data, so it is saved for fewer B-splines, whose
    knots are `covariance_breaks`. Time-locked runs need theirs for group maps, and keep more.
    """
    most = MAX_BASIS if locked else _MOST_COVARYING
    yield "coefficient_mean", fit.mean_coefficients
    if fit.basis.size <= most or not isinstance(fit.basis, BSplines) or fit.basis.period:
        yield "coefficient_covariance", fit.coefficient_covariance.astype(np.float32)
        return
    coarse, mean, covariance = thinned_moments(fit, most)
    yield "covariance_breaks", coarse.breaks
    yield "covariance_mean", mean
    yield "coefficient_covariance", covariance.astype(np.float32)


def _arrays(
    context: RunContext, curves: Curves, fit: FunctionalPCA, pca: OrdinaryPCA, top_row: int
) -> Iterator[tuple[str, Any]]:
    """Yield, by name, the other arrays that the report and the group level read."""
    series, scheme, grid = context.series, context.scheme, context.grid
    yield "scan_times", series.times
    if series.durations is not None:
        yield "frame_durations", series.durations
    even, raw = np.linspace(*fit.basis.interval, _COVARIANCE_TIMES), pca.covariance
    if context.kinetic:
        # The figure's axis is even, so a long frame must fill more of it.
        shown = np.abs(even[:, None] - pca.times).argmin(axis=1)
        raw = raw[np.ix_(shown, shown)]
    yield "raw_covariance", raw.astype(np.float32)
    seen = np.where(scheme.in_gap(even), np.nan, 1)
    yield "covariance_function", (fit.covariance(even) * np.outer(seen, seen)).astype(np.float32)
    yield "pca_times", pca.times
    yield "pca_courses", pca.components
    yield "mean_curve", context.on_grid(fit.mean)
    spectra = courses.power_spectra(context.on_grid(fit.eigenfunctions), grid, scheme)
    yield from zip(("frequencies", "power"), spectra, strict=True)
    own = scheme if series.offsets is None else scheme.delayed(float(series.offsets[top_row]))
    yield "top_row", top_row
    yield "top_times", own.times
    yield "top_values", series.values[top_row, own.columns]
    yield "top_fit", context.on_grid(lambda t: curves.evaluate(t, slice(top_row, top_row + 1)))[0]
    if series.domain.names:
        times = grid[:: -(-len(grid) // _REGION_TIMES)]
        yield "region_times", times
        yield "region_curves", np.where(scheme.in_gap(times), np.nan, curves(times)).astype("f4")
        yield "region_df", curves.df
    if context.events:
        yield "onsets", context.events.onsets
        yield "durations", context.events.durations
        yield "expected", context.responses_on_grid(context.events)[1].sum(axis=1)


def _columns(times: np.ndarray, names: list[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """A table of a time column and one named column for each of `rows`."""
    return {"time": times, **dict(zip(names, rows, strict=True))}


def _featured(metrics: Mapping[str, Any]) -> int:
    """The component that follows the task most closely; without a task, the first."""
    return int(np.nan_to_num(np.abs(np.array(metrics["task_correlation"], dtype=float))).argmax())


def _as_label(units: str) -> str:
    """Capitalise words for an axis, but leave a unit such as kBq/mL as it is."""
    return units[0].upper() + units[1:] if " " in units and "/" not in units else units


def _unshrunk_units(series: Series, settings: Mapping[str, Any]) -> str:
    """The units of the curves that group tests compare, in which z-scores are undone."""
    if settings["standardize"] != "zscore":
        return _as_label(series.units)
    return "Source units" if series.mean_free else _as_label(SIGNAL_UNITS["percent"])


def _decomposition(
    context: RunContext, curves: Curves, fit: FunctionalPCA, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Describe the time axis, basis and smoothing for the decomposition's JSON file."""
    names, scheme = component_names("fpca", len(fit.eigenvalues)), context.scheme
    return {
        "Method": "Functional principal component analysis",
        "Scheme": scheme.kind,
        "Interval": fit.basis.interval,
        "RequestedWindow": scheme.window,
        "Gaps": scheme.gaps.tolist(),
        "ScanSpacing": scheme.spacing,
        "Basis": fit.basis.to_dict(),
        "LogTime": context.kinetic and settings["basis"] == "bspline",
        "Centred": len(curves.lam) > 1,
        "Rotation": settings["rotation"],
        "SignalUnits": _as_label(context.series.units),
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
