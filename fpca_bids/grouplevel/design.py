"""Which tests the group options ask for, from participants.tsv."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError, Fault, NotFoundError, UsageError
from fpca_bids.config.settings import Settings
from fpca_bids.formats.names import safe_labels
from fpca_bids.formats.tables import is_missing, listing
from fpca_bids.grouplevel.method.permutation import GroupTest, permutation_test
from fpca_bids.grouplevel.outputs import spoken
from fpca_bids.inputs.participants import Participants, read_participants

_MOST_GROUPS = 6
_MOST_DESCRIPTIVE_COLUMNS = 6


@dataclass(frozen=True, eq=False)
class Comparison:
    """One test over subjects: of the mean, of two groups, or of a slope."""

    label: str
    """For file names: `mean`, or a label that starts with the tested column's."""
    title: str
    tested: str | None
    columns: Mapping[str, np.ndarray]
    """The tested column and those adjusted for, for the subjects in `rows`."""
    rows: np.ndarray | None = None
    """The subjects of the two groups, where there are more than two."""
    n_pairs: int = 1
    """Pairs of groups that share the error rate."""

    @property
    def adjusted_for(self) -> list[str]:
        """The names of the columns that are held constant."""
        return [name for name in self.columns if name != self.tested]


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """The subjects, what participants.tsv says of them, and the tests to make."""

    subjects: tuple[str, ...]
    """Labels without `sub-`, in the order of all rows."""
    n_permutations: int
    alpha: float
    seed: int
    group_by: str | None = None
    covariates: tuple[str, ...] = ()
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The tested columns, then others worth a plot: numbers (NaN if missing) or text ("")."""
    comparisons: tuple[Comparison, ...] = ()
    """Of the groups and the covariates. The test of the `mean` is not among them."""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def mean(self) -> Comparison:
        """The test of the mean over subjects, at the average of the covariates."""
        return Comparison("mean", "mean", None, {x: self.columns[x] for x in self.covariates})

    def test(self, values: np.ndarray, comparison: Comparison) -> GroupTest:
        """Test each column of `values` (subjects, tests)."""
        test = permutation_test(
            values,
            comparison.columns,
            comparison.tested,
            rows=comparison.rows,
            n_permutations=self.n_permutations,
            alpha=self.alpha / comparison.n_pairs,
            seed=self.seed,
        )
        notes = tuple(
            f"{note} This concerns the test of {spoken(comparison.title)}." for note in test.notes
        )
        return replace(test, p_fwe=np.minimum(test.p_fwe * comparison.n_pairs, 1), notes=notes)


def read_group_design(settings: Settings, subjects: Sequence[str]) -> GroupDesign:
    """Build the design for these subjects from participants.tsv and the options.

    A faulty table is an error only if --group-by or --covariates needs it.
    """
    labels = tuple(subjects)
    design = GroupDesign(labels, settings.n_permutations, settings.alpha, settings.random_seed)
    asked = bool(settings.group_by or settings.covariates)
    try:
        participants = read_participants(settings.bids_dir)
    except Fault as fault:
        if asked:
            raise
        return replace(design, notes=(f"participants.tsv was not used. {fault.cause}",))
    if participants is None:
        if asked:
            raise NotFoundError(
                "--group-by and --covariates need a participants.tsv, and there is none.",
                "Write one here, with a participant_id column and the columns to test.",
                settings.bids_dir,
            )
        return design
    design = replace(design, sources=(participants.path,), notes=participants.notes)
    if asked:
        try:
            design = _with_tests(design, participants, settings)
        except Fault as fault:
            raise fault.about(participants.path) from None
    elif absent := [f"sub-{label}" for label in labels if label not in participants.rows]:
        note = f"participants.tsv has no row for {listing(absent)}. Add them before testing it."
        design = replace(design, notes=(*design.notes, note))
    others = [item for item in _descriptive(participants, labels) if item[0] not in design.columns]
    room = max(0, _MOST_DESCRIPTIVE_COLUMNS - len(design.columns))
    return replace(design, columns={**design.columns, **dict(others[:room])})


def participants_file(settings: Settings) -> tuple[Path, ...]:
    """participants.tsv, if there is one that can be read."""
    with suppress(Fault):
        if participants := read_participants(settings.bids_dir):
            return (participants.path,)
    return ()


def _with_tests(design: GroupDesign, participants: Participants, settings: Settings) -> GroupDesign:
    """Add the tested columns and their comparisons to a design."""
    spelling, subjects = participants.table.spelling, design.subjects
    group_by = spelling(settings.group_by) if settings.group_by else None
    covariates = tuple(dict.fromkeys(map(spelling, settings.covariates)))
    if group_by in covariates:
        raise UsageError(
            f"The column {group_by!r} is given to both --group-by and --covariates.",
            "Give it to one of them.",
        )
    if len(subjects) < 3:
        raise DataError(
            "--group-by and --covariates need at least three subjects, and there are results only "
            f"for {listing(f'sub-{label}' for label in subjects)}.",
            "Run the participant level for more subjects, or leave these options out.",
        )
    columns = {group_by: _groups(participants, group_by, subjects)} if group_by else {}
    for name in covariates:
        numeric = participants.is_numeric(name)
        columns[name] = (
            participants.numbers(name, subjects) if numeric else _text(participants, name, subjects)
        )
    comparisons = tuple(_comparisons(columns, group_by))
    design = replace(
        design, group_by=group_by, covariates=covariates, columns=columns, comparisons=comparisons
    )
    # A trial without data finds constant and collinear columns before any map is read.
    for comparison in (*comparisons, design.mean):
        replace(design, n_permutations=1).test(np.zeros((len(subjects), 1)), comparison)
    tested = {comparison.tested for comparison in comparisons}
    notes = [
        f"The covariate {name!r} has more than two categories, so it is adjusted for but not "
        "tested. To compare its categories, give it to --group-by."
        for name in covariates
        if name not in tested
    ]
    return replace(design, notes=(*design.notes, *notes))


def _text(participants: Participants, name: str, subjects: Sequence[str]) -> np.ndarray:
    """(subjects,) the categories in a column."""
    cells = participants.text(name, subjects)
    spellings = Counter(level.casefold() for level in set(cells))
    if alike := sorted(level for level in set(cells) if spellings[level.casefold()] > 1):
        raise DataError(
            f"The column {name!r} has values that differ only in case: {listing(alike)}.",
            "Spell each group in one way.",
        )
    return np.array(cells)


def _groups(participants: Participants, name: str, subjects: Sequence[str]) -> np.ndarray:
    """(subjects,) each subject's group, for --group-by."""
    groups = _text(participants, name, subjects)
    with suppress(Fault):
        # The codes 1 and 1.0 name one group.
        groups = np.array([f"{code:.12g}" for code in participants.numbers(name, subjects)])
    sizes = Counter(groups.tolist())
    if len(sizes) > _MOST_GROUPS:
        raise DataError(
            f"The column {name!r} has {len(sizes)} different values, and --group-by compares at "
            f"most {_MOST_GROUPS} groups.",
            "For a measurement such as age, use --covariates.",
        )
    if alone := [f"sub-{s} ({g})" for s, g in zip(subjects, groups, strict=True) if sizes[g] < 2]:
        raise DataError(
            f"In the column {name!r}, these subjects are alone in their group: {listing(alone)}.",
            "Check the spelling, add subjects, or leave them out with --participant-label.",
        )
    return groups


def _comparisons(columns: Mapping[str, np.ndarray], group_by: str | None) -> Iterator[Comparison]:
    """A test for each column: of its slope, or of the differences between its groups."""
    # The label `mean` is taken.
    texts = {name: f"{name} column" if name.casefold() == "mean" else name for name in columns}
    labels = safe_labels(texts.values())
    for name, column in columns.items():
        label, levels = labels[texts[name]], np.unique(column).tolist()
        if column.dtype.kind == "f" or len(levels) < 2:
            yield Comparison(label, f"slope of {name}", name, columns)
        elif len(levels) == 2:
            yield Comparison(label, f"{name}: {levels[1]} − {levels[0]}", name, columns)
        elif name == group_by:
            yield from _pairs(columns, name, label, levels)


def _pairs(
    columns: Mapping[str, np.ndarray], name: str, label: str, levels: Sequence[str]
) -> Iterator[Comparison]:
    """A test for each pair of three or more groups, on the subjects of that pair."""
    pairs, words = list(combinations(levels, 2)), safe_labels(levels)
    for first, second in pairs:
        rows = np.flatnonzero(np.isin(columns[name], (first, second)))
        varying = {key: cells[rows] for key, cells in columns.items() if len(set(cells[rows])) > 1}
        both = f"{label}{words[second].capitalize()}Vs{words[first].capitalize()}"
        yield Comparison(both, f"{name}: {second} − {first}", name, varying, rows, len(pairs))


def _descriptive(
    participants: Participants, subjects: Sequence[str]
) -> Iterator[tuple[str, np.ndarray]]:
    """The columns in which these subjects differ, by a number or by a few categories."""
    known = np.array([label in participants.rows for label in subjects], dtype=bool)
    rows = [participants.rows[label] for label in subjects if label in participants.rows]
    for name in participants.columns:
        with suppress(Fault):
            if participants.is_numeric(name):
                numbers = np.full(len(subjects), np.nan)
                numbers[known] = participants.table.numbers(name, rows)
                if len(set(numbers[np.isfinite(numbers)])) > 1:
                    yield name, numbers
                continue
            cells, words = participants.table.text(name), np.full(len(subjects), "", dtype=object)
            words[known] = ["" if is_missing(cells[row]) else cells[row] for row in rows]
            if 1 < len(set(words) - {""}) <= min(_MOST_GROUPS, len(rows) - 1):
                yield name, words.astype(str)
