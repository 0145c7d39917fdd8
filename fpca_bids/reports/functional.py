"""The report's section on one run's functional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.derivatives.outputs import functional as outputs
from fpca_bids.derivatives.outputs.common import BACKGROUND
from fpca_bids.derivatives.records import Record
from fpca_bids.reports import functional_charts as charts
from fpca_bids.reports.blocks import Block, Cell, Column, Figure, Paragraph, Section, Table
from fpca_bids.reports.functional_charts import SavedFit
from fpca_bids.reports.maps import Maps, figure
from fpca_bids.reports.sparklines import course_sparkline, spectrum_sparkline

_ROWS_SHOWN = 40
_NOTABLE_R = 0.5


def section(record: Record, meshes: Sequence[Path]) -> Section:
    fit, maps = SavedFit.read(record), Maps(record, "fpca", meshes)
    scores = maps.read(outputs.COMPONENTS)
    blocks: list[Block] = [
        Paragraph(_finding(fit, record), "finding"),
        *maps.advice(),
        _component_table(fit, maps, scores),
        *_featured(fit, maps, scores),
        *_comparison(fit),
        *_smoothing(fit, maps),
    ]
    return Section("Functional PCA", blocks)


def _finding(fit: SavedFit, record: Record) -> str:
    metrics, shares = fit.metrics, fit.metrics["variance_ratio"]
    points = "voxels" if record.has(BACKGROUND, desc="fpca") else "points"
    text = (
        f"The {len(shares)} components hold {shares.sum():.0%} of the variance between the curves "
        f"of {record.summary['Points']:,} {points} ({record.summary['Volumes']:,} volumes)."
    )
    task = metrics["task_correlation"][fit.featured]
    if np.isfinite(task):
        text += (
            f" {fit.name} follows the task most closely (r = {task:.2f}, "
            f"{shares[fit.featured]:.1%} of the variance)."
        )
    moving = metrics["component"][np.abs(metrics["motion_correlation"]) >= _NOTABLE_R]
    if len(moving):
        text += f" Head motion shows in {', '.join(moving)} (|r| ≥ {_NOTABLE_R})."
    return text


def _component_table(fit: SavedFit, maps: Maps, scores: np.ndarray) -> Table:
    metrics, arrays = fit.metrics, fit.arrays
    indices = range(min(len(fit.courses), _ROWS_SHOWN))
    names = metrics["component"]
    columns: list[tuple[Column, Sequence[Any]]] = [
        (Column("Component"), list(names)),
        (Column("Variance", ".1%"), list(metrics["variance_ratio"])),
        *_correlation_columns(fit),
        (
            Column("Eigenfunction"),
            [
                course_sparkline(fit.grid, fit.courses[i], names[i], fit.expected, fit.events)
                for i in indices
            ],
        ),
        (
            Column("Score map"),
            [maps.picture(scores[:, i], f"Scores of {names[i]}", compact=True) for i in indices],
        ),
        (
            Column("Spectrum"),
            [
                spectrum_sparkline(arrays["frequencies"], arrays["power"][i], names[i])
                for i in indices
            ],
        ),
        (Column("Peak (Hz)", ".3f"), list(metrics["peak_frequency"])),
    ]
    caption = "Each row is a time course (blue) and where it is expressed: warm colours follow it, "
    caption += "cool ones mirror it. "
    if fit.expected is not None:
        caption += "Grey is the canonical response to the events"
        caption += ", which are marked in orange. " if fit.events is not None else ". "
        caption += "The fit never saw that response, and the first component need not be the task. "
    caption += "Click a heading to sort, or a picture to enlarge it."
    rows = [[values[i] for _, values in columns] for i in indices]
    return Table("Components", [column for column, _ in columns], rows, caption)


def _correlation_columns(fit: SavedFit) -> Iterator[tuple[Column, Sequence[Any]]]:
    for key, column in (
        ("task_correlation", Column("Task r", help="Correlation with the response to all events")),
        ("motion_correlation", Column("Motion r", help="Strongest among the six parameters")),
    ):
        if np.isfinite(fit.metrics[key]).any():
            flag = f"|r| of {_NOTABLE_R} or more"
            yield (
                column,
                [Cell(r, flag=flag * (abs(r) >= _NOTABLE_R).item()) for r in fit.metrics[key]],
            )


def _featured(fit: SavedFit, maps: Maps, scores: np.ndarray) -> Iterator[Figure]:
    title, against = f"The leading component, {fit.name}", ""
    if fit.expected is not None:
        title = f"The component closest to the task, {fit.name}"
        against = ", over the canonical response to the events"
    pictures = [
        charts.eigenfunction(fit),
        maps.picture(scores[:, fit.featured], f"Scores of {fit.name}", unit="score"),
    ]
    caption = (
        f"Its eigenfunction and the most similar course of ordinary PCA{against}, all scaled to "
        "unit variance. Below, its scores; faint colours are near zero."
    )
    yield from figure(title, pictures, caption)
    volume, place = maps.domain.geometry.volume, ""
    if volume is not None and maps.domain.geometry.form == "volume":
        x, y, z = volume.coordinates()[maps.domain.mask][int(fit.arrays["top_row"])]
        place = f", at ({x:.0f}, {y:.0f}, {z:.0f}) mm"
    yield Figure(
        "Data and fit at its highest score",
        [charts.top_series(fit)],
        f"The cleaned samples of one series{place}, and the curve fitted to them.",
    )


def _comparison(fit: SavedFit) -> Iterator[Figure]:
    yield Figure(
        "Variance and covariance, beside ordinary PCA",
        [charts.variance_and_covariance(fit)],
        "Left, each component's share of the variance: look for the bend after which shares level "
        "off. Middle and right, the covariance between two times across the brain. Smoothing "
        "takes noise off the diagonal, so that repeating responses stand out as stripes or blocks.",
    )


def _smoothing(fit: SavedFit, maps: Maps) -> Iterator[Block]:
    facts = fit.decomposition
    grid = facts["LambdaGrid"]
    if len(grid) == 1:
        yield Paragraph(f"Every curve was fitted with λ = {grid[0]:g} s³.")
        return
    exponents = np.log10(maps.read(outputs.LAMBDA)[:, 0])
    # Flat curves lie many decades higher, and would leave one colour for all the others.
    curved = exponents[exponents < exponents.max()]
    low, high = np.percentile(curved, [1, 95]) if len(curved) else np.log10([grid[0], grid[-1]])
    look = {"style": "sequential", "limits": (low, high + 1), "unit": "log₁₀ λ (s³)"}
    yield from figure(
        "Smoothing chosen by GCV",
        [maps.picture(exponents, "Map of λ", **look)],
        "Low values keep fast changes; high values flatten a series in which cross-validation "
        f"finds only noise. The median curve has {facts['MedianDegreesOfFreedom']:.1f} degrees of "
        f"freedom. {facts['ShareAtLowestLambda']:.1%} of the series chose the lowest λ on offer "
        f"({grid[0]:.2g}) and {facts['ShareAtHighestLambda']:.1%} the highest ({grid[-1]:.2g}).",
    )
