"""The report's section on the GLM of one run, or of a person's combined runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm import charts, outputs
from fpca_bids.analyses.glm.explorer import explorer
from fpca_bids.analyses.glm.method.bias import LIBERAL_BIAS
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.records import Record, subject_records
from fpca_bids.formats.tables import listing
from fpca_bids.reporting.blocks import (
    Block,
    Cell,
    Column,
    Figure,
    Paragraph,
    Picture,
    Section,
    Table,
)
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.saved_tables import Row, rows_of
from fpca_bids.reporting.wording import number, place

_MOST_DETAILED = 8
_MOST_THUMBNAILS = 40
_PEAKS_SHOWN = 10
_MOST_REGIONS = 20
_BIAS_RANGE = 0.6
# Below this, t must be nearly twice as large as z to pass a corrected threshold.
_FEW_DOF = 10
_RULE = "a two-sided false discovery rate of 5%"


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the report's section for one result.

    A run that went into a combined result shows only its numbers and its design.
    """
    rows = rows_of(record, outputs.METRICS)
    strongest = sorted(rows, key=lambda row: -_strength(row))
    blocks: list[Block] = [Paragraph(_finding(record, strongest), "finding")]
    if _was_combined(record):
        return Section("GLM", [*blocks, _contrast_table(record, rows, None), *_design(record)])
    maps = Maps(record, "glm", meshes)
    blocks += [*_advice(record, rows), *maps.advice()]
    # Thumbnails serve where not every contrast gets a map of its own below.
    many = len(rows) > _MOST_DETAILED
    blocks.append(replace(_contrast_table(record, rows, maps if many else None), folded=many))
    for row in strongest[:_MOST_DETAILED]:
        blocks += _contrast(record, row, maps, folded=row is not strongest[0])
    blocks += [*_region_fit(record), *_design(record)]
    # Beside `ar`, the λ and bias maps describe a model that was not fitted.
    if record.settings["noise_model"] != "ar":
        blocks += [*_smoothing(record), *_bias(record, rows, maps)]
    view = explorer(strongest, maps, record.summary["Units"]) if maps.can_draw else None
    return Section("GLM", blocks, explorer=view)


def _strength(row: Row) -> float:
    """Return a contrast's largest |z|."""
    return float(np.nan_to_num(max(row["max_z"], -row["min_z"])))


def _was_combined(record: Record) -> bool:
    """Tell whether this run went into a person's combined result."""
    output_dir = record.path.parents[2 + ("ses" in record.entities)]
    return record.scope == "run" and any(
        other.analysis == "glm" and record.name in other.summary.get("Runs", ())
        for other in subject_records(output_dir, [record.subject], Problems())
    )


def _finding(record: Record, strongest: Sequence[Row]) -> str:
    """Say in a sentence or two which contrasts show an effect, and where the strongest peak is."""
    summary = record.summary
    source = f"{summary['Volumes']:,} volumes"
    if record.scope == "subject":
        source += f" in {len(summary['Runs'])} runs"
    facts = f"{source}, noise model {record.settings['noise_model']}"
    if "PassBand" in summary:
        facts += ", input already filtered"
    active = [row for row in strongest if row["n_positive"] + row["n_negative"]]
    if not active:
        return f"No contrast shows an effect at {_RULE} ({facts})."
    top = active[0]
    lead = f"{len(active)} of {len(strongest)} contrasts show{'s' if len(active) == 1 else ''}"
    if len(strongest) == 1:
        lead = f"The contrast {top['name']} shows"
    peak = rows_of(record, outputs.PEAKS, contrast=top["contrast"])[0]
    kind, where = ("response", "in") if "region" in peak else ("peak", "at")
    which = f" is in {top['name']}:" if len(strongest) > 1 else " is"
    return (
        f"{lead} an effect at {_RULE} ({facts}). The strongest {kind}{which} "
        f"z = {number(peak['z_score'], '.1f')} {where} {_place(peak)}."
    )


def _place(peak: Row) -> str:
    """Put a peak's position into words."""
    if "region" in peak:
        return str(peak["region"])
    if np.isfinite(peak["vertex"]):
        side = {"L": "left", "R": "right"}[peak["hemisphere"]]
        return f"vertex {peak['vertex']:.0f} of the {side} hemisphere"
    return place(peak[axis] for axis in "xyz")


def _advice(record: Record, rows: Sequence[Row]) -> Iterator[Paragraph]:
    """Advise another noise model where the chosen one is too liberal or too weak."""
    if names := record.summary["TooLiberal"]:
        yield Paragraph(
            f"Run again with --noise-model ar. For {listing(names)}, the median bias of the "
            f"variance is above {LIBERAL_BIAS}, so these z values are too high and the maps hold "
            "more false positives than stated.",
            "advice",
        )
    elif record.settings["noise_model"] == "gcv-spline" and rows[0]["median_dof"] < _FEW_DOF:
        yield Paragraph(
            f"The spline smooths most series so heavily that the median one keeps only "
            f"{rows[0]['median_dof']:.1f} degrees of freedom, as happens when the noise is nearly "
            "white. Weak responses are then missed, and the ar model finds more of them."
        )


def _contrast_table(record: Record, rows: Sequence[Row], maps: Maps | None) -> Table:
    """Tabulate each contrast's counts and extremes, with thumbnails if `maps` is given."""

    def counts(key: str) -> list[int]:
        return [int(row[key]) for row in rows]

    def values(key: str) -> list[Any]:
        return [row[key] for row in rows]

    columns: list[tuple[Column, Sequence[Any]]] = [(Column("Contrast"), values("name"))]
    if record.scope == "subject":
        columns.append((Column("Runs"), counts("n_runs")))
    columns += [
        (Column("Threshold |z|", help=f"Least |z| at {_RULE}"), values("fdr_threshold")),
        (Column("Above"), counts("n_positive")),
        (Column("Below"), counts("n_negative")),
        (Column("Bonferroni", help="Past the familywise 5% threshold"), counts("n_bonferroni")),
        (Column("Max z", ".1f"), values("max_z")),
        (Column("Min z", ".1f"), values("min_z")),
        (Column("Median df", ".0f", "Degrees of freedom"), values("median_dof")),
    ]
    flags = ["Too liberal" if row["name"] in record.summary["TooLiberal"] else "" for row in rows]
    cells = [Cell(row["median_bias"], flag=flag) for row, flag in zip(rows, flags, strict=True)]
    if record.settings["noise_model"] != "ar":
        columns.append((Column("Median bias", help="Of the variance. Positive is liberal"), cells))
    caption = (
        f"Of {record.summary['Points']:,} {record.summary['PointKind']}, how many lie above the "
        "threshold, below its negative, and past Bonferroni's stricter one. Each contrast is "
        "corrected on its own."
    )
    if record.settings["noise_model"] == "ar":
        caption += " With blocks, small p-values run a little low: distrust what barely passes."
    if maps:
        pictures = [_z_picture(row, maps, compact=True) for row in rows[:_MOST_THUMBNAILS]]
        columns.append((Column("z map"), pictures + [None] * (len(rows) - len(pictures))))
        caption += f" The {_MOST_DETAILED} strongest are shown in full below."
    return Table.of("Contrasts", columns, caption)


def _z_picture(row: Row, maps: Maps, compact: bool = False) -> Picture | None:
    """Draw a contrast's thresholded z map."""
    z = maps.read(outputs.Z, contrast=row["contrast"])[:, 0]
    look = {"threshold": row["fdr_threshold"], "unit": "z", "compact": compact}
    return maps.picture(z, f"Thresholded z map of {row['name']}", **look)


def _contrast(record: Record, row: Row, maps: Maps, folded: bool) -> Iterator[Block]:
    """Show one contrast's z map and its peaks."""
    title = _title(row["name"], record.summary["Weights"][row["name"]])
    peaks = rows_of(record, outputs.PEAKS, contrast=row["contrast"])
    if not peaks:
        z = maps.read(outputs.Z, contrast=row["contrast"])[:, 0]
        picture = maps.picture(z, f"z map of {row['name']}", unit="z")
        caption = f"Nothing passes {_RULE}. This is z unthresholded."
    else:
        picture = _z_picture(row, maps)
        caption = (
            f"Shown is |z| ≥ {row['fdr_threshold']:.2f}, {_RULE} (Benjamini–Hochberg). Warm "
            "colours are positive effects and cool ones negative."
        )
    yield from (replace(drawn, folded=folded) for drawn in figure(title, [picture], caption))
    if maps.domain.names:
        yield _region_table(row, maps, record.summary["Units"], folded)
    elif peaks:
        yield _peak_table(row["name"], peaks[:_PEAKS_SHOWN], record.summary["Units"], folded)


def _title(contrast: str, weights: Mapping[str, float]) -> str:
    """Write a contrast out as a formula."""
    if weights == {contrast: 1}:
        return f"{contrast} against baseline"
    terms = [
        f"{'+' if weight > 0 else '−'} {'' if abs(weight) == 1 else f'{abs(weight):.3g} × '}{name}"
        for name, weight in sorted(weights.items(), key=lambda item: item[1] < 0)
    ]
    return f"{contrast} = {' '.join(terms).removeprefix('+ ')}"


def _peak_table(name: str, peaks: Sequence[Row], units: str, folded: bool) -> Table:
    """Tabulate a contrast's peaks."""
    columns = {
        "z_score": Column("Peak z"),
        **{axis: Column(f"{axis} (mm)", ".0f") for axis in "xyz"},
        "hemisphere": Column("Hemisphere"),
        "vertex": Column("Vertex", ".0f"),
        "effect": Column(f"Effect ({units})", ".2f"),
        "cluster_size": Column("Cluster (voxels)", ",.0f"),
    }
    return Table.of(
        f"Peaks of {name}",
        [(column, [peak[key] for peak in peaks]) for key, column in columns.items()],
        "The strongest points past the threshold with nothing stronger of their sign "
        "within 8 mm. Effects at peaks are overestimates, since the peaks were picked for them.",
        folded,
    )


def _region_table(row: Row, maps: Maps, units: str, folded: bool) -> Table:
    """Tabulate a contrast in every region, strongest first."""
    z, effect, variance, dof = (
        maps.read(output, contrast=row["contrast"])[:, 0]
        for output in (outputs.Z, outputs.EFFECT, outputs.VARIANCE, outputs.DOF)
    )
    order = np.argsort(-np.abs(z), kind="stable")
    passed = np.abs(z[order]) >= row["fdr_threshold"]
    columns: list[tuple[Column, Sequence[Any]]] = [
        (Column("Region"), [maps.domain.names[k] for k in order]),
        (Column(f"Effect ({units})", ".3g"), effect[order].tolist()),
        (Column("Standard error", ".2g"), np.sqrt(variance[order]).tolist()),
        (Column("df", ".0f", "Degrees of freedom"), dof[order].tolist()),
        (Column("z", ".2f"), z[order].tolist()),
        (Column("Passes", help=f"At {_RULE}"), np.where(passed, "yes", "no").tolist()),
    ]
    caption = "The effect is the height that the response to a long block would reach."
    return Table.of(
        f"Regions for {row['name']}", columns, caption, folded or len(z) > _MOST_REGIONS
    )


def _region_fit(record: Record) -> Iterator[Figure]:
    """Show how the model fits the strongest region of a table."""
    arrays = record.arrays(outputs.ARRAYS) if record.has(outputs.ARRAYS) else {}
    if "region" in arrays:
        source = f" of {arrays['run']}" if "run" in arrays else ""
        yield Figure(
            f"The fit in {arrays['region']}",
            [charts.region_fit(arrays, record.summary["Units"])],
            f"The strongest region{source} without drift and confounds, and the least-squares fit "
            "of all conditions. Peaks that the fit keeps missing suggest wrong onsets.",
        )


def _design(record: Record) -> Iterator[Figure]:
    """Show the design matrix, which only single runs have."""
    if record.has(outputs.DESIGN):
        yield Figure(
            "Design",
            [charts.design_matrix(record.table(outputs.DESIGN), len(record.summary["Conditions"]))],
            "A row per regressor, each scaled to its largest value; red is positive. Above the "
            "line are the conditions' expected responses, and below it what is adjusted for.",
        )


def _smoothing(record: Record) -> Iterator[Figure]:
    """Show the smoothing that generalised cross-validation chose."""
    arrays = record.arrays(outputs.ARRAYS) if record.has(outputs.ARRAYS) else {}
    if "lambda_values" not in arrays:
        return
    runs, source = (" in all runs", f" of {arrays['run']}") if "run" in arrays else ("", "")
    yield Figure(
        "Smoothing chosen by GCV",
        [charts.spline_choices(arrays)],
        f"Left, the λ of every series{runs}: low values barely smooth, and the highest leave "
        "little but a straight line, as for white noise. Middle, the scores of two series"
        f"{source}, with a dot at the chosen minimum. Right, how much each of their splines "
        "weighs the scans around the middle one.",
    )


def _bias(record: Record, rows: Sequence[Row], maps: Maps) -> Iterator[Figure]:
    """Show the bias map of the contrast whose test is the most liberal."""
    row = max(rows, key=lambda row: np.nan_to_num(row["median_bias"], nan=-np.inf))
    if not record.has(outputs.BIAS, contrast=row["contrast"]):
        return
    bias = maps.read(outputs.BIAS, contrast=row["contrast"])[:, 0]
    look = {"limits": (-_BIAS_RANGE, _BIAS_RANGE), "unit": "bias"}
    worst = ", the highest of any contrast" if len(rows) > 1 else ""
    yield from figure(
        f"Bias of the variance for {row['name']}",
        [maps.picture(bias, "Bias map", **look)],
        "Warm colours mark where the variance is underestimated, so that z is too high; cool ones "
        f"the reverse. Single {maps.noun} are noisy, so judge by the median: "
        f"{number(row['median_bias'])}{worst}. Above {LIBERAL_BIAS}, the test is too liberal.",
    )
