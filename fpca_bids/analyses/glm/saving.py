"""Saving a run's GLM, and the contrasts of a run or of combined runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm import outputs, text
from fpca_bids.analyses.glm.method.bias import is_too_liberal
from fpca_bids.analyses.glm.method.diagnostics import spline_diagnostics
from fpca_bids.analyses.glm.method.smoothing import spline_search
from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.analyses.glm.model import contrast_vector
from fpca_bids.analyses.glm.peaks import PeakFinder
from fpca_bids.analyses.glm.steps import RunDesign, Smoothing
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import contrast_labels
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import POINT_NOUNS, Domain
from fpca_bids.formats.names import safe_labels
from fpca_bids.formats.series import Series
from fpca_bids.numerics.column_space import column_space
from fpca_bids.numerics.contrast_expressions import Contrast
from fpca_bids.numerics.space.thresholds import z_threshold
from fpca_bids.numerics.time.design_checks import design_variance


@dataclass(frozen=True)
class Estimate:
    """One contrast's maps, each (points,)."""

    contrast: Contrast
    fit: GlmFit
    bias: np.ndarray | None
    n_runs: int = 1

    @property
    def tested(self) -> np.ndarray:
        """Where (points,) the contrast has a variance, and so a test."""
        return self.fit.variance > 0


def save_glm(
    series: Series,
    design: RunDesign,
    fits: list[GlmFit],
    smoothing: Smoothing | None,
    meshes: Sequence[Path],
    destination: Destination,
) -> None:
    """Write a run's maps, tables and design matrix, with its warnings and methods."""
    noise = destination.settings["noise_model"]
    biases = list(smoothing.bias) if smoothing else [None for _ in fits]
    estimates = [Estimate(*parts) for parts in zip(design.contrasts, fits, biases, strict=True)]
    with Writer(destination) as writer:
        writer.series(series, "glm")
        writer.problems += design.problems
        writer.notes += design.warnings
        if design.band:
            writer.notes += text.filter_warnings(design, design.band, noise)
            writer.summary["PassBand"] = design.band.low, design.band.high
        writer.history += text.model_sentences(design, destination.settings)
        write_estimates(writer, series.domain, estimates, series.units, meshes)
        _write_design(writer, series, design)
        strength = np.max([np.abs(fit.z) for fit in fits], axis=0)
        arrays = _region_fit(series, design, int(strength.argmax())) if series.domain.names else {}
        if smoothing and smoothing.lam is not None:
            about = text.described_model(noise)
            writer.maps(outputs.LAMBDA, series.domain, smoothing.lam, metadata=about)
            arrays |= _diagnostics(series, smoothing.lam, strength)
        if arrays:
            writer.arrays(outputs.ARRAYS, arrays)


def _write_design(writer: Writer, series: Series, design: RunDesign) -> None:
    """Write the design matrix, and what combining runs needs to know about each contrast."""
    middle = design.middle
    writer.table(
        outputs.DESIGN,
        dict(zip(middle.names, middle.matrix.T, strict=True)),
        metadata={"SourceVolumes": series.volumes, "VolumeTimes": design.times},
    )
    writer.summary.update(Conditions=middle.conditions, DesignVariances={}, Parts={})
    for contrast in design.contrasts:
        variance = design_variance(middle, contrast_vector(contrast, middle))
        writer.summary["DesignVariances"][contrast.name] = variance
        if whole := contrast.part_of:
            writer.summary["Parts"][contrast.name] = {"Of": whole.name, "Weights": whole.weights}


def write_estimates(
    writer: Writer,
    domain: Domain,
    estimates: Sequence[Estimate],
    units: str,
    meshes: Sequence[Path],
) -> None:
    """Write each contrast's maps and peaks, a table that sums them up, and advice on the model."""
    settings = writer.destination.settings
    contrasts = [estimate.contrast for estimate in estimates]
    labels = _labels(contrasts, settings["contrast"])
    peaks, rows = PeakFinder(domain, meshes), []
    for estimate in estimates:
        label = labels[estimate.contrast.name]
        rows.append({"contrast": label, **dict(_metrics(estimate))})
        about = {"Contrast": estimate.contrast.name, "Weights": estimate.contrast.weights}
        _write_maps(writer, domain, estimate, label, about, units)
        threshold = rows[-1]["fdr_threshold"]
        table = peaks.table(estimate.fit, threshold)
        writer.table(
            outputs.PEAKS, table, metadata={**about, "Threshold": threshold}, contrast=label
        )
    writer.table(outputs.METRICS, {key: [row[key] for row in rows] for key in rows[0]})
    fitted = settings["noise_model"] != "ar"
    biases = {e.contrast.name: e.bias[e.tested] for e in estimates if e.bias is not None}
    liberal = [name for name, bias in biases.items() if fitted and is_too_liberal(bias)]
    if liberal:
        writer.notes.append(text.liberal_warning(settings["noise_model"]))
    writer.summary.update(
        Contrasts={labels[contrast.name]: contrast.name for contrast in contrasts},
        Weights={contrast.name: contrast.weights for contrast in contrasts},
        Units=units,
        PointKind=POINT_NOUNS[domain.geometry.form],
        TooLiberal=liberal,
    )


def _labels(contrasts: Sequence[Contrast], expressions: Sequence[str]) -> dict[str, str]:
    """Label each contrast for file names. A run's part of one also names its conditions."""
    labels = contrast_labels((contrast.name for contrast in contrasts), expressions)
    for contrast in contrasts:
        if contrast.part_of:
            (own,) = safe_labels([" ".join(contrast.weights)]).values()
            labels[contrast.name] = f"{labels[contrast.part_of.name]}X{own}"
    return labels


def _write_maps(
    writer: Writer,
    domain: Domain,
    estimate: Estimate,
    label: str,
    about: Mapping[str, Any],
    units: str,
) -> None:
    """Write one contrast's statistical maps, with `about` in each sidecar."""
    fit = estimate.fit
    for output, values, more in (
        (outputs.EFFECT, fit.effect, {"Units": units}),
        (outputs.VARIANCE, fit.variance, {"Units": f"({units})²"}),
        (outputs.T, fit.t, {}),
        (outputs.DOF, fit.dof, {}),
        (outputs.Z, fit.z, {}),
        (
            outputs.BIAS,
            estimate.bias,
            text.described_model(writer.destination.settings["noise_model"]),
        ),
    ):
        if values is not None:
            writer.maps(output, domain, values, metadata={**about, **more}, contrast=label)


def _metrics(estimate: Estimate) -> Iterator[tuple[str, Any]]:
    """Yield the columns of one contrast's row in the metrics table."""
    tested = estimate.tested
    z = estimate.fit.z[tested]
    fdr, bonferroni = z_threshold(z), z_threshold(z, correction="bonferroni")
    yield "name", estimate.contrast.name
    yield "n_runs", estimate.n_runs
    yield "n_tested", len(z)
    yield "fdr_threshold", fdr
    yield "n_positive", np.count_nonzero(z >= fdr)
    yield "n_negative", np.count_nonzero(z <= -fdr)
    yield "bonferroni_threshold", bonferroni
    yield "n_bonferroni", np.count_nonzero(np.abs(z) >= bonferroni)
    for name, statistic, values in (
        ("max_z", np.max, estimate.fit.z),
        ("min_z", np.min, estimate.fit.z),
        ("median_dof", np.median, estimate.fit.dof),
        ("median_bias", np.median, estimate.bias),
    ):
        yield name, statistic(values[tested]) if values is not None and len(z) else None


def _region_fit(series: Series, design: RunDesign, row: int) -> dict[str, Any]:
    """Collect one region's series without drift and confounds, and its least-squares fit."""
    matrix, values = design.middle.matrix, series.values[row].astype(float)
    whole = column_space(matrix).basis
    nuisance = column_space(matrix[:, len(design.middle.conditions) :]).basis
    adjusted = values - nuisance @ (nuisance.T @ values)
    return {
        "region": series.domain.names[row],
        "region_times": design.times,
        "region_values": adjusted,
        "region_fit": whole @ (whole.T @ adjusted),
    }


def _diagnostics(series: Series, lam: np.ndarray, strength: np.ndarray) -> dict[str, Any]:
    """Collect the histogram of λ, and the GCV curves of the strongest and of a weak series."""
    quiet = np.flatnonzero(strength <= np.median(strength))
    rows = [int(strength.argmax()), int(quiet[np.argsort(lam[quiet])[len(quiet) // 2]])]
    search = spline_search(series.times)
    both = [spline_diagnostics(series.values[row], series.times, search) for row in rows]
    values, counts = np.unique(lam, return_counts=True)
    return {
        "lambda_values": values,
        "lambda_counts": counts,
        "strength": strength[rows],
        "grid": both[0].grid,
        "lags": both[0].lags,
        "hrf_kernel": both[0].hrf_kernel,
        **{name: [getattr(one, name) for one in both] for name in ("gcv", "lam", "kernel")},
    }
