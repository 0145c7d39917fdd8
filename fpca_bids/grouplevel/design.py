"""Reading which tests the group options ask for, with the columns that describe the subjects."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.config.faults import DataError, Fault, UsageError
from fpca_bids.config.settings import Settings
from fpca_bids.formats.names import safe_labels
from fpca_bids.formats.tables import is_missing, is_number, listing
from fpca_bids.grouplevel.comparisons import Comparison, GroupDesign
from fpca_bids.grouplevel.method.model import build_model
from fpca_bids.grouplevel.pairing import Pairing, read_rows
from fpca_bids.inputs.maps import map_entities
from fpca_bids.inputs.participants import Participants, read_participants
from fpca_bids.inputs.subject_columns import SubjectColumn, SubjectTables
from fpca_bids.numerics.space.clusters import load_tfce

logger = logging.getLogger(__name__)

_MOST_GROUPS = 6
_MOST_DESCRIPTIVE_COLUMNS = 6


def tests_asked(settings: Settings) -> bool:
    """Whether the user asked for a test, so that being unable to make it is an error."""
    return bool(settings.group_by or settings.covariates or settings.paired)


def read_group_design(
    settings: Settings, rows: Sequence[str] | Mapping[str, Sequence[Any]]
) -> GroupDesign:
    """Build the design from the options and the tables that describe the subjects.

    `rows` are labels as in `Cohort.people`. Given with their records or files, they also tell which
    sessions' values to read. A faulty table is an error only if a test needs it.
    """
    if settings.correction == "tfce":
        load_tfce()  # So that its absence shows before any map is read, and in a dry run.
    people, pairing, pairs = read_rows(list(rows), settings.paired)
    design = GroupDesign(
        subjects=tuple(rows),
        people=people,
        n_permutations=settings.n_permutations,
        alpha=settings.alpha,
        seed=settings.random_seed,
        correction=settings.correction,
        atlas=settings.atlas,
        meshes=settings.mesh,
        paired=pairing.names if pairing else None,
        pairs=pairs,
        ranked=settings.rank_covariates,
    )
    owners = np.arange(len(rows))
    if pairs is not None:
        owners[pairs.T] = np.arange(len(people))
    if settings.group_by or settings.covariates:
        sessions: dict[str, list[str]] = {label: [] for label in people}
        for owner, label in zip(owners, rows, strict=True):
            items = rows[label] if isinstance(rows, Mapping) else ()
            sessions[people[owner]] += _sessions(items) or settings.session_label
        tables = SubjectTables(settings.bids_dir, sessions)
        design = _with_tests(design, _read_columns(tables, settings, pairing), owners, settings)
    elif pairing:
        build_model(len(people), {}, None)
    design = _with_descriptions(design, owners, settings)
    for note in design.notes if settings.dry_run else ():
        logger.warning(note)
    return design


def participants_file(settings: Settings) -> tuple[Path, ...]:
    """participants.tsv, if there is one that can be read."""
    with suppress(Fault):
        if participants := read_participants(settings.bids_dir):
            return (participants.path,)
    return ()


def _sessions(items: Iterable[Any]) -> list[str]:
    """The sessions of records or of ready-made maps."""
    named = (map_entities(item) if isinstance(item, Path) else item.entities for item in items)
    return [entities["ses"] for entities in named if "ses" in entities]


def _read_columns(
    tables: SubjectTables, settings: Settings, pairing: Pairing | None
) -> list[SubjectColumn]:
    """The column of --group-by, if any, and then those of --covariates."""
    baseline = pairing.names[0] if pairing and pairing.entity == "ses" else ""
    groups = [tables.column(settings.group_by, True, baseline)] if settings.group_by else []
    found = (tables.column(name, baseline=baseline) for name in settings.covariates)
    covariates = {column.name: column for column in found}
    if groups and groups[0].name in covariates:
        raise UsageError(
            f"The column {groups[0].name!r} is given to both --group-by and --covariates.",
            "Give it to one of them.",
            groups[0].sources[0],
        )
    return [*groups, *covariates.values()]


def _with_tests(
    design: GroupDesign, read: Sequence[SubjectColumn], owners: np.ndarray, settings: Settings
) -> GroupDesign:
    """Add the tested columns and their comparisons. `owners` (rows,) gives each row's person."""
    group_by = read[0].name if settings.group_by else None
    design = replace(
        design,
        group_by=group_by,
        covariates=tuple(column.name for column in read if column.name != group_by),
        columns={column.name: column.values[owners] for column in read},
        sources=tuple(dict.fromkeys(path for column in read for path in column.sources)),
        legend=tuple(_legend(column) for column in read if column.meanings),
    )
    try:
        _check_people(design)
        comparisons = tuple(_comparisons(design))
        # Constant and collinear columns are found here, before any map is read.
        for test in (*comparisons, design.mean):
            n = len(design.people if test.rows is None else test.rows)
            build_model(n, test.columns, test.tested)
    except Fault as fault:
        raise fault.about(design.sources[0]) from None
    notes = [note for column in read for note in column.notes]
    for column in (c for c in read if all(test.tested != c.name for test in comparisons)):
        codes = all(map(is_number, column.values))
        slope = " To test a slope over its codes, remove their Levels." if codes else ""
        notes.append(
            f"The covariate {column.name!r} has more than two categories, so it is adjusted for "
            f"but not tested. To compare its categories, give it to --group-by.{slope}"
        )
    return replace(design, comparisons=comparisons, notes=tuple(notes))


def _legend(column: SubjectColumn) -> str:
    """A sentence on what a column's codes stand for."""
    meanings = (f"{code} stands for {text.rstrip('.')}" for code, text in column.meanings.items())
    return f"In the column {column.name}, {'; '.join(meanings)}."


def _check_people(design: GroupDesign) -> None:
    """Refuse too few people, too many groups, and groups of one."""
    names = [f"sub-{label}" for label in design.people]
    if len(names) < 3:
        raise DataError(
            "--group-by and --covariates need at least three subjects, and there are results only "
            f"for {listing(names)}.",
            "Run the participant level for more subjects, or leave these options out.",
        )
    if design.group_by is None:
        return
    groups = design.per_person(design.columns[design.group_by]).tolist()
    sizes = Counter(groups)
    if len(sizes) > _MOST_GROUPS:
        raise DataError(
            f"The column {design.group_by!r} has {len(sizes)} different values, and --group-by "
            f"compares at most {_MOST_GROUPS} groups.",
            "For a measurement such as age, use --covariates.",
        )
    if alone := [
        f"{who} ({own})" for who, own in zip(names, groups, strict=True) if sizes[own] < 2
    ]:
        raise DataError(
            f"In the column {design.group_by!r}, these subjects are alone in their group: "
            f"{listing(alone)}.",
            "Check the spelling, add subjects, or leave them out with --participant-label.",
        )


def _comparisons(design: GroupDesign) -> Iterator[Comparison]:
    """A test for each column: of its slope, or of the differences between its groups."""
    columns = design.model_columns(design.columns)
    # The labels `mean` and `paired` are taken.
    texts = {x: f"{x} column" if x.casefold() in ("mean", "paired") else x for x in columns}
    labels = safe_labels(texts.values())
    lead, of = ("pairedX", f", in the change {design.change}") if design.paired else ("", "")
    for name, column in columns.items():
        label, levels = lead + labels[texts[name]], np.unique(column).tolist()
        if column.dtype.kind == "f" or len(levels) < 2:
            slope = f"slope of the rank of {name}" if design.ranked else f"slope of {name}"
            yield Comparison(label, slope + of, name, columns)
        elif len(levels) == 2:
            yield Comparison(label, f"{name}{of}: {levels[1]} − {levels[0]}", name, columns)
        elif name == design.group_by:
            pairs, words = list(combinations(levels, 2)), safe_labels(levels)
            for first, second in pairs:
                rows = np.flatnonzero(np.isin(column, (first, second)))
                varying = {key: x[rows] for key, x in columns.items() if len(set(x[rows])) > 1}
                both = f"{label}{words[second].capitalize()}Vs{words[first].capitalize()}"
                title = f"{name}{of}: {second} − {first}"
                yield Comparison(both, title, name, varying, rows, len(pairs))


def _with_descriptions(design: GroupDesign, owners: np.ndarray, settings: Settings) -> GroupDesign:
    """Add further columns of participants.tsv for the report to plot, and warnings about it."""
    try:
        participants = read_participants(settings.bids_dir)
    except Fault as fault:
        return replace(design, notes=(f"participants.tsv was not used. {fault.cause}",))
    if participants is None:
        return design
    notes = [*participants.notes, *design.notes]
    if absent := [f"sub-{label}" for label in design.people if label not in participants.rows]:
        notes.append(
            f"participants.tsv has no row for {listing(absent)}. Add them before testing it."
        )
    found = _descriptive(participants, design.people)
    others = [(name, column[owners]) for name, column in found if name not in design.columns]
    room = max(0, _MOST_DESCRIPTIVE_COLUMNS - len(design.columns))
    return replace(
        design,
        columns={**design.columns, **dict(others[:room])},
        sources=tuple(dict.fromkeys((participants.path, *design.sources))),
        notes=tuple(dict.fromkeys(notes)),
    )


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
