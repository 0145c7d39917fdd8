"""The group report's section on responses: what differs, and whether in height or in timing."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.response import charts
from fpca_bids.analyses.response.group import outputs
from fpca_bids.analyses.response.method.measures import MEASURES
from fpca_bids.analyses.response.report import PER_SECOND, TITLE, eigenfunction_figure
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.report.explorer import CurveBasis, explore_tests
from fpca_bids.grouplevel.report.map_tests import SELECTION, MapTests
from fpca_bids.reporting.blocks import Block, Cell, Column, Figure, Paragraph, Section, Table
from fpca_bids.reporting.explorer import Explorer
from fpca_bids.reporting.folding import folded
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.saved_tables import Row, rows_of, where
from fpca_bids.reporting.wording import counted, number, p_equals, shortened

_MOST_DRAWN = 5
_KINDS = {"height": "height", "latency": "timing", "width": "width"}


class _ResponseTests(MapTests):
    """Tests of scores, each named with the condition or contrast whose response it concerns."""

    def __init__(self, record: Record, maps: Maps) -> None:
        super().__init__(record, maps, "response")
        self.record, self._shapes = record, rows_of(record, outputs.SHAPES)
        self._responses, self.units = record.table(outputs.RESPONSES), record.summary["Units"]

    def title(self, contrast: str) -> str:
        """Say what was tested, for a sentence."""
        return f"{super().title(contrast)} for {self.record.summary['Responses'][contrast]}"

    def compares(self, contrast: str) -> bool:
        """Tell a test of a difference from the test of the mean response."""
        return bool(self.tested(contrast) or self.record.summary.get("Paired"))

    def shapes(self, peak: str) -> list[Row]:
        """Return the measures of the mean curves at a peak, with any difference last."""
        return [row for row in self._shapes if row["peak"] == peak]

    def mean_curves(self, peak: str) -> list[charts.Curve]:
        """Return each group's mean curve at a peak. Only a test's leading peaks have any."""
        own = where(self._responses, "peak", peak)
        groups = [where(own, "group", name) for name in dict.fromkeys(own["group"])]
        return [
            charts.Curve(
                f"{g['group'][0]} (n = {g['n_subjects'][0]:.0f})",
                *(g[key] for key in ("time", "mean", "lower", "upper")),
            )
            for g in groups
        ]


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show the leading finding as curves, numbers and a map, and then the others as curves."""
    eigenfunctions = eigenfunction_figure(record, "all subjects'")
    if not record.has(outputs.RESPONSES):
        reason = record.summary.get("Obstacle", "No response could be tested; see the warnings.")
        return Section(TITLE, [Paragraph(reason, "advice"), eigenfunctions])
    maps = Maps(record, "response", meshes)
    tests = _ResponseTests(record, maps)
    # Differences come first, and among them the strongest.
    order = sorted(
        tests.contrasts, key=lambda c: (not tests.compares(c), -abs(tests.peaks(c)["t"][0]))
    )
    found = [contrast for contrast in order if tests.n_significant(contrast)]
    blocks: list[Block] = [Paragraph(_finding(tests, order, found), "finding"), *maps.advice()]
    table = tests.table(f"all {maps.noun} and components")
    first, *others = found or [contrast for contrast in order if not tests.tested(contrast)][:1]
    # The explorer lists the tests too.
    blocks += [replace(table, folded=maps.can_draw), *_leading(tests, first), *tests.figure(first)]
    blocks += [*_further(tests, others), eigenfunctions]
    blocks += folded(tests.details())
    times, *functions = record.table(outputs.EIGENFUNCTIONS).values()
    basis = CurveBasis(charts.TIME_LABEL, times, np.array(functions))
    if not maps.can_draw:
        return Section(TITLE, blocks)
    explorer = explore_tests(record, maps, "response", tests.units, basis)
    return Section(TITLE, blocks, explorer=_named(explorer, tests, first))


def _named(explorer: Explorer, tests: _ResponseTests, first: str) -> Explorer:
    """Add to the name of each of the explorer's tests its response, and open it at `first`."""
    # The explorer lists findings first.
    ordered = sorted(tests.contrasts, key=lambda contrast: not tests.n_significant(contrast))
    names = (tests.title(contrast).removeprefix("the ") for contrast in ordered)
    layers = [
        replace(layer, name=name) for layer, name in zip(explorer.layers, names, strict=False)
    ]
    index = ordered.index(first)
    return replace(explorer, layers=layers, first=index if index < len(layers) else 0)


def _finding(tests: _ResponseTests, order: Sequence[str], found: Sequence[str]) -> str:
    """State the leading result, and for a difference what kind it is."""
    lead = (
        f"In the responses of {len(tests.record.summary['Subjects'])} subjects, {len(found)} of "
        f"{counted(len(order), 'test')} found an effect."
    )
    first = next((contrast for contrast in found if tests.compares(contrast)), order[0])
    sentences = [lead, tests.verdict(first)]
    last = tests.shapes(tests.peaks(first)["peak"][0])[-1]
    if tests.n_significant(first) and tests.compares(first) and last["is_difference"]:
        kinds = _differing(last)
        amounts = "; ".join(f"{m} {_interval(last, m)}" for m in kinds or ["height"])
        sentences.append(f"There, {_kind(last)} ({last['group']}: {amounts}).")
    return " ".join(sentences)


def _differing(row: Row) -> list[str]:
    """List the measures that differ: clearly, and at least half as clearly as any other."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num([np.abs(row[m]) / row[f"{m}_margin"] for m in MEASURES])
    return list(compress(MEASURES, ratios > max(1, ratios.max() / 2)))


def _kind(row: Row) -> str:
    """Put into words what kind of difference a row shows."""
    if kinds := [_KINDS[measure] for measure in _differing(row)]:
        return f"the difference is mainly one of {' and '.join(kinds)}"
    return "the curves differ, but not clearly in height, timing or width alone"


def _interval(row: Row, measure: str) -> str | None:
    """Write a measure with its margin, or None where it means nothing."""
    value, margin = row[measure], row[f"{measure}_margin"]
    if np.isnan(value):
        return None
    spec, unit = ("#.2g", "") if measure == "height" else (".1f", " s")
    sign = "+" if row["is_difference"] else ""
    text = number(value, spec)
    text = text if text.startswith("−") else sign + text
    return f"{text} ± {number(margin, spec)}{unit}" if np.isfinite(margin) else text + unit


def _leading(tests: _ResponseTests, contrast: str) -> Iterator[Block]:
    """Draw the mean curves at a test's peaks, and tabulate their height, latency and width."""
    peaks, sets, cells = tests.peaks(contrast), [], []
    for peak, place, p in zip(peaks["peak"], peaks["place"], peaks["p_fwe"], strict=True):
        if curves := tests.mean_curves(peak):
            sets.append((f"{shortened(place)}, {p_equals(p)}", curves))
        cells += [[place, *row] for row in _measures(tests, contrast, peak)]
    at = "the peaks" if tests.n_significant(contrast) else "the highest point, not significant"
    caption = (
        "The mean of the subjects' unshrunk curves, with a 95% confidence band for each time on "
        f"its own, and not adjusted for covariates. {PER_SECOND} {SELECTION}"
    )
    picture = charts.curve_panels(sets, tests.units, canonical=len(sets[0][1]) == 1)
    yield Figure(f"Curves for {tests.title(contrast)}, at {at}", [picture], caption)
    yield _measure_table("Height or timing?", ["Place"], cells, tests.units)


def _further(tests: _ResponseTests, contrasts: Sequence[str]) -> Iterator[Block]:
    """Show the other tests that found an effect, each at its strongest peak."""
    sets, cells = [], []
    for contrast in contrasts:
        peak, place = (tests.peaks(contrast)[key][0] for key in ("peak", "place"))
        title = tests.title(contrast).removeprefix("the ")
        lines = [*textwrap.wrap(title, 20, max_lines=3, placeholder="…"), shortened(place, 20)]
        sets.append(("\n".join(lines), tests.mean_curves(peak)))
        cells += [[title, place, *row] for row in _measures(tests, contrast, peak)]
    if not sets:
        return
    caption = "Mean curves and bands as above, at each test's strongest peak."
    if len(sets) > _MOST_DRAWN:
        caption += f" Those of {len(sets) - _MOST_DRAWN} more are in the file of responses."
    picture = charts.curve_panels(sets[:_MOST_DRAWN], tests.units)
    yield Figure("Other tests that found an effect", [picture], caption)
    table = _measure_table("Height or timing in those", ["Test", "Place"], cells, tests.units)
    yield replace(table, folded=True)


def _measures(tests: _ResponseTests, contrast: str, peak: str) -> Iterator[list[Any]]:
    """Yield a table's cells for each mean curve at a peak, and for their difference."""
    judged = tests.compares(contrast) and tests.n_significant(contrast)
    for row in tests.shapes(peak):
        marked = _differing(row) if judged and row["is_difference"] else []
        measures = [
            Cell(_interval(row, m), flag="The interval leaves out zero" if m in marked else None)
            for m in MEASURES
        ]
        yield [row["group"], *measures, " and ".join(_KINDS[m] for m in marked) or None]


def _measure_table(
    title: str, leading: Sequence[str], cells: Sequence[Sequence[Any]], units: str
) -> Table:
    """Make a table whose rows have the `leading` columns, and then those of `_measures`."""
    titles = [*leading, "Group", f"Height ({units})", "Latency", "Width", "Differs mainly in"]
    caption = (
        "Measures of those mean curves, ± the margin of a 95% confidence interval. A curve that is "
        "not clearly above or below zero has no latency or width. The intervals describe what the "
        "test found, and are not corrected for the choice of the peak."
    )
    return Table(title, [Column(heading) for heading in titles], cells, caption)
