"""What the report shows of a region table: every region's curve and scores, by name."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from fpca_bids.analyses.functional import charts
from fpca_bids.analyses.functional.charts import SavedFit
from fpca_bids.analyses.functional.method.courses import correlations
from fpca_bids.reporting.blocks import Block, Column, Figure, Filled, Paragraph, Table
from fpca_bids.reporting.sparklines import course_sparkline
from fpca_bids.reporting.wording import number

_NAMED_AT_EACH_END = 2
_NOT_TISSUE = re.compile("skull|aircavity|extracerebral|vessel|ventricle|csf", re.IGNORECASE)
"""Labels of PETPrep's gtm segmentation that are not brain tissue."""
_SCORE_COLUMNS = 4
_MOST_OPEN_ROWS = 20
_MOST_SPARKLINE_POINTS = 100_000
"""More than this, over all regions, would make the page heavy."""


def region_blocks(fit: SavedFit, names: Sequence[str], scores: np.ndarray) -> Iterator[Block]:
    """Show the curves of the regions, and a sortable table with their `scores` (regions, k)."""
    times, curves = fit.arrays["region_times"], fit.arrays["region_curves"]
    expected = None if fit.expected is None else np.interp(times, fit.grid, fit.expected)
    order = np.argsort(-scores[:, fit.featured]).tolist()
    extremes = order[:_NAMED_AT_EACH_END] + order[-_NAMED_AT_EACH_END:]
    caption = (
        f"Each line is one region's fitted curve. Those that score highest and lowest on "
        f"{fit.name} are named, in that order. Components describe departures from the mean curve, "
        "so what all regions share lies in the mean and in no component."
    )
    columns: list[Filled] = [(Column("Region"), names)]
    if curves.size <= _MOST_SPARKLINE_POINTS:
        lines = [
            course_sparkline(times, curve, name, expected)
            for name, curve in zip(names, curves, strict=True)
        ]
        columns.append((Column("Curve"), lines))
    if expected is not None:
        r = correlations(np.vstack([curves, curves.mean(axis=0)]), expected[:, None])[:, 0]
        caption += f" The mean correlates {number(r[-1])} with the canonical response."
        columns.append((Column("Task r", help="Of its curve with the canonical response"), r[:-1]))
    shown = sorted({*range(min(_SCORE_COLUMNS, scores.shape[1])), fit.featured})
    digits = ",.0f" if np.abs(scores[:, shown]).max() >= 1000 else ".2f"
    columns += [(Column(fit.metrics["component"][i], digits), scores[:, i]) for i in shown]
    columns.append((Column("Degrees of freedom", ".1f"), fit.arrays["region_df"]))
    picture = charts.region_curves(fit, {row: names[row] for row in extremes})
    if outside := [names[row] for row in dict.fromkeys(extremes) if _NOT_TISSUE.search(names[row])]:
        yield Paragraph(
            f"Among the most extreme on {fit.name} are regions that are not brain tissue: "
            f"{', '.join(outside)}. To leave them out, set their columns to n/a.",
            "advice",
        )
    yield Figure("The regions' curves", [picture], caption)
    yield Table.of(
        "Regions",
        columns,
        "Each region's curve and its scores on the leading components. A curve with few degrees of "
        "freedom was smoothed almost to a line. Click a heading to sort.",
        folded=len(names) > _MOST_OPEN_ROWS,
    )
