"""The steps of the GLM's group level."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import EFFECT, saved_labels
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.grouplevel.design import GroupDesign
from fpca_bids.grouplevel.map_tests import MapTest, write_map_tests
from fpca_bids.grouplevel.maps import Coverage, People, mean_per_person
from fpca_bids.grouplevel.subject_scores import testing_sentences, write_subject_values


@dataclass(frozen=True, eq=False)
class TestedContrast:
    """The tests of one first-level contrast."""

    name: str
    tests: Sequence[MapTest]
    at_peaks: dict[str, dict[str, float]]
    """Each subject's effect, by the name of the peak."""


def average_effects(people: People, contrast: str, coverage: Coverage) -> np.ndarray:
    """Each person's effect map for a contrast, averaged over runs: (subjects, 1, points)."""

    def files(record: Record) -> Sequence[Path]:
        return record.paths(EFFECT, contrast=saved_labels(record)[contrast])

    return mean_per_person(people, files, coverage.domain.mask)


def read_peak_effects(
    effects: np.ndarray, tests: Sequence[MapTest], subjects: Sequence[str], contrast: str
) -> TestedContrast:
    """Gather a contrast's tests, and each subject's effect at their peaks."""
    at_peaks = {
        test.peak_name(index): dict(zip(subjects, effects[:, 0, peak.row].tolist(), strict=True))
        for test in tests
        for index, peak in enumerate(test.peaks)
    }
    return TestedContrast(contrast, tests, at_peaks)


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
        peaks = {name: own for contrast in contrasts for name, own in contrast.at_peaks.items()}
        values = [[own.get(label, np.nan) for own in peaks.values()] for label in design.subjects]
        write_subject_values(writer, np.array(values), list(peaks), design, "glm")
        writer.history.append(
            f"For the group, each of the {len(design.subjects)} subjects' effect maps were "
            "averaged over runs at the points inside every mask."
        )
        done = [(test.comparison, test.test) for test, _ in tested]
        family = f"{domain.size:,} points within each contrast"
        writer.history += testing_sentences("These maps", family, done)
