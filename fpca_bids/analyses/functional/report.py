"""The report's section on one run's functional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.functional import charts, findings, outputs
from fpca_bids.analyses.functional.charts import SavedFit
from fpca_bids.analyses.functional.explorer import explorer
from fpca_bids.analyses.functional.region_report import region_blocks
from fpca_bids.derivatives.records import Record
from fpca_bids.reporting.blocks import (
    Block,
    Cell,
    Column,
    Figure,
    Filled,
    Paragraph,
    Picture,
    Section,
    Table,
)
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.sparklines import course_sparkline, spectrum_sparkline
from fpca_bids.reporting.wording import SORT_HINT, number, place

_ROWS_SHOWN = 40


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the section from a run's saved results."""
    fit, maps = SavedFit.read(record), Maps(record, "fpca", meshes)
    scores = maps.read(outputs.COMPONENTS)
    blocks: list[Block] = [
        *findings.finding(fit, record, maps.noun),
        *findings.advice(fit, record, images=not maps.domain.names),
        *maps.advice(),
    ]
    linked = explorer(fit, maps) if maps.can_draw else None
    if len(scores) == 1:
        blocks += [_top_series(fit, maps), *findings.verdict_table(fit)]
        if fit.expected is not None:
            blocks += _featured(fit, maps, scores)
        return Section("Functional PCA", blocks, explorer=linked)
    # What comes last is folded first, and these two say most about PET and about regions.
    if fit.kinetic:
        blocks.append(_kinetics(fit))
    if maps.domain.names:
        blocks += region_blocks(fit, maps.domain.names, scores)
    blocks += [_component_table(fit, maps, scores), *findings.verdict_table(fit)]
    blocks += [*_featured(fit, maps, scores), _top_series(fit, maps)]
    blocks += [*_comparison(fit), *_smoothing(fit, maps)]
    return Section("Functional PCA", blocks, explorer=linked)


def _component_table(fit: SavedFit, maps: Maps, scores: np.ndarray) -> Table:
    """Tabulate each component's variance, correlations, eigenfunction, map and spectrum."""
    metrics, arrays = fit.metrics, fit.arrays
    names = metrics["component"]
    courses, pictures, spectra = [], [], []
    for i, name in enumerate(names[:_ROWS_SHOWN]):
        courses.append(course_sparkline(fit.grid, fit.courses[i], name, fit.expected, fit.events))
        pictures.append(maps.picture(scores[:, i], f"Scores of {name}", compact=True))
        spectra.append(spectrum_sparkline(arrays["frequencies"], arrays["power"][i], name))
    verdicts = [v.capitalize() for v in metrics.get("verdict", ())] or [None for _ in names]
    columns: list[Filled] = [
        (Column("Component"), names),
        (Column("Variance", ".1%"), metrics["variance_ratio"]),
        (Column("Verdict"), verdicts),
        *_correlation_columns(fit),
        (Column("Eigenfunction"), courses),
        (Column("Score map"), pictures),
    ]
    if not fit.kinetic:
        columns.append((Column("Spectrum"), spectra))
        columns.append((Column("Peak (Hz)", ".3f"), metrics["peak_frequency"]))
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
        flag = f"|r| of {findings.NOTABLE_R} or more"
        values = fit.metrics[key].tolist()
        yield column, [Cell(r, flag=flag if abs(r) >= findings.NOTABLE_R else None) for r in values]


def _featured(fit: SavedFit, maps: Maps, scores: np.ndarray) -> Iterator[Figure]:
    """Show the component closest to the task."""
    title, against = f"The leading component, {fit.name}", ""
    if fit.expected is not None:
        title = f"The component closest to the task, {fit.name}"
        against = ", over the canonical response to the events"
    pictures: list[Picture | None] = [charts.eigenfunction(fit)]
    caption = (
        f"Its eigenfunction and the most similar course of ordinary PCA{against}, all scaled to "
        "unit variance."
    )
    if len(scores) > 1:
        pictures.append(
            maps.picture(scores[:, fit.featured], f"Scores of {fit.name}", unit="score")
        )
        caption += " Below, its scores"
        caption += "." if maps.domain.names else "; faint colours are near zero."
    yield from figure(title, pictures, caption)


def _top_series(fit: SavedFit, maps: Maps) -> Figure:
    """Show the samples and the curve of the series that expresses the featured component most."""
    domain, row, which = maps.domain, int(fit.arrays["top_row"]), "one series"
    if domain.names:
        which = domain.names[row]
    elif domain.geometry.volume is not None and domain.geometry.form == "volume":
        which += f", at {place(domain.geometry.volume.coordinates()[domain.mask][row])}"
    title = "Data and fit"
    if domain.size > 1:
        mirrored = fit.metrics["task_correlation"][fit.featured] < 0
        title += f" at its {'lowest' if mirrored else 'highest'} score"
    caption = f"The cleaned samples of {which}, and the curve fitted to them."
    return Figure(title, [charts.top_series(fit)], caption)


def _kinetics(fit: SavedFit) -> Figure:
    """Show what the leading components of dynamic PET do to the time–activity curve."""
    return Figure(
        "What the components do to the curve",
        [charts.modes_of_variation(fit)],
        "The mean time–activity curve, and the curves of a score one standard deviation above and "
        "below it. Lines that stay apart differ in uptake. Lines that cross differ in how fast the "
        "tracer arrives or washes out.",
    )


def _comparison(fit: SavedFit) -> Iterator[Figure]:
    """Show variance and covariance beside those of ordinary PCA."""
    stripes = "" if fit.kinetic else ", so that repeating responses stand out as stripes or blocks"
    yield Figure(
        "Variance and covariance, beside ordinary PCA",
        [charts.variance_and_covariance(fit)],
        "Left, each component's share of the variance: look for the bend after which shares level "
        "off. Middle and right, the covariance between two times across the brain. Smoothing "
        f"takes noise off the diagonal{stripes}.",
    )


def _smoothing(fit: SavedFit, maps: Maps) -> Iterator[Block]:
    """Show the λ that each series was fitted with."""
    facts = fit.decomposition
    grid, unit = facts["LambdaGrid"], "" if facts.get("LogTime") else " s³"
    if len(grid) == 1:
        yield Paragraph(f"Every curve was fitted with λ = {number(grid[0], ',g')}{unit}.")
        return
    exponents = np.log10(maps.read(outputs.LAMBDA)[:, 0])
    # Flat curves lie many decades higher, and would leave one colour for all the others.
    curved = exponents[exponents < exponents.max()]
    low, high = np.percentile(curved, [1, 95]) if len(curved) else np.log10([grid[0], grid[-1]])
    label = "log₁₀ λ (s³)" if unit else "log₁₀ λ"
    look = {"style": "sequential", "limits": (low, high + 1), "unit": label}
    yield from figure(
        "Smoothing chosen by GCV",
        [maps.picture(exponents, "Map of λ", **look)],
        "Low values keep fast changes; high values flatten a series in which cross-validation "
        f"finds only noise. The median curve has {facts['MedianDegreesOfFreedom']:.1f} degrees of "
        f"freedom. Of the series, {facts['ShareAtLowestLambda']:.1%} chose the lowest λ on offer "
        f"({number(grid[0], '.2g')}{unit}) and {facts['ShareAtHighestLambda']:.1%} the highest "
        f"({number(grid[-1], '.2g')}{unit}). The grid reaches from passing through every sample "
        "to a flat or straight curve, so a wider one would change nothing.",
    )
