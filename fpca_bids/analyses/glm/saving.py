"""Saving a run's GLM, and the contrasts of a run or of combined runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm import outputs, text
from fpca_bids.analyses.glm.method.bias import is_too_liberal
from fpca_bids.analyses.glm.method.diagnostics import spline_diagnostics
from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.analyses.glm.model import contrast_labels
from fpca_bids.analyses.glm.peaks import PeakFinder
from fpca_bids.analyses.glm.steps import RunDesign
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import POINT_NOUNS, Domain
from fpca_bids.formats.series import SIGNAL_UNITS, Series
from fpca_bids.numerics.contrast_expressions import Contrast
from fpca_bids.numerics.space.thresholds import z_threshold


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
    bias: np.ndarray | None,
    event_notes: Sequence[str],
    meshes: Sequence[Path],
    destination: Destination,
) -> None:
    """Write a run's maps, tables and design matrix, with its warnings and methods."""
    settings = destination.settings
    biases = [None for _ in fits] if bias is None else list(bias)
    estimates = [Estimate(*parts) for parts in zip(design.contrasts, fits, biases, strict=True)]
    unscaled = settings["standardize"] == "percent" and series.mean_free
    with Writer(destination) as writer:
        writer.series(series, "glm")
        writer.problems += design.problems
        writer.notes += [*event_notes, *text.design_warnings(design.middle)]
        writer.history += text.model_sentences(design, settings)
        units = SIGNAL_UNITS["none" if unscaled else settings["standardize"]]
        write_estimates(writer, series.domain, estimates, units, meshes)
        writer.table(
            outputs.DESIGN,
            dict(zip(design.middle.names, design.middle.matrix.T, strict=True)),
            metadata={"SourceVolumes": series.volumes, "VolumeTimes": design.times},
        )
        writer.summary["Conditions"] = design.middle.conditions
        if (lam := fits[0].lam) is not None:
            writer.maps(outputs.LAMBDA, series.domain, lam)
            writer.arrays(outputs.ARRAYS, _diagnostics(series, lam, estimates))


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
    labels = contrast_labels((contrast.name for contrast in contrasts), settings["contrast"])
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
    biases = {e.contrast.name: e.bias[e.tested] for e in estimates if e.bias is not None}
    liberal = [name for name, bias in biases.items() if is_too_liberal(bias)]
    if liberal:
        writer.notes.append(text.liberal_warning(settings["noise_model"]))
    writer.summary.update(
        Contrasts={labels[contrast.name]: contrast.name for contrast in contrasts},
        Weights={contrast.name: contrast.weights for contrast in contrasts},
        Units=units,
        PointKind=POINT_NOUNS[domain.geometry.form],
        TooLiberal=liberal,
    )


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
    for output, values, unit in (
        (outputs.EFFECT, fit.effect, {"Units": units}),
        (outputs.VARIANCE, fit.variance, {"Units": f"({units})²"}),
        (outputs.T, fit.t, {}),
        (outputs.DOF, fit.dof, {}),
        (outputs.Z, fit.z, {}),
        (outputs.BIAS, estimate.bias, {}),
    ):
        if values is not None:
            writer.maps(output, domain, values, metadata={**about, **unit}, contrast=label)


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


def _diagnostics(series: Series, lam: np.ndarray, estimates: Sequence[Estimate]) -> dict[str, Any]:
    """Collect the histogram of λ, and the GCV curves of the strongest and of a weak series."""
    strength = np.max([np.abs(estimate.fit.z) for estimate in estimates], axis=0)
    quiet = np.flatnonzero(strength <= np.median(strength))
    rows = [int(strength.argmax()), int(quiet[np.argsort(lam[quiet])[len(quiet) // 2]])]
    both = [spline_diagnostics(series.values[row], series.times) for row in rows]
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
