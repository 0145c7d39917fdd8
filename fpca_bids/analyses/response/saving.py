"""Saving the responses of a run, or of a person's combined runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.response import outputs, text
from fpca_bids.analyses.response.contrasts import (
    estimable,
    file_labels,
    inseparable,
    parse_contrasts,
    weights,
)
from fpca_bids.analyses.response.estimates import write_estimates
from fpca_bids.analyses.response.method.basis import ResponseBasis, response_basis
from fpca_bids.analyses.response.method.data_share import (
    design_shares,
    rigid_conditions,
    shares_by_strength,
)
from fpca_bids.analyses.response.method.deconvolution import LeastSquares
from fpca_bids.analyses.response.method.design import ResponseDesign
from fpca_bids.analyses.response.method.held_out import best_series
from fpca_bids.analyses.response.method.measures import measure_curves
from fpca_bids.analyses.response.method.prior import Prior, posterior, posterior_sd
from fpca_bids.analyses.response.method.responses import CLEAR_Z
from fpca_bids.analyses.response.method.unshrunk import Unshrunk
from fpca_bids.analyses.response.steps import HeldOut, Model
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.series import Series
from fpca_bids.grouplevel.places import Places
from fpca_bids.numerics.contrast_expressions import Contrast
from fpca_bids.numerics.space.thresholds import z_threshold

_MOST_PEAKS, _PEAKS_WITH_CURVES = 10, 3
_MOST_COMPARED = 12


@dataclass(frozen=True)
class _Peak:
    """A peak of one contrast's z map."""

    contrast: int
    row: int
    place: str
    rank: int


def save_responses(
    series: Series,
    model: Model,
    design: ResponseDesign,
    fit: LeastSquares,
    prior: Prior,
    held_out: HeldOut,
    task_conditions: Sequence[str],
    meshes: Sequence[Path],
    destination: Destination,
) -> None:
    """Write all of a run's results. `task_conditions` are those of all the person's runs."""
    problems = Problems()
    asked = parse_contrasts(destination.settings["contrast"], task_conditions, problems)
    contrasts = estimable(fit.unshrunk, asked, problems)
    if not contrasts:
        raise inseparable("No response can be estimated").about(model.events.path)
    z = np.column_stack([fit.scores.z(row) for row in weights(contrasts, design.conditions)])
    with Writer(destination) as writer:
        writer.series(series, "response")
        writer.problems += [fault.about(model.events.path) for fault in problems]
        writer.notes += [*model.events.notes, *text.design_warnings(design, asked)]
        writer.history += text.model_sentences(design, model.confound_names, bool(held_out.r2))
        writer.summary.update(
            Units=series.units,
            Rigid=list(rigid_conditions(design)),
            HeldOutCaveat=held_out.caveat,
            HeldOutR2={
                name: {"Best": best_series(r2), "Mean": r2.mean()}
                for name, r2 in held_out.r2.items()
            },
        )
        if design.sampler:
            writer.summary["PassBand"] = str(design.sampler.band)
        write_responses(writer, series.domain, fit.unshrunk, prior, contrasts, z, meshes)
        write_estimates(writer, series.domain, fit, prior)
        for name, r2 in held_out.r2.items():
            writer.maps(outputs.R2, series.domain, r2, model=name)


def write_responses(
    writer: Writer,
    domain: Domain,
    unshrunk: Unshrunk,
    prior: Prior,
    contrasts: Sequence[Contrast],
    z: np.ndarray,
    meshes: Sequence[Path],
) -> None:
    """Shrink the curves, and write the maps and the tables. `z` is (points, contrasts)."""
    settings, places = writer.destination.settings, Places(domain, meshes, None)
    basis, labels = (
        response_basis(settings["response_length"]),
        file_labels(contrasts, settings["contrast"]),
    )
    matrix = weights(contrasts, unshrunk.conditions)
    means, strengths = posterior(unshrunk, prior)
    means = means.reshape(len(means), -1, basis.size)
    shares = shares_by_strength(unshrunk, basis, matrix)
    of_design = design_shares(shares, len(unshrunk.conditions))
    metrics, rows, peaks = [], [], []
    for index, contrast in enumerate(contrasts):
        coefficients = matrix[index].astype(np.float32) @ means
        height, *timing = measure_curves(coefficients, basis)
        latency, width = np.where(z[:, index] >= CLEAR_Z, timing, np.nan)
        maps = {"z": z[:, index], "height": height, "latency": latency, "width": width}
        maps["data_share"] = strengths @ shares[:, index] * (unshrunk.variance > 0)
        _write_maps(writer, domain, basis, contrast, labels[contrast.name], coefficients, maps)
        heading = {"contrast": labels[contrast.name], "name": contrast.name}
        metrics.append(heading | _metrics(maps) | {"design_data_share": of_design[index]})
        passed = maps["z"] * (maps["z"] >= metrics[-1]["fdr_threshold"])
        for rank, row in enumerate(places.peaks(passed, _MOST_PEAKS) or [int(maps["z"].argmax())]):
            place = places.place(row)
            peaks.append(_Peak(index, row, place, rank))
            rows.append({"name": contrast.name, "place": place} | {k: maps[k][row] for k in maps})
    curves = _peak_curves(contrasts, _drawn(contrasts, peaks, z), unshrunk, prior, basis)
    for output, table in (
        (outputs.METRICS, metrics),
        (outputs.PEAKS, rows),
        (outputs.PEAK_CURVES, list(curves)),
    ):
        writer.table(output, {key: [row[key] for row in table] for key in table[0]})
    write_eigenfunctions(writer, basis, prior.shapes)
    writer.notes += text.prior_warning(metrics, writer.summary["Rigid"])
    writer.summary.update(
        Conditions=unshrunk.conditions,
        Contrasts={label: name for name, label in labels.items()},
        Weights={contrast.name: contrast.weights for contrast in contrasts},
    )


def write_eigenfunctions(
    writer: Writer,
    basis: ResponseBasis,
    shapes: np.ndarray,
    output: Output = outputs.EIGENFUNCTIONS,
) -> None:
    """Write the leading eigenfunctions of the covariance `shapes`, with their shares of it."""
    ratios, components = basis.principal_components(shapes)
    times, names = basis.grid(outputs.TABLE_STEP), component_names("response", len(ratios))
    columns = dict(zip(names, components @ basis(times).T, strict=True))
    writer.table(output, {"time": times, **columns}, metadata={"VarianceRatio": ratios})
    writer.summary["VarianceRatio"] = ratios


def _write_maps(
    writer: Writer,
    domain: Domain,
    basis: ResponseBasis,
    contrast: Contrast,
    label: str,
    coefficients: np.ndarray,
    maps: dict[str, np.ndarray],
) -> None:
    """Write one contrast's curves, and the maps that sum them up."""
    about, times = (
        {"Contrast": contrast.name, "Weights": contrast.weights},
        basis.grid(outputs.MAP_STEP),
    )
    in_units = about | {"Units": writer.summary["Units"]}
    writer.maps(
        outputs.CURVES,
        domain,
        coefficients @ basis(times).T.astype(np.float32),
        repetition_time=times[1],
        metadata=in_units | {"Times": times},
        contrast=label,
    )
    writer.maps(outputs.HEIGHT, domain, maps["height"], metadata=in_units, contrast=label)
    for output, name in ((outputs.LATENCY, "latency"), (outputs.WIDTH, "width")):
        writer.maps(output, domain, maps[name], fill=np.nan, metadata=about, contrast=label)
    for output, name in ((outputs.Z, "z"), (outputs.DATA_SHARE, "data_share")):
        writer.maps(output, domain, maps[name], metadata=about, contrast=label)


def _metrics(maps: dict[str, np.ndarray]) -> dict[str, Any]:
    """Sum up one contrast's maps."""
    z = maps["z"]
    threshold = z_threshold(z[z != 0], two_sided=False)
    clear = z >= max(threshold, CLEAR_Z)
    medians = {
        f"median_{name}": np.median(maps[name][clear]) if clear.any() else None
        for name in ("latency", "width", "data_share")
    }
    found = np.count_nonzero(z >= threshold)
    return {"fdr_threshold": threshold, "n_significant": found, "max_z": z.max(), **medians}


def _drawn(
    contrasts: Sequence[Contrast], peaks: Sequence[_Peak], z: np.ndarray
) -> list[tuple[int, int, str]]:
    """Choose the curves to tabulate, each as its contrast's index, its row and its place."""
    chosen = [
        (peak.contrast, peak.row, peak.place) for peak in peaks if peak.rank < _PEAKS_WITH_CURVES
    ]
    ranked = sorted(peaks, key=lambda peak: -z[peak.row, peak.contrast])
    conditions = [
        i for i, contrast in enumerate(contrasts) if contrast.weights == {contrast.name: 1}
    ]
    for row, place in list({peak.row: peak.place for peak in ranked}.items())[:_PEAKS_WITH_CURVES]:
        clearest = sorted(conditions, key=lambda index: -z[row, index])[:_MOST_COMPARED]
        chosen += [(index, row, place) for index in sorted(clearest)]
    return list(dict.fromkeys(chosen))


def _peak_curves(
    contrasts: Sequence[Contrast],
    drawn: Sequence[tuple[int, int, str]],
    unshrunk: Unshrunk,
    prior: Prior,
    basis: ResponseBasis,
) -> Iterator[dict[str, Any]]:
    """Yield the rows of the table of curves at the peaks."""
    times, matrix = basis.grid(outputs.TABLE_STEP), weights(contrasts, unshrunk.conditions)
    at_peaks = unshrunk.at(np.array([row for _, row, _ in drawn]))
    means, strengths = posterior(at_peaks, prior)
    readers = np.array([np.kron(matrix[index], basis(times)) for index, _, _ in drawn])
    errors = posterior_sd(at_peaks, prior, strengths, readers)
    for (index, _, place), reader, mean, error in zip(drawn, readers, means, errors, strict=True):
        heading = {"name": contrasts[index].name, "place": place}
        for time, value, sd in zip(times, reader @ mean, error, strict=True):
            yield heading | {"time": time, "curve": value, "sd": sd}
