"""The steps of functional PCA's group level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.functional import outputs as saved
from fpca_bids.analyses.functional.group.curves import (
    SharedTime,
    covariance_basis,
    saved_basis,
    saved_gaps,
)
from fpca_bids.analyses.functional.method.common_eigenfunctions import (
    CommonEigenfunctions,
    RunCovariance,
    common_basis,
    common_eigenfunctions,
)
from fpca_bids.analyses.functional.method.courses import correlations, fine_grid
from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import component_names
from fpca_bids.grouplevel.comparisons import GroupDesign
from fpca_bids.grouplevel.map_tests import MapTest
from fpca_bids.grouplevel.maps import Coverage, People, mean_per_person
from fpca_bids.grouplevel.subject_scores import ScoreTests, permute_scores

_PEAKS_WITH_CURVES = 6
_CURVE_TIMES = 201
# A run whose canonical response follows the study's mean less closely has other timing.
_SAME_TIMING_R = 0.9
TESTED_VARIANCE, FEWEST_TESTED = 0.95, 3
"""Of PET kinetics, the leading components that hold this share are tested, and at least so many."""


@dataclass(frozen=True, eq=False)
class CommonFit:
    """The common eigenfunctions, with what each subject and the task have to do with them."""

    eigenfunctions: CommonEigenfunctions
    grid: np.ndarray
    shares: np.ndarray
    """(subjects, k) of each person's variance."""
    expected: np.ndarray | None
    """(len(grid),) the mean canonical response, if there are events."""
    other_timing: tuple[str, ...]
    """The runs whose events do not follow `expected`."""
    time: SharedTime
    mean: np.ndarray | None
    """(len(grid),) the mean of all curves, if the covariance was taken about it."""
    n_tested: int
    """How many of the leading components are tested."""

    @property
    def names(self) -> list[str]:
        """The components' names, as in the tables."""
        return component_names("fpca", self.shares.shape[1])


@dataclass(frozen=True, eq=False)
class PeakCurves:
    """Each subject's fitted curve at the peaks of the tests."""

    times: np.ndarray
    curves: Mapping[str, np.ndarray]
    """(subjects, times) by the name of the peak."""
    units: str


def decompose_covariances(people: People, time: SharedTime, n_components: int) -> CommonFit:
    """Find the eigenfunctions of the mean covariance function, weighting people equally."""
    weighted = [(1 / len(runs), record) for runs in people.values() for record in runs]
    records = [record for _, record in weighted]
    first = records[0]
    basis = common_basis(list(map(covariance_basis, records)), any(map(saved_gaps, records)))
    centre = None
    # A few regions, or a drug that acts everywhere, vary more between runs than within one.
    few = first.domain("fpca").names or any(record.summary["Points"] == 1 for record in records)
    if few or first.summary.get("TimeLocked"):
        means = (weight * time.covariance(record).mean_in(basis) for weight, record in weighted)
        centre = sum(means, np.zeros(basis.size)) / len(people)

    def read(record: Record) -> RunCovariance:
        """Read a covariance anew in each pass: those of whole runs are too large to keep."""
        run = time.covariance(record)
        return run if centre is None else run.about(centre, basis)

    fit = common_eigenfunctions(((w, read(record)) for w, record in weighted), basis, n_components)
    grid = fine_grid(basis.interval, first.json(saved.DECOMPOSITION)["ScanSpacing"])
    # A row per person: the variance along each eigenfunction, and last the total.
    variances = np.array(
        [sum(np.append(*fit.variances(read(run))) for run in runs) for runs in people.values()]
    )
    shares = variances[:, :-1] / variances[:, -1:]
    expected, other_timing = _timing(_canonical_responses(records, grid))
    fit = fit if expected is None else fit.facing(grid, expected)
    mean = None if centre is None else basis(grid) @ centre
    return CommonFit(fit, grid, shares, expected, other_timing, time, mean, _n_tested(fit, first))


def _n_tested(fit: CommonEigenfunctions, record: Record) -> int:
    """Choose how many components to test, without looking at who is in which group.

    Kinetics are so smooth that the later components are noise, which only adds to the correction.
    """
    if not record.summary.get("Kinetics"):
        return len(fit.eigenvalues)
    needed = 1 + int(np.searchsorted(fit.variance_ratio.cumsum(), TESTED_VARIANCE))
    return min(max(needed, FEWEST_TESTED), len(fit.eigenvalues))


def _canonical_responses(records: Sequence[Record], grid: np.ndarray) -> dict[str, np.ndarray]:
    """Read the canonical response of each run that has events, at the times of `grid`."""
    responses = {}
    for record in records:
        if (expected := record.arrays(saved.ARRAYS).get("expected")) is not None:
            own_grid = np.linspace(*saved_basis(record).interval, len(expected))
            responses[record.name] = np.interp(grid, own_grid, expected)
    return responses


def _timing(responses: Mapping[str, np.ndarray]) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Average the runs' canonical responses, and name the runs that do not follow the mean."""
    if not responses:
        return None, ()
    courses = np.array(list(responses.values()))
    # A response is undefined where none of a run's windows or cycles reaches.
    known = np.isfinite(courses).all(axis=0)
    if not known.any():
        return None, ()
    courses = courses[:, known]
    mean = np.interp(np.arange(len(known)), np.flatnonzero(known), courses.mean(axis=0))
    agreement = correlations(courses, mean[known, None])[:, 0]
    # Responses that cancel leave a constant mean, with which nothing correlates.
    odd = ~(agreement >= _SAME_TIMING_R) & (np.ptp(courses, axis=0).max() > 0)
    return mean, tuple(np.array(list(responses))[odd].tolist())


def permute_subjects(
    fit: CommonFit, unshrunk: np.ndarray | None, design: GroupDesign
) -> ScoreTests:
    """Test one number per subject and component: the mean of their `unshrunk` score map.

    Without such maps it is their share of variance, which also depends on their noise.
    """
    values = fit.shares if unshrunk is None else unshrunk.mean(axis=2, dtype=float)
    return permute_scores(values, fit.names[: values.shape[1]], design)


def score_curves(people: People, fit: CommonFit, coverage: Coverage) -> np.ndarray:
    """Score each uncentred curve on the eigenfunctions: (subjects, k, points).

    Removing a subject's mean curve would spread a local effect over the brain.
    """
    return _scores(people, fit, coverage, saved.COEFFICIENTS, len(fit.names))


def score_unshrunk_curves(people: People, fit: CommonFit, coverage: Coverage) -> np.ndarray:
    """Score the curves whose scale and smoothing ignore noise: (subjects, tested, points).

    These scores are linear in the data, so noise spreads them but does not move their mean.
    """
    return _scores(people, fit, coverage, saved.UNSHRUNK, fit.n_tested)


def _scores(
    people: People, fit: CommonFit, coverage: Coverage, output: Output, count: int
) -> np.ndarray:
    """Score the curves in `output` on the first `count` eigenfunctions."""

    def scores(record: Record, coefficients: np.ndarray) -> np.ndarray:
        """Turn a run's coefficients (points, basis) into scores (points, count)."""
        weights = fit.eigenfunctions.score_weights(saved_basis(record))
        return fit.time.rescale(record, coefficients) @ weights[:, :count]

    return mean_per_person(people, lambda record: record.paths(output), coverage, scores)


def read_peak_curves(
    people: People, fit: CommonFit, coverage: Coverage, tests: Sequence[MapTest], unshrunk: bool
) -> PeakCurves:
    """Read each person's whole curve, as it was tested, at the strongest peaks of each test."""
    first = next(iter(people.values()))[0]
    start, end = fit.time.interval
    times = np.linspace(start, end, _CURVE_TIMES)
    if first.summary.get("Kinetics"):
        # Squaring puts more times at the start, where the tracer's curve turns fast.
        times = start + (end - start) * np.linspace(0, 1, _CURVE_TIMES) ** 2
    elif first.summary["Scheme"] == "run":
        times = np.linspace(start, end, max(_CURVE_TIMES, len(fit.grid) // 4))
    points = {
        test.peak_name(index): peak.point
        for test in tests
        for index, peak in enumerate(test.peaks[:_PEAKS_WITH_CURVES])
    }

    def evaluate(record: Record, coefficients: np.ndarray) -> np.ndarray:
        """Turn a run's coefficients (points, basis) into curves (points, times)."""
        return fit.time.rescale(record, coefficients) @ saved_basis(record)(times).T

    output = saved.UNSHRUNK if unshrunk else saved.COEFFICIENTS
    curves = mean_per_person(
        people, lambda record: record.paths(output), coverage, evaluate, points=[*points.values()]
    )
    curves[:, fit.time.in_gap(times)] = np.nan
    units = first.json(saved.DECOMPOSITION)["UnshrunkUnits" if unshrunk else "SignalUnits"]
    return PeakCurves(times, {name: curves[:, :, i] for i, name in enumerate(points)}, units)
