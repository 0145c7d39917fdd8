"""The steps of the GLM's group level."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import EFFECT, effect_terms
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.grouplevel.comparisons import GroupDesign
from fpca_bids.grouplevel.map_tests import MapTest, write_map_tests
from fpca_bids.grouplevel.maps import Coverage, People, mean_per_person
from fpca_bids.grouplevel.subject_scores import testing_sentences, write_subject_values


@dataclass(frozen=True, eq=False)
class TestedContrast:
    """The tests of one first-level contrast."""

    name: str
    tests: Sequence[MapTest]


def average_effects(people: People, contrast: str, coverage: Coverage) -> np.ndarray:
    """Each row's effect map for a contrast, from its runs: (rows, 1, points)."""
    labels, weights = dict[Path, str](), dict[Path, float]()
    for runs in people.values():
        # A contrast across runs is a sum of terms, each a mean over some of the runs.
        for term in effect_terms(runs)[contrast]:
            labels |= {run.path: label for run, label in term}
            weights |= {run.path: len(runs) / len(term) for run, _ in term}

    def files(record: Record) -> Sequence[Path]:
        return record.paths(EFFECT, contrast=labels[record.path])

    return mean_per_person(people, files, coverage, lambda run, maps: weights[run.path] * maps)


def gather_tests(tests: Sequence[MapTest], contrast: str) -> TestedContrast:
    """Keep a contrast's tests together."""
    return TestedContrast(contrast, tests)


def save_effect_tests(
    destination: Destination,
    summary: dict[str, Any],
    problems: Sequence[Fault],
    design: GroupDesign,
    coverage: Coverage | None = None,
    contrasts: Sequence[TestedContrast] = (),
) -> None:
    """Save the tests. Without contrasts only the record is written, whose `summary` says why."""
    with Writer(destination) as writer:
        writer.summary.update(summary)
        writer.problems += problems
        writer.notes += design.notes
        if coverage is None or not contrasts:
            return
        domain = coverage.domain
        writer.notes += coverage.notes
        writer.summary["Points"] = domain.size
        writer.domain(domain, None, "glm")
        tested = [(test, [contrast.name]) for contrast in contrasts for test in contrast.tests]
        write_map_tests(writer, domain, tested, "glm")
        peaks = {
            test.peak_name(index): dict(zip(test.design.subjects, values, strict=True))
            for test, _ in tested
            for index, values in enumerate(test.at_peaks.T.tolist())
        }
        values = [[own.get(label, np.nan) for own in peaks.values()] for label in design.subjects]
        write_subject_values(writer, np.array(values), list(peaks), design, "glm")
        made = "were averaged over runs at the points inside every mask"
        if destination.settings.get("input_maps"):
            made = "were read ready-made, at the points where all have a value"
        paired = f", and each person's {design.change} was taken" if design.paired else ""
        writer.history.append(
            f"For the group, each of the {len(design.people)} subjects' effect maps {made}{paired}."
        )
        done = [(test.comparison, test.test) for test, _ in tested]
        family = f"{domain.size:,} points within each contrast"
        writer.history += testing_sentences("These maps", family, done)
