"""The group report's section on responses: what differs, and whether in height or in timing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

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
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.saved_tables import Row, rows_of, where
from fpca_bids.reporting.wording import counted, number, p_equals, shortened

_MOST_DETAILED = 8
_KINDS = {"height": "height", "latency": "timing", "width": "width"}


class _ResponseTests(MapTests):
    """Tests of scores, each named with the condition or contrast whose response it concerns."""

    def __init__(self, record: Record, maps: Maps) -> None:
        super().__init__(record, maps, "response")
        self.record, self._shapes = record, rows_of(record, outputs.SHAPES)

    def title(self, contrast: str) -> str:
        """Say what was tested, for a sentence."""
        return f"{super().title(contrast)} for {self.record.summary['Responses'][contrast]}"

    def compares(self, contrast: str) -> bool:
        """Tell a test of a difference from the test of the mean response."""
        return bool(self.tested(contrast) or self.record.summary.get("Paired"))

    def shapes(self, peak: str) -> list[Row]:
        """Return the measures of the mean curves at a peak, with any difference last."""
        return [row for row in self._shapes if row["peak"] == peak]


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show each finding as curves, then as numbers, then as a map."""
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
    blocks.append(tests.table(f"all {maps.noun} and components"))
    means = [contrast for contrast in order if not tests.tested(contrast)]
    for contrast in found[:_MOST_DETAILED] or means[:1]:
        blocks += [*_curves(tests, contrast), *tests.figure(contrast)]
    if len(found) > _MOST_DETAILED:
        more = counted(len(found) - _MOST_DETAILED, "further test")
        blocks.append(Paragraph(f"The curves of {more} are in the file of responses."))
    times, *functions = record.table(outputs.EIGENFUNCTIONS).values()
    basis, units = (
        CurveBasis(charts.TIME_LABEL, times, np.array(functions)),
        record.summary["Units"],
    )
    explorer = (
        _named(explore_tests(record, maps, "response", units, basis), tests)
        if maps.can_draw
        else None
    )
    return Section(TITLE, [*blocks, eigenfunctions, *tests.details()], explorer=explorer)


def _named(explorer: Explorer, tests: _ResponseTests) -> Explorer:
    """Add to the name of each of the explorer's tests the response that it concerns."""
    # The explorer lists findings first.
    ordered = sorted(tests.contrasts, key=lambda contrast: not tests.n_significant(contrast))
    names = (tests.title(contrast).removeprefix("the ") for contrast in ordered)
    layers = [
        replace(layer, name=name) for layer, name in zip(explorer.layers, names, strict=False)
    ]
    return replace(explorer, layers=layers)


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


def _curves(tests: _ResponseTests, contrast: str) -> Iterator[Block]:
    """Draw the mean curves at a test's peaks, and tabulate their height, latency and width."""
    record, peaks = tests.record, tests.peaks(contrast)
    responses, units = record.table(outputs.RESPONSES), record.summary["Units"]
    sets, cells = [], []
    judged = tests.compares(contrast) and tests.n_significant(contrast)
    for peak, place, p in zip(peaks["peak"], peaks["place"], peaks["p_fwe"], strict=True):
        own = where(responses, "peak", peak)
        groups = [where(own, "group", name) for name in dict.fromkeys(own["group"])]
        curves = [
            charts.Curve(
                f"{g['group'][0]} (n = {g['n_subjects'][0]:.0f})",
                g["time"],
                g["mean"],
                g["lower"],
                g["upper"],
            )
            for g in groups
        ]
        sets += [(f"{shortened(place)}, {p_equals(p)}", curves)] if curves else []
        for row in tests.shapes(peak):
            marked = _differing(row) if judged and row["is_difference"] else []
            flags = ["The interval leaves out zero" if m in marked else None for m in MEASURES]
            measures = [
                Cell(_interval(row, m), flag=f) for m, f in zip(MEASURES, flags, strict=True)
            ]
            verdict = " and ".join(_KINDS[measure] for measure in marked) or None
            cells.append([place, row["group"], *measures, verdict])
    at = "the peaks" if tests.n_significant(contrast) else "the highest point, not significant"
    caption = (
        "The mean of the subjects' unshrunk curves, with a 95% confidence band for each time on "
        f"its own, and not adjusted for covariates. {PER_SECOND} {SELECTION}"
    )
    picture = charts.curve_panels(sets, units, canonical=len(sets[0][1]) == 1)
    yield Figure(f"Curves for {tests.title(contrast)}, at {at}", [picture], caption)
    titles = ["Place", "Group", f"Height ({units})", "Latency", "Width", "Differs mainly in"]
    caption = (
        "Measures of those mean curves, ± the margin of a 95% confidence interval. A curve that is "
        "not clearly above or below zero has no latency or width. The intervals describe what the "
        "test found, and are not corrected for the choice of the peak."
    )
    yield Table("Height or timing?", [Column(title) for title in titles], cells, caption)
