"""The design of a group's tests: the rows of the data, their people, and each comparison."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from fpca_bids.grouplevel.method.permutation import GroupTest, permutation_test
from fpca_bids.grouplevel.outputs import spoken
from fpca_bids.numerics.space.clusters import Enhancement


@dataclass(frozen=True, eq=False)
class Comparison:
    """One test over people: of the mean, of two groups, or of a slope."""

    label: str
    """For file names: `mean` or the tested column's label; `paired` or `pairedX` and that label."""
    title: str
    tested: str | None
    columns: Mapping[str, np.ndarray]
    """The tested column and those adjusted for, for the people in `rows`."""
    rows: np.ndarray | None = None
    """The people of the two groups, where there are more than two."""
    n_pairs: int = 1
    """Pairs of groups that share the error rate."""

    @property
    def adjusted_for(self) -> list[str]:
        """The names of the columns that are held constant."""
        return [name for name in self.columns if name != self.tested]


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """The rows of the tested data, what is known of their people, and the tests to make.

    A row is a person. With --paired a person has two, and the tests are of their difference.
    """

    subjects: tuple[str, ...]
    """The label of each row, without `sub-`."""
    people: tuple[str, ...]
    """The label of each person."""
    n_permutations: int
    alpha: float
    seed: int
    correction: str = "max-t"
    atlas: str | Path | None = None
    meshes: tuple[Path, ...] = ()
    paired: tuple[str, str] | None = None
    """The two sessions or tasks; the second minus the first is tested."""
    pairs: np.ndarray | None = None
    """(people, 2) each person's first and second row."""
    group_by: str | None = None
    covariates: tuple[str, ...] = ()
    ranked: bool = False
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    """(rows,) the tested columns, then others worth a plot: numbers (NaN if missing) or text."""
    comparisons: tuple[Comparison, ...] = ()
    """Of the groups and the covariates. The test of the `mean` is not among them."""
    legend: tuple[str, ...] = ()
    """Sentences on what the codes of groups stand for."""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def mean(self) -> Comparison:
        """The test of the mean, or of the mean change, at the average of the covariates."""
        columns = self.model_columns(self.covariates)
        if self.paired:
            return Comparison("paired", f"paired: {self.change}", None, columns)
        return Comparison("mean", "mean", None, columns)

    @property
    def change(self) -> str:
        """What a paired test subtracts, such as `post − pre`."""
        return " − ".join(reversed(self.paired or ()))

    def model_columns(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """(people,) columns as the model gets them: with --rank-covariates, numbers as ranks."""
        columns = {name: self.per_person(self.columns[name]) for name in names}
        if not self.ranked:
            return columns
        from scipy.stats import rankdata

        return {name: rankdata(x) if x.dtype.kind == "f" else x for name, x in columns.items()}

    def per_person(self, column: np.ndarray) -> np.ndarray:
        """(people,) from a column (rows,) that is the same in both of a person's rows."""
        return column if self.pairs is None else column[self.pairs[:, 0]]

    def tested_values(self, values: np.ndarray) -> np.ndarray:
        """(people, ...) from (rows, ...): with --paired, each person's change."""
        return values if self.pairs is None else values[self.pairs[:, 1]] - values[self.pairs[:, 0]]

    def of_changes(self) -> Self:
        """The same design for data that have one row a person, which holds their change."""
        columns = {name: self.per_person(column) for name, column in self.columns.items()}
        return replace(self, subjects=self.people, pairs=None, columns=columns)

    def test(
        self, values: np.ndarray, comparison: Comparison, enhance: Enhancement | None = None
    ) -> GroupTest:
        """Test each column of `values` (rows, columns), by max-t or with `enhance` by TFCE."""
        test = permutation_test(
            self.tested_values(values),
            comparison.columns,
            comparison.tested,
            rows=comparison.rows,
            enhance=enhance,
            n_permutations=self.n_permutations,
            alpha=self.alpha / comparison.n_pairs,
            seed=self.seed,
        )
        notes = tuple(
            f"{note} This concerns the test of {spoken(comparison.title)}." for note in test.notes
        )
        return replace(test, p_fwe=np.minimum(test.p_fwe * comparison.n_pairs, 1), notes=notes)

    def curve_groups(self, comparison: Comparison, curves: np.ndarray) -> dict[str, np.ndarray]:
        """Split `curves` (rows, ...) into the sets to draw for a test, by name.

        They are the tested groups or the halves of a tested measurement, each by paired condition.
        """
        name, sets = comparison.tested or self.group_by, {"all": np.ones(len(self.people), bool)}
        if name and (comparison.tested or self.pairs is None):
            column = self.per_person(self.columns[name])
            if column.dtype.kind == "f":
                split = min(float(np.median(column)), np.unique(column)[-2])
                sets = {
                    f"{name} ≤ {split:g}": column <= split,
                    f"{name} > {split:g}": column > split,
                }
            else:
                # Six colours do not reach for two conditions of every group.
                shown = column if self.pairs is None else comparison.columns[name]
                sets = {level: column == level for level in np.unique(shown).tolist()}
        if self.pairs is None:
            return {label: curves[own] for label, own in sets.items()}
        return {
            f"{label}, {side}" if len(sets) > 1 else side: curves[rows]
            for label, own in sets.items()
            for side, rows in zip(self.paired or (), self.pairs[own].T, strict=True)
        }
