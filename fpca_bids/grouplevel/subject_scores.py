"""Testing one score per subject and component against participants.tsv."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpca_bids.derivatives.writer import Writer
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.design import Comparison, GroupDesign
from fpca_bids.grouplevel.method.permutation import GroupTest


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """The subjects' scores on k components, with their tests."""

    scores: np.ndarray
    """(subjects, k)"""
    names: tuple[str, ...]
    design: GroupDesign
    tests: tuple[GroupTest, ...]
    """One for each of the design's comparisons."""


def permute_scores(scores: np.ndarray, names: Sequence[str], design: GroupDesign) -> ScoreTests:
    """Test the groups and covariates in `scores` (subjects, k), corrected over the k components."""
    comparisons = design.comparisons if len(names) else ()
    tests = tuple(design.test(scores, comparison) for comparison in comparisons)
    return ScoreTests(np.asarray(scores), tuple(names), design, tests)


def write_score_tests(
    writer: Writer, tests: ScoreTests, desc: str, what: str = "The subjects' scores"
) -> None:
    """Save the table and what the plots need, and pass on warnings and a methods sentence."""
    design = tests.design
    writer.notes += design.notes
    write_subject_values(writer, tests.scores, tests.names, design, desc)
    if not tests.tests:
        return
    writer.table(outputs.SCORE_TESTS, as_columns(list(_rows(tests))), desc=desc)
    writer.notes += [note for test in tests.tests for note in test.notes]
    done = list(zip(design.comparisons, tests.tests, strict=True))
    writer.history += testing_sentences(what, "components", done)


def write_subject_values(
    writer: Writer, values: np.ndarray, names: Sequence[str], design: GroupDesign, desc: str
) -> None:
    """Save `values` (subjects, names) with the columns that reports plot them against."""
    arrays = {
        "subjects": design.subjects,
        "scores": values,
        "components": np.array(names, dtype=str),
        "columns": np.array(list(design.columns), dtype=str),
        **{f"column_{index}": column for index, column in enumerate(design.columns.values())},
    }
    writer.arrays(outputs.SUBJECTS, arrays, desc=desc)


def _rows(tests: ScoreTests) -> Iterator[dict[str, Any]]:
    """A table row for each test and component."""
    for comparison, test in zip(tests.design.comparisons, tests.tests, strict=True):
        for index, name in enumerate(tests.names):
            yield {
                "test": comparison.title,
                "component": name,
                "effect": test.effect[index],
                "t": test.t[index],
                "p_fwe": test.p_fwe[index],
                "significant": test.p_fwe[index] <= tests.design.alpha,
                **procedure_cells(comparison, test),
            }


def procedure_cells(comparison: Comparison, test: GroupTest) -> dict[str, Any]:
    """The cells of a table that say how a test was made."""
    return {
        "adjusted_for": ", ".join(comparison.adjusted_for),
        "dof": test.dof,
        "n_permutations": test.n_permutations,
        "exhaustive": test.exhaustive,
    }


def as_columns(rows: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    """Turn a table's rows into its columns."""
    return {name: [row[name] for row in rows] for name in rows[0]}


def testing_sentences(
    what: str, family: str, done: Sequence[tuple[Comparison, GroupTest]]
) -> Iterator[str]:
    """Describe the tests for the methods paragraph. `family` is what the correction runs over."""
    parts = dict.fromkeys(_procedure(comparison, test) for comparison, test in done)
    pairs = any(comparison.n_pairs > 1 for comparison, _ in done)
    rule = " and over pairs of groups by the Bonferroni rule" if pairs else ""
    yield (
        f"{what} were tested with two-sided t statistics, corrected over {family} by the "
        f"distribution of the largest |t|{rule}, for {'; '.join(parts)}."
    )
    if any(comparison.adjusted_for for comparison, _ in done):
        yield "Covariates were adjusted for by relabelling residuals (Freedman and Lane, 1983)."


def _procedure(comparison: Comparison, test: GroupTest) -> str:
    """Say what was tested and with how many relabellings."""
    kind = "permutations" if comparison.tested else "sign flips"
    count = f"all {test.n_permutations:,}" if test.exhaustive else f"{test.n_permutations:,} random"
    adjusted = " and ".join(comparison.adjusted_for)
    subject = outputs.spoken(comparison.title)
    return f"{subject} ({count} {kind}{f', adjusted for {adjusted}' if adjusted else ''})"
