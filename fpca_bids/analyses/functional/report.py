"""The report's section on one run's functional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.functional import charts, outputs
from fpca_bids.analyses.functional.charts import SavedFit
from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import (
    Block,
    Cell,
    Column,
    Figure,
    Filled,
    Paragraph,
    Section,
    Table,
)
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.sparklines import course_sparkline, spectrum_sparkline
from fpca_bids.reporting.wording import SORT_HINT, counted, number, place

_ROWS_SHOWN = 40
_NOTABLE_R = 0.5


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the section from a run's saved results."""
    fit, maps = SavedFit.read(record), Maps(record, "fpca", meshes)
    scores = maps.read(outputs.COMPONENTS)
    blocks: list[Block] = [
        Paragraph(_finding(fit, record, maps.noun), "finding"),
        *maps.advice(),
        _component_table(fit, maps, scores),
        *_featured(fit, maps, scores),
        *_comparison(fit),
        *_smoothing(fit, maps),
    ]
    return Section("Functional PCA", blocks)


def _finding(fit: SavedFit, record: Record, noun: str) -> str:
    """State the variance explained, and which components follow the task or motion."""
    metrics, shares = fit.metrics, fit.metrics["variance_ratio"]
    text = (
        f"The curves of {record.summary['Points']:,} {noun} ({record.summary['Volumes']:,} "
        f"volumes) have {shares.sum():.1%} of their variance in "
        f"{counted(len(shares), 'component')}."
    )
    task = metrics["task_correlation"][fit.featured]
    if np.isfinite(task):
        text += (
            f" The closest to the task is {fit.name} (r = {number(task)}, "
            f"{shares[fit.featured]:.1%} of the variance)."
        )
    if task < 0:
        text += f" It mirrors the response, so {noun} that follow the task score lowest."
    moving = metrics["component"][np.abs(metrics["motion_correlation"]) >= _NOTABLE_R]
    if len(moving):
        text += f" Head motion shows in {', '.join(moving)} (|r| ≥ {_NOTABLE_R})."
    return text


def _component_table(fit: SavedFit, maps: Maps, scores: np.ndarray) -> Table:
    """Tabulate each component's variance, correlations, eigenfunction, map and spectrum."""
    metrics, arrays = fit.metrics, fit.arrays
    names = metrics["component"]
    courses, pictures, spectra = [], [], []
    for i, name in enumerate(names[:_ROWS_SHOWN]):
        courses.append(course_sparkline(fit.grid, fit.courses[i], name, fit.expected, fit.events))
        pictures.append(maps.picture(scores[:, i], f"Scores of {name}", compact=True))
        spectra.append(spectrum_sparkline(arrays["frequencies"], arrays["power"][i], name))
    columns: list[Filled] = [
        (Column("Component"), names),
        (Column("Variance", ".1%"), metrics["variance_ratio"]),
        *_correlation_columns(fit),
        (Column("Eigenfunction"), courses),
        (Column("Score map"), pictures),
        (Column("Spectrum"), spectra),
        (Column("Peak (Hz)", ".3f"), metrics["peak_frequency"]),
    ]
    caption = "Each row is a time course (blue) and where it is expressed: warm colours follow it, "
    caption += "cool ones mirror it. "
    if fit.expected is not None:
        caption += "Grey is the canonical response to the events"
        caption += ", which are marked in orange. " if fit.events is not None else ". "
        caption += "The fit never saw that response, and the first component need not be the task. "
    return Table.of("Components", columns, caption + SORT_HINT)


def _correlation_columns(fit: SavedFit) -> Iterator[Filled]:
    """The columns of correlations with the task and with motion, with large ones flagged."""
    for key, column in (
        ("task_correlation", Column("Task r", help="Correlation with the response to all events")),
        ("motion_correlation", Column("Motion r", help="Strongest among the six parameters")),
    ):
        flag = f"|r| of {_NOTABLE_R} or more"
        values = fit.metrics[key].tolist()
        yield column, [Cell(r, flag=flag if abs(r) >= _NOTABLE_R else None) for r in values]


def _featured(fit: SavedFit, maps: Maps, scores: np.ndarray) -> Iterator[Figure]:
    """Show the component closest to the task, and the series that expresses it most."""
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
    volume, at = maps.domain.geometry.volume, ""
    if volume is not None and maps.domain.geometry.form == "volume":
        at = f", at {place(volume.coordinates()[maps.domain.mask][int(fit.arrays['top_row'])])}"
    mirrored = fit.metrics["task_correlation"][fit.featured] < 0
    yield Figure(
        f"Data and fit at its {'lowest' if mirrored else 'highest'} score",
        [charts.top_series(fit)],
        f"The cleaned samples of one series{at}, and the curve fitted to them.",
    )


def _comparison(fit: SavedFit) -> Iterator[Figure]:
    """Show variance and covariance beside those of ordinary PCA."""
    yield Figure(
        "Variance and covariance, beside ordinary PCA",
        [charts.variance_and_covariance(fit)],
        "Left, each component's share of the variance: look for the bend after which shares level "
        "off. Middle and right, the covariance between two times across the brain. Smoothing "
        "takes noise off the diagonal, so that repeating responses stand out as stripes or blocks.",
    )


def _smoothing(fit: SavedFit, maps: Maps) -> Iterator[Block]:
    """Show the λ that each series was fitted with."""
    facts = fit.decomposition
    grid = facts["LambdaGrid"]
    if len(grid) == 1:
        yield Paragraph(f"Every curve was fitted with λ = {number(grid[0], ',g')} s³.")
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
        f"freedom. Of the series, {facts['ShareAtLowestLambda']:.1%} chose the lowest λ on offer "
        f"({number(grid[0], '.2g')} s³) and {facts['ShareAtHighestLambda']:.1%} the highest "
        f"({number(grid[-1], '.2g')} s³).",
    )
