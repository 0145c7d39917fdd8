"""What a test's findings rest on: single people, and the spread of each group."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpca_bids.config.faults import Fault
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.comparisons import Comparison, GroupDesign
from fpca_bids.grouplevel.method.leave_one_out import still_significant, t_without_each
from fpca_bids.grouplevel.method.noise import dominant_subjects, is_lopsided
from fpca_bids.grouplevel.method.permutation import GroupTest
from fpca_bids.grouplevel.outputs import spoken
from fpca_bids.numerics.space.clusters import Enhancement

# A finding rests on one person if its |t| falls to under half without them, and under this.
_UNREMARKABLE_T = 2.0


@dataclass(frozen=True)
class Fragility:
    """How a test's significant columns fare without each person."""

    needed: dict[int, list[str]]
    """For each of them, the people without any one of whom it is not significant."""
    notes: tuple[str, ...]

    def cells(self, column: int) -> dict[str, Any]:
        """A column's cells in a table. Both are n/a unless it is significant."""
        needed = self.needed.get(column)
        return {
            "survives_leave_one_out": None if needed is None else not needed,
            "depends_on": ", ".join(needed or ()),
        }


def check_fragility(
    values: np.ndarray,
    design: GroupDesign,
    comparison: Comparison,
    test: GroupTest,
    columns: Sequence[int],
    enhance: Enhancement | None = None,
) -> Fragility:
    """Leave each person out at the significant ones of these `columns` of `values` (rows, all)."""
    rows = slice(None) if comparison.rows is None else comparison.rows
    names = np.array([f"sub-{label}" for label in design.people])[rows]
    found = np.array([x for x in columns if test.p_fwe[x] <= design.alpha], dtype=int)
    needed, alone = {}, list[str]()
    if len(found):
        tested = design.tested_values(values)[rows]
        passes = still_significant(tested, test, found, enhance)
        for row in _influential(test):
            with suppress(Fault):
                kept = np.delete(np.arange(len(design.people))[rows], row)
                others = {name: np.delete(x, row) for name, x in comparison.columns.items()}
                again = design.test(values, replace(comparison, rows=kept, columns=others), enhance)
                same_sign = again.t[found] * test.t[found] > 0
                passes[row] = same_sign & (again.p_fwe[found] <= design.alpha)
        needed = {int(x): names[~own].tolist() for x, own in zip(found, passes.T, strict=True)}
        t = t_without_each(tested[:, found], test.model) * np.sign(test.t[found])
        collapses = ~passes & (t < np.minimum(np.abs(test.t[found]) / 2, _UNREMARKABLE_T))
        alone = names[collapses.any(axis=1)].tolist()
    return Fragility(needed, tuple(_warnings(names, alone, design, comparison, test)))


def _influential(test: GroupTest) -> np.ndarray:
    """The people who weigh so much that they move the threshold: the test is redone for them."""
    supplied = np.square(test.model.basis[:, -1]) * test.noise.variance * test.model.weights**2
    return np.flatnonzero(supplied > max(0.25, 3 / len(supplied)) * supplied.sum())


def _warnings(
    names: np.ndarray,
    alone: Sequence[str],
    design: GroupDesign,
    comparison: Comparison,
    test: GroupTest,
) -> Iterator[str]:
    """Warn of people who could make a finding, of those who did `alone`, and of skewed groups."""
    title, is_slope = spoken(comparison.title), comparison.tested and not test.groups
    ranks = is_slope and not design.ranked
    remedy = (
        f"{'add --rank-covariates or ' if ranks else ''}leave them out with --participant-label"
    )
    for name in names[dominant_subjects(test.noise, test.model)] if ranks else ():
        yield (
            f"{name} has an extreme {comparison.tested} (high leverage), and enough noise to "
            f"make or hide a finding alone. Check their data; {remedy}."
        )
    if alone:
        yield (
            f"A finding in the test of {title} rests on one person: it vanishes without "
            f"{listing(alone)}. Check their data; {remedy}."
        )
    if is_lopsided(test.noise, test.model, test.groups):
        yield (
            f"In the test of {title}, the groups differ in spread and their values are skewed. "
            "False findings are then more frequent than --alpha says, so rely only on p-values "
            "well below it."
        )


def spread_rows(comparison: Comparison, test: GroupTest, names: Sequence[str]) -> list[dict]:
    """The rows of the table of spreads: one for each group and each of the tested `names`."""
    return [
        {
            "test": comparison.title,
            "map": name,
            "group": level,
            "n_subjects": np.count_nonzero(test.groups[level]),
            "sd": np.sqrt(np.mean(np.square(np.nan_to_num(own), dtype=float))),
        }
        for index, name in enumerate(names)
        for level, spread in test.noise.spread.items()
        for own in [spread.reshape(len(names), -1)[index]]
    ]
