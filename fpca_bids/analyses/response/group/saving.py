"""Saving the common eigenfunctions, the tests, and the mean curves at their peaks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fpca_bids.analyses.response.group import outputs
from fpca_bids.analyses.response.group.steps import PEAKS_WITH_CURVES, CommonShapes
from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.analyses.response.method.differences import Measured, compare_means
from fpca_bids.analyses.response.method.measures import MEASURES
from fpca_bids.analyses.response.outputs import TABLE_STEP
from fpca_bids.analyses.response.saving import write_eigenfunctions
from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.grouplevel.map_tests import MapTest, write_map_tests
from fpca_bids.grouplevel.maps import Coverage
from fpca_bids.grouplevel.method.bands import mean_band
from fpca_bids.grouplevel.subject_scores import as_columns, testing_sentences


def save_group_responses(
    destination: Destination,
    summary: dict[str, Any],
    problems: Sequence[Fault],
    fit: CommonShapes,
    coverage: Coverage | None = None,
    tests: Sequence[MapTest] = (),
    names: Sequence[str] = (),
    curves: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Write as much as the participant results allowed. `names` gives each test's contrast."""
    with Writer(destination) as writer:
        writer.summary.update(summary)
        writer.problems += problems
        write_eigenfunctions(writer, fit.basis, fit.shapes, outputs.EIGENFUNCTIONS)
        writer.history.append(
            f"The subjects' covariances of response shapes were averaged, and {fit.basis.n_tested} "
            "common eigenfunctions were taken."
        )
        if coverage is None or curves is None:
            return
        domain, components = coverage.domain, component_names("response", fit.basis.n_tested)
        writer.notes += coverage.notes
        writer.summary["Points"] = domain.size
        writer.summary["Responses"] = {t.contrast: n for t, n in zip(tests, names, strict=True)}
        writer.domain(domain, None, "response")
        write_map_tests(
            writer, domain, [(test, components) for test in tests], "response", named=True
        )
        bands: list[dict[str, Any]] = []
        shapes: list[dict[str, Any]] = []
        for test in tests:
            for peak in map(test.peak_name, range(len(test.peaks[:PEAKS_WITH_CURVES]))):
                bands += _bands(test, peak, curves[peak], fit.basis)
                shapes += _shapes(test, peak, curves[peak], fit.basis)
        writer.table(outputs.RESPONSES, as_columns(bands))
        writer.table(outputs.SHAPES, as_columns(shapes))
        writer.history.append(
            "Each person's runs were combined by their precision, and their unshrunk curves were "
            "scored on these eigenfunctions by one linear map for all people, at the points inside "
            "every mask."
        )
        family = f"{domain.size:,} points and {len(components)} components of each response"
        done = [(test.comparison, test.test) for test in tests]
        writer.history += testing_sentences("The scores", family, done)
        writer.history.append(
            "At the peaks, the height, latency and width of the mean curves were compared with "
            "jackknife confidence intervals."
        )


def _sets(test: MapTest) -> dict[str, np.ndarray]:
    """Return the rows in each set of curves that a test compares, by the set's name."""
    design, comparison = test.design, test.comparison
    sets = design.curve_groups(comparison, np.arange(len(design.subjects)))
    if comparison.rows is None or design.pairs is not None:
        return sets
    return {name: rows for name, rows in sets.items() if rows[0] in comparison.rows}


def _bands(
    test: MapTest, peak: str, curves: np.ndarray, basis: ResponseBasis
) -> Iterator[dict[str, Any]]:
    """Yield the rows of the table of mean curves for one peak's `curves` (rows, functions)."""
    times = basis.grid(TABLE_STEP)
    for name, rows in _sets(test).items():
        band = mean_band(curves[rows] @ basis(times).T)
        heading = {"peak": peak, "group": name, "n_subjects": len(rows)}
        for time, mean, lower, upper in zip(times, band.mean, band.lower, band.upper, strict=True):
            yield heading | {"time": time, "mean": mean, "lower": lower, "upper": upper}


def _shapes(
    test: MapTest, peak: str, curves: np.ndarray, basis: ResponseBasis
) -> Iterator[dict[str, Any]]:
    """Yield the rows of the table of heights, latencies and widths for one peak."""
    sets, pairs = _sets(test), test.design.pairs
    people = np.arange(len(curves))
    if pairs is not None:
        people[pairs[:, 1]] = pairs[:, 0]
    each, difference = compare_means(curves, list(sets.values()), people, basis)

    def row(name: str, found: Measured, is_difference: int) -> dict[str, Any]:
        cells = {"peak": peak, "group": name, "is_difference": is_difference}
        for measure, value, margin in zip(MEASURES, found.values, found.margins, strict=True):
            cells |= {measure: value, f"{measure}_margin": margin}
        return cells

    names = list(sets)
    yield from (row(name, found, 0) for name, found in zip(names, each, strict=True))
    if difference and len(sets) == 2:
        yield row(f"{names[1]} − {names[0]}", difference, 1)
    elif difference and pairs is not None:
        yield row(f"({names[3]} − {names[2]}) − ({names[1]} − {names[0]})", difference, 1)
