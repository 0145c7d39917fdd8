"""The steps of the group level: common eigenfunctions, scores, and curves at the peaks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.response import outputs
from fpca_bids.analyses.response.contrasts import weights
from fpca_bids.analyses.response.estimates import read_estimates, read_shapes
from fpca_bids.analyses.response.method import common
from fpca_bids.analyses.response.method.basis import ResponseBasis, response_basis
from fpca_bids.analyses.response.method.combination import combine_runs
from fpca_bids.analyses.response.method.unshrunk import Unshrunk
from fpca_bids.config.progress import report_progress
from fpca_bids.grouplevel.map_tests import MapTest
from fpca_bids.grouplevel.maps import Coverage, People, mean_per_person
from fpca_bids.numerics.contrast_expressions import Contrast

PEAKS_WITH_CURVES = 3
_POINTS_SAMPLED = 500


@dataclass(frozen=True, eq=False)
class CommonShapes:
    """The covariance of shapes that a group has in common."""

    basis: ResponseBasis
    shapes: np.ndarray
    """(functions, functions), of trace 1."""


@dataclass(frozen=True)
class Tested:
    """A condition or contrast, and the labels of the rows of people that have it."""

    contrast: Contrast
    rows: tuple[str, ...]


def average_shapes(people: People, length: float) -> CommonShapes:
    """Average the learned covariances, with equal weight for each row however many runs it has."""
    own = [np.mean([read_shapes(run) for run in runs], axis=0) for runs in people.values()]
    return CommonShapes(response_basis(length), np.mean(own, axis=0))


def score_responses(
    people: People, tested: Sequence[Tested], fit: CommonShapes, coverage: Coverage
) -> dict[str, np.ndarray]:
    """Score unshrunk curves on the common eigenfunctions: (rows, k, points) by contrast name."""
    points, components = (
        np.flatnonzero(coverage.domain.mask),
        fit.basis.principal_components(fit.shapes)[1],
    )
    # The way of scoring must be known before any person is scored, and a sample settles it.
    errors: dict[str, list[np.ndarray]] = {one.contrast.name: [] for one in tested}
    sample = points[:: max(1, len(points) // _POINTS_SAMPLED)]
    for name, _, unshrunk, row in _estimates(people, tested, fit.basis, coverage, sample):
        error = common.contrast_uncertainty(unshrunk, row, fit.basis)
        errors[name].append(error * np.median(unshrunk.variance))
    readers = {name: common.score_reader(components, own) for name, own in errors.items()}
    scores = {
        one.contrast.name: np.empty((len(one.rows), len(components), len(points)), np.float32)
        for one in tested
    }
    for name, index, unshrunk, row in _estimates(people, tested, fit.basis, coverage, points):
        scores[name][index] = readers[name] @ common.contrast_curves(unshrunk, row).T
    return scores


def pick_scores(scores: Mapping[str, np.ndarray], contrast: str) -> np.ndarray:
    """Take one contrast's scores, so that its tests depend on nothing else."""
    return scores[contrast]


def read_peak_responses(
    people: People,
    tested: Sequence[Tested],
    tests: Sequence[MapTest],
    names: Sequence[str],
    fit: CommonShapes,
    coverage: Coverage,
) -> dict[str, np.ndarray]:
    """Return each row's curve (rows, functions) at the tests' leading peaks, by the peak's name.

    `names` gives the contrast of each of the `tests`.
    """
    points = np.unique([peak.point for test in tests for peak in test.peaks[:PEAKS_WITH_CURVES]])
    found: dict[str, list[tuple[np.ndarray, ...]]] = {name: [] for name in names}
    for name, _, unshrunk, row in _estimates(people, tested, fit.basis, coverage, points):
        error = common.contrast_uncertainty(unshrunk, row, fit.basis)
        found[name].append((common.contrast_curves(unshrunk, row), unshrunk.variance, error))
    smoothed = {}
    for name, test in zip(names, tests, strict=True):
        curves, variances, errors = map(np.array, zip(*found[name], strict=True))
        for index, peak in enumerate(test.peaks[:PEAKS_WITH_CURVES]):
            at = np.searchsorted(points, peak.point)
            smoothed[test.peak_name(index)] = common.smoothed_curves(
                curves[:, at], errors * variances[:, at, None, None], fit.shapes
            )
    return smoothed


def _estimates(
    people: People,
    tested: Sequence[Tested],
    basis: ResponseBasis,
    coverage: Coverage,
    points: np.ndarray,
) -> Iterator[tuple[str, int, Unshrunk, np.ndarray]]:
    """Read one person at a time at `points` of the whole image, and combine their runs.

    Yields, for each contrast that they have: its name, their place among its rows, their
    estimates, and its weights on their conditions.
    """
    runs = {run.name: [run] for own in people.values() for run in own}
    maps = mean_per_person(runs, lambda run: run.paths(outputs.INDEX), coverage, points=points)
    indices = dict(zip(runs, maps[:, 0], strict=True))
    for count, (label, own) in enumerate(people.items(), 1):
        parts = [read_estimates(run, indices[run.name]).unshrunk for run in own]
        unshrunk = combine_runs(parts, basis)
        for one in (one for one in tested if label in one.rows):
            row = weights([one.contrast], unshrunk.conditions)[0]
            yield one.contrast.name, one.rows.index(label), unshrunk, row
        report_progress("Reading responses", count, len(people))
