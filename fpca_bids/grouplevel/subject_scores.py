"""Testing one score per subject and component against participants.tsv."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpca_bids.derivatives.writer import Writer
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.comparisons import Comparison, GroupDesign
from fpca_bids.grouplevel.fragility import Fragility, check_fragility, spread_rows
from fpca_bids.grouplevel.method.permutation import GroupTest


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """The subjects' scores on k components, with their tests."""

    scores: np.ndarray
    """(rows, k)"""
    names: tuple[str, ...]
    design: GroupDesign
    comparisons: tuple[Comparison, ...]
    """The design's, after that of the mean change if it is paired."""
    tests: tuple[GroupTest, ...]
    fragility: tuple[Fragility, ...]


def permute_scores(scores: np.ndarray, names: Sequence[str], design: GroupDesign) -> ScoreTests:
    """Test `scores` (rows, k) as the design asks, corrected over the k components."""
    scores, columns = np.asarray(scores), range(len(names))
    comparisons = (design.mean, *design.comparisons) if design.paired else design.comparisons
    done = {one: design.test(scores, one) for one in comparisons if len(names)}
    checks = [check_fragility(scores, design, one, test, columns) for one, test in done.items()]
    return ScoreTests(scores, tuple(names), design, (*done,), (*done.values(),), (*checks,))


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
    for test, fragility in zip(tests.tests, tests.fragility, strict=True):
        writer.notes += [*test.notes, *fragility.notes]
    done = list(zip(tests.comparisons, tests.tests, strict=True))
    if spreads := [row for one, test in done for row in spread_rows(one, test, tests.names)]:
        writer.table(outputs.SCORE_SPREAD, as_columns(spreads), desc=desc)
    writer.history += [sentence for sentence in design.legend if sentence not in writer.history]
    writer.history += testing_sentences(what, "components", done)


def write_subject_values(
    writer: Writer, values: np.ndarray, names: Sequence[str], design: GroupDesign, desc: str
) -> None:
    """Save `values` (rows, names) with the columns that reports plot them against."""
    arrays: dict[str, Any] = {
        "subjects": design.subjects,
        "scores": values,
        "components": np.array(names, dtype=str),
        "columns": np.array(list(design.columns), dtype=str),
        **{f"column_{index}": column for index, column in enumerate(design.columns.values())},
    }
    if design.pairs is not None:
        arrays |= {"paired": design.paired, "pairs": design.pairs}
        arrays["groups"] = design.columns.get(design.group_by or "", [""] * len(values))
    writer.arrays(outputs.SUBJECTS, arrays, desc=desc)


def _rows(tests: ScoreTests) -> Iterator[dict[str, Any]]:
    """A table row for each test and component."""
    for comparison, test, fragility in zip(
        tests.comparisons, tests.tests, tests.fragility, strict=True
    ):
        for index, name in enumerate(tests.names):
            yield {
                "test": comparison.title,
                "component": name,
                "effect": test.effect[index],
                "t": test.t[index],
                "p_fwe": test.p_fwe[index],
                "significant": test.p_fwe[index] <= tests.design.alpha,
                **procedure_cells(comparison, test),
                **fragility.cells(index),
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
    largest = "|t|"
    if any(test.tfce is not None for _, test in done):
        largest = "|t| after threshold-free cluster enhancement (Smith and Nichols, 2009)"
    pairs = any(comparison.n_pairs > 1 for comparison, _ in done)
    rule = " and over pairs of groups by the Bonferroni rule" if pairs else ""
    yield (
        f"{what} were tested with two-sided t statistics, corrected over {family} by the "
        f"distribution of the largest {largest}{rule}, for {'; '.join(parts)}."
    )
    if any(comparison.columns for comparison, _ in done):
        yield (
            "The signs were flipped on the residuals of the model without the tested effect "
            "(Freedman and Lane, 1983), which allows for unequal variances."
        )
    if any(test.weighted for _, test in done):
        yield (
            f"Groups of unequal size and spread were weighted by their inverse variances, in one "
            f"ratio for all {family}."
        )


def _procedure(comparison: Comparison, test: GroupTest) -> str:
    """Say what was tested and with how many sign flips."""
    count = f"all {test.n_permutations:,}" if test.exhaustive else f"{test.n_permutations:,} random"
    adjusted = " and ".join(comparison.adjusted_for)
    subject = outputs.spoken(comparison.title)
    return f"{subject} ({count} sign flips{f', adjusted for {adjusted}' if adjusted else ''})"
