"""Saving the common eigenfunctions, score maps, tests and response curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.group import outputs
from fpca_bids.analyses.functional.group.steps import CommonFit, PeakCurves
from fpca_bids.analyses.functional.method.courses import correlations
from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.design import Comparison, GroupDesign
from fpca_bids.grouplevel.map_tests import MapTest, write_map_tests
from fpca_bids.grouplevel.maps import Coverage
from fpca_bids.grouplevel.method.bands import mean_band
from fpca_bids.grouplevel.subject_scores import (
    ScoreTests,
    as_columns,
    testing_sentences,
    write_score_tests,
)
from fpca_bids.reporting.wording import counted


def save_common_fit(
    destination: Destination,
    summary: dict[str, Any],
    problems: Sequence[Fault],
    fit: CommonFit | None = None,
    shares: ScoreTests | None = None,
    coverage: Coverage | None = None,
    scores: np.ndarray | None = None,
    tests: Sequence[MapTest] = (),
    curves: PeakCurves | None = None,
) -> None:
    """Write as much as the participant results allowed. `summary` says why not more."""
    with Writer(destination) as writer:
        writer.summary.update(summary)
        writer.problems += problems
        if fit is None or shares is None:
            return
        _write_fit(writer, fit, shares.design)
        write_score_tests(writer, shares, "fpca", "The subjects' shares of variance")
        if coverage is None or scores is None:
            return
        _write_scores(writer, coverage, scores, fit.names, shares.design)
        if curves is None:
            return
        write_map_tests(writer, coverage.domain, [(test, fit.names) for test in tests], "fpca")
        writer.table(outputs.RESPONSES, as_columns(list(_bands(tests, curves, shares.design))))
        family = f"{coverage.domain.size:,} points and {len(fit.names)} components"
        done = [(test.comparison, test.test) for test in tests]
        writer.history += testing_sentences("The score maps", family, done)


def _write_fit(writer: Writer, fit: CommonFit, design: GroupDesign) -> None:
    """Write the eigenfunctions, their metrics and each subject's shares of variance."""
    common, names = fit.eigenfunctions, fit.names
    courses, task = common(fit.grid), np.full(len(names), np.nan)
    if fit.other_timing and writer.summary["Scheme"] != "window":
        writer.notes.append(
            f"The events of {listing(fit.other_timing, limit=3)} are timed unlike the study's "
            "average, so one time does not mean the same in every run, and the common "
            "eigenfunctions are not responses. To align the runs on their events, run the "
            "participant level with --window START END."
        )
    elif fit.expected is not None:
        task = correlations(courses, fit.expected[:, None])[:, 0]
        writer.arrays(outputs.ARRAYS, {"expected": fit.expected})
    subjects = [f"sub-{label}" for label in design.subjects]
    metrics: dict[str, Any] = {
        "component": names,
        "eigenvalue": common.eigenvalues,
        "variance_ratio": common.variance_ratio,
        "task_correlation": task,
    }
    writer.table(outputs.METRICS, metrics)
    writer.table(outputs.EIGENFUNCTIONS, {"time": fit.grid, **_named(names, courses)})
    writer.table(outputs.MIXING, {"participant_id": subjects, **_named(names, fit.shares.T)})
    writer.history.append(
        f"The covariance functions of {counted(len(subjects), 'subject')} were "
        f"averaged from {fit.grid[0]:g} to {fit.grid[-1]:g} s, with equal weight for each person "
        f"however many runs they had, and {len(names)} common eigenfunctions were taken."
    )


def _named(names: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Turn an array with a row per component into named columns."""
    return dict(zip(names, rows, strict=True))


def _write_scores(
    writer: Writer, coverage: Coverage, scores: np.ndarray, names: list[str], design: GroupDesign
) -> None:
    """Write the mask, and the score maps (subjects, k, points) with their mean."""
    domain, subjects = coverage.domain, [f"sub-{label}" for label in design.subjects]
    writer.notes += coverage.notes
    writer.summary["Points"] = domain.size
    writer.domain(domain, None, "fpca")
    writer.maps(outputs.COMPONENTS, domain, scores.mean(axis=0, dtype=float).T, names=names)
    for index in range(len(names)):
        maps = scores[:, index].T
        writer.maps(outputs.SCORES, domain, maps, names=subjects, number=f"{index:02d}")
    writer.history.append(
        "Uncentred curves were scored on the common eigenfunctions at the points inside every "
        "mask, and each person's score maps were averaged over runs."
    )


def _bands(
    tests: Sequence[MapTest], curves: PeakCurves, design: GroupDesign
) -> Iterator[dict[str, Any]]:
    """Yield the rows of the table of mean curves: one per peak, group and time."""
    for test in tests:
        peaks = [test.peak_name(index) for index in range(len(test.peaks))]
        for peak in filter(curves.curves.__contains__, peaks):
            for group, members in _groups(test.comparison, design).items():
                band = mean_band(curves.curves[peak][members])
                heading = {"peak": peak, "group": group, "n_subjects": np.count_nonzero(members)}
                for cells in zip(curves.times, band.mean, band.lower, band.upper, strict=True):
                    yield heading | dict(
                        zip(("time", "mean", "lower", "upper"), cells, strict=True)
                    )


def _groups(comparison: Comparison, design: GroupDesign) -> dict[str, np.ndarray]:
    """Choose whose curves to average: the tested groups, or the halves of a tested covariate."""
    name = comparison.tested or design.group_by
    if name is None:
        return {"all": np.ones(len(design.subjects), dtype=bool)}
    column = design.columns[name]
    if column.dtype.kind != "f":
        return {level: column == level for level in np.unique(column).tolist()}
    split = min(float(np.median(column)), np.unique(column)[-2])
    return {f"{name} ≤ {split:g}": column <= split, f"{name} > {split:g}": column > split}
