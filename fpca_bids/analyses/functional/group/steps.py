"""The steps of functional PCA's group level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.functional import outputs as saved
from fpca_bids.analyses.functional.method.common_eigenfunctions import (
    CommonEigenfunctions,
    RunCovariance,
    common_basis,
    common_eigenfunctions,
)
from fpca_bids.analyses.functional.method.courses import correlations, fine_grid
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import component_names
from fpca_bids.grouplevel.design import GroupDesign
from fpca_bids.grouplevel.map_tests import MapTest
from fpca_bids.grouplevel.maps import Coverage, People, mean_per_person
from fpca_bids.grouplevel.subject_scores import ScoreTests, permute_scores
from fpca_bids.numerics.time.bases import Basis, basis_from_dict
from fpca_bids.numerics.time.time_schemes import whole_run

_PEAKS_WITH_CURVES = 6
_CURVE_TIMES = 201
# A run whose canonical response follows the study's mean less closely has other timing.
_SAME_TIMING_R = 0.9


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


def saved_basis(record: Record) -> Basis:
    """Rebuild the basis in which a run's curves were saved."""
    return basis_from_dict(record.json(saved.DECOMPOSITION)["Basis"])


def decompose_covariances(people: People, n_components: int) -> CommonFit:
    """Find the eigenfunctions of the mean covariance function, weighting people equally."""
    records = [record for runs in people.values() for record in runs]
    # Covariances are read anew in each pass: those of whole runs are too large to keep.
    gapped = records[0].summary["Scheme"] == "run" and any(_read(r)[0].gaps for r in records)
    basis = common_basis(list(map(saved_basis, records)), gapped)
    weighted = ((1 / len(people[record.subject]), _read(record)[0]) for record in records)
    fit = common_eigenfunctions(weighted, basis, n_components)
    grid = fine_grid(fit.basis.interval, records[0].json(saved.DECOMPOSITION)["ScanSpacing"])
    variances = np.zeros((len(people), len(fit.eigenvalues) + 1))
    responses = {}
    for row, runs in enumerate(people.values()):
        for record in runs:
            run, expected = _read(record)
            variances[row] += np.append(*fit.variances(run))
            if expected is not None:
                own_grid = np.linspace(*run.basis.interval, len(expected))
                responses[record.name] = np.interp(grid, own_grid, expected)
    expected, other_timing = _timing(responses)
    fit = fit if expected is None else fit.facing(grid, expected)
    return CommonFit(fit, grid, variances[:, :-1] / variances[:, -1:], expected, other_timing)


def _read(record: Record) -> tuple[RunCovariance, np.ndarray | None]:
    """Read a run's covariance function, and its canonical response if it has events."""
    arrays = record.arrays(saved.ARRAYS)
    gaps = (
        whole_run(arrays["scan_times"]).gaps.tolist() if record.summary["Scheme"] == "run" else []
    )
    run = RunCovariance(saved_basis(record), arrays["coefficient_covariance"], gaps)
    return run, arrays.get("expected")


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


def permute_shares(fit: CommonFit, design: GroupDesign) -> ScoreTests:
    """Test the subjects' shares of variance against participants.tsv."""
    return permute_scores(fit.shares, fit.names, design)


def score_curves(people: People, fit: CommonFit, coverage: Coverage) -> np.ndarray:
    """Score each uncentred curve on the eigenfunctions: (subjects, k, points).

    Removing a subject's mean curve would spread a local effect over the brain.
    """

    def scores(record: Record, coefficients: np.ndarray) -> np.ndarray:
        """Turn a run's coefficients (points, basis) into scores (points, k)."""
        return coefficients @ fit.eigenfunctions.score_weights(saved_basis(record))

    return mean_per_person(people, _coefficient_files, coverage.domain.mask, scores)


def read_peak_curves(people: People, fit: CommonFit, tests: Sequence[MapTest]) -> PeakCurves:
    """Read each person's whole fitted curve at the strongest peaks of each test."""
    times = np.linspace(*fit.eigenfunctions.basis.interval, _CURVE_TIMES)
    points = {
        test.peak_name(index): peak.point
        for test in tests
        for index, peak in enumerate(test.peaks[:_PEAKS_WITH_CURVES])
    }

    def evaluate(record: Record, coefficients: np.ndarray) -> np.ndarray:
        """Turn a run's coefficients (points, basis) into curves (points, times)."""
        return coefficients @ saved_basis(record)(times).T

    curves = mean_per_person(people, _coefficient_files, np.array(list(points.values())), evaluate)
    return PeakCurves(times, {name: curves[:, :, index] for index, name in enumerate(points)})


def _coefficient_files(record: Record) -> Sequence[Path]:
    """Find a run's maps of basis coefficients."""
    return record.paths(saved.COEFFICIENTS)
