"""Saving the common eigenfunctions, score maps, tests and response curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fpca_bids.analyses.functional.group import outputs
from fpca_bids.analyses.functional.group.steps import (
    FEWEST_TESTED,
    TESTED_VARIANCE,
    CommonFit,
    PeakCurves,
)
from fpca_bids.analyses.functional.method.courses import correlations
from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.comparisons import GroupDesign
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
    subject_tests: ScoreTests | None = None,
    coverage: Coverage | None = None,
    scores: np.ndarray | None = None,
    unshrunk: np.ndarray | None = None,
    tests: Sequence[MapTest] = (),
    curves: PeakCurves | None = None,
) -> None:
    """Write as much as the participant results allowed. `summary` says why not more."""
    with Writer(destination) as writer:
        writer.summary.update(summary)
        writer.problems += problems
        if fit is None or subject_tests is None:
            return
        design = subject_tests.design
        _write_fit(writer, fit, design)
        what = "shares of variance" if unshrunk is None else "mean scores"
        write_score_tests(writer, subject_tests, "fpca", f"The subjects' {what}")
        if coverage is None or scores is None:
            return
        _write_scores(writer, coverage, scores, fit.names, design)
        if curves is None:
            return
        if unshrunk is not None:
            _write_unshrunk(writer, coverage, unshrunk, curves.units, design)
        names = subject_tests.names
        write_map_tests(writer, coverage.domain, [(test, names) for test in tests], "fpca")
        bands = as_columns(list(_bands(tests, curves, design)))
        writer.table(outputs.RESPONSES, bands, metadata={"Units": curves.units})
        family = f"{counted(coverage.domain.size, 'point')} and {counted(len(names), 'component')}"
        done = [(test.comparison, test.test) for test in tests]
        writer.history += testing_sentences("The score maps", family, done)


def _write_fit(writer: Writer, fit: CommonFit, design: GroupDesign) -> None:
    """Write the eigenfunctions, their metrics and each subject's shares of variance."""
    common, names = fit.eigenfunctions, fit.names
    courses, task = common(fit.grid), np.full(len(names), np.nan)
    arrays = {} if fit.mean is None else {"mean": fit.mean}
    if fit.other_timing and writer.summary["Scheme"] != "window":
        writer.notes.append(
            f"The events of {listing(fit.other_timing, limit=3)} are timed unlike the study's "
            "average, so one time does not mean the same in every run, and the common "
            "eigenfunctions are not responses. To align the runs on their events, run the "
            "participant level with --window START END."
        )
    elif fit.expected is not None:
        task = correlations(courses, fit.expected[:, None])[:, 0]
        arrays["expected"] = fit.expected
    if arrays:
        writer.arrays(outputs.ARRAYS, arrays)
    subjects = [f"sub-{label}" for label in design.subjects]
    metrics: dict[str, Any] = {
        "component": names,
        "eigenvalue": common.eigenvalues,
        "variance_ratio": common.variance_ratio,
        "task_correlation": task,
    }
    writer.table(outputs.METRICS, metrics)
    courses[:, fit.time.in_gap(fit.grid)] = np.nan
    writer.table(outputs.EIGENFUNCTIONS, {"time": fit.grid, **_named(names, courses)})
    writer.table(outputs.MIXING, {"participant_id": subjects, **_named(names, fit.shares.T)})
    writer.history += _fit_sentences(fit, design)


def _fit_sentences(fit: CommonFit, design: GroupDesign) -> Iterator[str]:
    """Describe how the common eigenfunctions were found, for the methods paragraph."""
    if fit.time.rescaled:
        yield "The mean that each curve was divided by was taken anew, over the shared time."
    about = "" if fit.mean is None else ", taken about the mean of all their curves,"
    yield (
        f"The covariance functions of {counted(len(design.people), 'subject')}{about} were "
        f"averaged from {fit.grid[0]:g} to {fit.grid[-1]:g} s, with equal weight for each person "
        f"however many runs they had, and {len(fit.names)} common eigenfunctions were taken."
    )
    if fit.time.gaps:
        yield "Times inside any run's long gaps were left out."
    if fit.n_tested < len(fit.names):
        yield (
            f"The first {fit.n_tested} were kept for tests: the fewest that held "
            f"{TESTED_VARIANCE:.0%} of the variance, and at least {FEWEST_TESTED}."
        )


def _named(names: Sequence[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Turn an array with a row per component into named columns."""
    return dict(zip(names, rows, strict=True))


def _write_scores(
    writer: Writer, coverage: Coverage, scores: np.ndarray, names: list[str], design: GroupDesign
) -> None:
    """Write the mask, and the score maps (subjects, k, points) with their mean."""
    domain = coverage.domain
    writer.notes += coverage.notes
    writer.summary["Points"] = domain.size
    writer.domain(domain, None, "fpca")
    writer.maps(outputs.COMPONENTS, domain, scores.mean(axis=0, dtype=float).T, names=names)
    _write_by_component(writer, outputs.SCORES, coverage, scores, design, {})
    writer.history.append(
        "Uncentred curves were scored on the common eigenfunctions at the points inside every "
        "mask, and each person's score maps were averaged over runs."
    )


def _write_unshrunk(
    writer: Writer, coverage: Coverage, scores: np.ndarray, units: str, design: GroupDesign
) -> None:
    """Write the score maps (subjects, tested, points) that were tested. `units` are the curves'."""
    writer.summary["TestedUnits"] = units
    metadata = {"Units": f"{units} × √s"}
    _write_by_component(writer, outputs.UNSHRUNK_SCORES, coverage, scores, design, metadata)
    writer.history.append(
        "So that a difference in noise could not pass for one in response, the tests scored curves "
        f"that were fitted with one fixed, light penalty and not scaled by their SD ({units})."
    )


def _write_by_component(
    writer: Writer,
    output: Output,
    coverage: Coverage,
    scores: np.ndarray,
    design: GroupDesign,
    metadata: dict[str, str],
) -> None:
    """Write `scores` (subjects, k, points) as a file per component, with a map per subject."""
    names = [f"sub-{label}" for label in design.subjects]
    for index, maps in enumerate(scores.transpose(1, 2, 0)):
        number = f"{index:02d}"
        writer.maps(output, coverage.domain, maps, names=names, metadata=metadata, number=number)


def _bands(
    tests: Sequence[MapTest], curves: PeakCurves, design: GroupDesign
) -> Iterator[dict[str, Any]]:
    """Yield the rows of the table of mean curves: one per peak, group and time."""
    for test in tests:
        peaks = [test.peak_name(index) for index in range(len(test.peaks))]
        for peak in filter(curves.curves.__contains__, peaks):
            for group, own in design.curve_groups(test.comparison, curves.curves[peak]).items():
                band = mean_band(own)
                heading = {"peak": peak, "group": group, "n_subjects": len(own)}
                for cells in zip(curves.times, band.mean, band.lower, band.upper, strict=True):
                    yield heading | dict(
                        zip(("time", "mean", "lower", "upper"), cells, strict=True)
                    )
