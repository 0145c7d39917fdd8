"""The group report's section on the GLM."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.report.explorer import explore_tests
from fpca_bids.grouplevel.report.map_tests import SELECTION, MapTests
from fpca_bids.grouplevel.report.subject_charts import against_column
from fpca_bids.grouplevel.report.subject_scores import DOTS, subject_values, testing_hint
from fpca_bids.reporting.blocks import Block, Figure, Paragraph, Section
from fpca_bids.reporting.maps import Maps
from fpca_bids.reporting.wording import counted

_TITLE = "GLM"
_PEAKS_PLOTTED = 3
_VERDICTS = 2
_UNITS = {"percent": "%", "zscore": "SD", "none": "image units"}


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """The tests of the effect maps: findings, maps, effects at the peaks, and tables."""
    if not record.has(outputs.MAP_TESTS, desc="glm"):
        reason = record.summary.get("Obstacle", "No contrast could be tested; see the warnings.")
        return Section(_TITLE, [Paragraph(reason, "advice")])
    maps = Maps(record, "glm", meshes)
    tests = MapTests(record, maps, "glm")
    blocks: list[Block] = [Paragraph(_finding(record, tests), "finding"), *maps.advice()]
    blocks.append(tests.table(f"all {maps.noun}"))
    effects, columns = subject_values(record, "glm")
    # Tests of a column come first, as in the finding, because a long page folds its later figures.
    for contrast in sorted(tests.contrasts, key=lambda name: tests.tested(name) is None):
        blocks += tests.figure(contrast)
        blocks += _effects(record, tests, contrast, effects, columns)
    blocks += tests.details()
    if not (record.settings["group_by"] or record.settings["covariates"]):
        blocks.append(Paragraph(testing_hint(list(columns)), "advice"))
    explorer = explore_tests(record, maps, "glm", _unit(record)) if maps.can_draw else None
    return Section(_TITLE, blocks, explorer=explorer)


def _unit(record: Record, quantity: str = "Effect") -> str:
    """The label of an axis of effects. Release 0.1.0 saved only how series were standardised."""
    return f"{quantity} ({record.summary.get('Units') or _UNITS[record.summary['Standardize']]})"


def _finding(record: Record, tests: MapTests) -> str:
    """The section's first paragraph: how many tests found something, and the leading ones."""
    found = [contrast for contrast in tests.contrasts if tests.n_significant(contrast)]
    lead = (
        f"In the maps of {len(record.summary['Subjects'])} subjects, {len(found)} of "
        f"{counted(len(tests.contrasts), 'test')} found an effect at a corrected p of "
        f"{tests.alpha:g}."
    )
    ordered = sorted(found or tests.contrasts, key=lambda name: tests.tested(name) is None)
    return " ".join([lead, *map(tests.verdict, ordered[:_VERDICTS])])


def _effects(
    record: Record,
    tests: MapTests,
    contrast: str,
    effects: dict[str, np.ndarray],
    columns: dict[str, np.ndarray],
) -> Iterator[Figure]:
    """Plot the subjects' effects at a significant test's peaks against the tested column."""
    if not (name := tests.tested(contrast)) or not tests.n_significant(contrast):
        return
    peaks = tests.peaks(contrast)
    shown = zip(peaks["peak"][:_PEAKS_PLOTTED], peaks["place"], strict=False)
    panels = {place: effects[peak] for peak, place in shown}
    unit = _unit(record, "Change" if "Paired" in record.summary else "Effect")
    yield Figure(
        f"Effects for {tests.title(contrast)}, at the peaks",
        [against_column(panels, name, columns[name], unit)],
        f"{DOTS} {SELECTION}",
    )
