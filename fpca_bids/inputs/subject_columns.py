"""One value per subject, from participants.tsv, the sessions tables or phenotype/."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError, Fault, NotFoundError
from fpca_bids.formats.spelling import spelling_key
from fpca_bids.formats.tables import Table, is_missing, is_number, listing, read_table
from fpca_bids.inputs.categories import as_categories, doubts_on_numbers, read_levels
from fpca_bids.inputs.participants import loose_label, read_participants
from fpca_bids.inputs.roots import find_raw_root

_PERSON, _SESSION = "participant_id", "session_id"

Sessions = Mapping[str, Sequence[str]]
"""The sessions that are analysed, by subject. None listed stands for all."""
_Cell = tuple[Table, int]
"""A table, and a row in it."""


@dataclass(frozen=True, eq=False)
class SubjectColumn:
    """A column's value for each subject."""

    name: str
    """As its table spells it."""
    values: np.ndarray
    """(subjects,) floats, or text for categories."""
    meanings: Mapping[str, str]
    """What the sidecar's `Levels` say of each category."""
    sources: tuple[Path, ...]
    notes: tuple[str, ...]


class SubjectTables:
    """The tables that describe the subjects of `sessions`. Each is read when it is first needed."""

    def __init__(self, bids_dir: Path, sessions: Sessions) -> None:
        self._bids_dir, self._sessions = Path(bids_dir), sessions
        self._unread: list[Fault] = []

    def column(self, name: str, as_groups: bool = False, baseline: str = "") -> SubjectColumn:
        """Read a column that every subject must have, as numbers or as categories.

        It holds categories if `as_groups` is set, if most cells are text, or if the sidecar's
        `Levels` list every value. A number that differs between a subject's sessions is averaged,
        unless the `baseline` session is named: then that one's value is taken.
        """
        cells, notes = self._find(name), list[str]()
        table = next(iter(cells.values()))[0][0]
        if baseline:
            cells, notes = _at_baseline(cells, name, baseline)
        texts = {who: [own.text(name)[row] for own, row in found] for who, found in cells.items()}
        everything = [text for own in texts.values() for text in own]
        levels, sidecar = read_levels(table, name, self._roots, notes)
        listed = [text for text in everything if spelling_key(text) in map(spelling_key, levels)]
        numeric = not as_groups and 2 * sum(map(is_number, everything)) > len(everything)
        if numeric and len(listed) < len(everything):
            values: list = [
                np.mean([t.numbers(name, [row]) for t, row in own]) for own in cells.values()
            ]
            if listed:
                notes.append(
                    f"{sidecar.name} explains {listing(dict.fromkeys(listed))} under Levels for "
                    f"{name!r}, but not the other values, so all count as measurements. If they "
                    "are codes, list every one; if one means a missing value, write n/a."
                )
            else:
                notes += doubts_on_numbers(np.array(values), table.spelling(name), sidecar)
        else:
            values = as_categories(texts, name, levels, table.path, notes)
        sources = {own.path: own.notes for found in cells.values() for own, _ in found}
        notes += [note for own in sources.values() for note in own]
        present = {spelling_key(value) for value in values if isinstance(value, str)}
        meanings = {
            code: text for code, text in levels.items() if text and spelling_key(code) in present
        }
        paths = (*sources, *([sidecar] if levels else []))
        return SubjectColumn(table.spelling(name), np.array(values), meanings, paths, (*notes,))

    def _find(self, name: str) -> dict[str, list[_Cell]]:
        """Each subject's cells, from the first kind of table that has the column for them all."""
        faults, offered = list[Fault](), dict[str, Table]()
        for tables in self._kinds():
            offered |= {column: table for table in tables for column in table.columns}
            if holders := [table for table in tables if name in table]:
                try:
                    return self._cells(holders, name)
                except DataError as fault:
                    faults.append(fault)
        if faults := faults or self._unread:
            raise faults[0]
        if not offered:
            raise NotFoundError(
                "--group-by and --covariates need a participants.tsv, and there is none.",
                "Write one here, with a participant_id column and the columns to test.",
                self._bids_dir,
            )
        raise DataError(
            f"There is no column {name!r}, here or in any sessions or phenotype table.",
            f"The columns are {listing(offered, limit=30)}.",
            next(iter(offered.values())).path,
        )

    def _kinds(self) -> Iterator[list[Table]]:
        """participants.tsv, then the sessions tables together, then each phenotype table."""
        if participants := read_participants(self._bids_dir):
            yield [participants.table]
        own = [f"sub-{label}/sub-{label}_sessions.tsv" for label in self._sessions]
        for root in self._roots:
            # A derivative's table may hold fewer columns than its raw set's.
            if participants and (path := root / "participants.tsv") != participants.path:
                yield self._read([path], _PERSON)
            shared = self._read([root / "sessions.tsv"], _PERSON)
            yield shared + self._read([root / name for name in own], _SESSION)
            for path in sorted(root.glob("phenotype/[!.]*.tsv")):
                yield self._read([path], _PERSON)

    @cached_property
    def _roots(self) -> list[Path]:
        """The data set, and the raw one behind it."""
        return list(
            dict.fromkeys([self._bids_dir, find_raw_root(self._bids_dir) or self._bids_dir])
        )

    def _read(self, paths: Sequence[Path], key: str) -> list[Table]:
        """Those that exist. A damaged one is an error only if no other table has the column."""
        tables = []
        for path in filter(Path.is_file, paths):
            try:
                tables.append(read_table(path, [key]))
            except Fault as fault:
                self._unread.append(fault)
        return tables

    def _cells(self, tables: Sequence[Table], name: str) -> dict[str, list[_Cell]]:
        """Each subject's filled cells in the analysed sessions. All must have one."""
        rows: dict[str, list[_Cell]] = {}
        for table in tables:
            people = (
                table.text(_PERSON) if _PERSON in table else [table.path.parent.name] * len(table)
            )
            texts, sessions = table.text(name), _sessions_of(table)
            for row, label in enumerate(person.removeprefix("sub-") for person in people):
                wanted = [loose_label(session) for session in self._sessions.get(label, ())]
                analysed = not wanted or sessions[row] in ("", *wanted)
                own = rows.setdefault(label, [])
                if analysed and not is_missing(texts[row]):
                    own.append((table, row))
        if absent := [label for label in self._sessions if label not in rows]:
            raise DataError(
                f"There is no row for the subjects {listing(absent)}.",
                "Add them with their labels as in the folder names, leading zeros included, or "
                "leave them out with --participant-label.",
                tables[0].path,
            )
        if blank := [label for label in self._sessions if not rows[label]]:
            asked = self._sessions[blank[0]] if _SESSION in tables[0] else ()
            when = f" in the sessions analysed, such as {asked[0]}" if asked else ""
            raise DataError(
                f"The column {name!r} has no value for the subjects {listing(blank)}{when}.",
                "Fill it in, or leave them out with --participant-label.",
                next(
                    (t for t in tables if t.path.parent.name == f"sub-{blank[0]}"), tables[0]
                ).path,
            )
        return {label: rows[label] for label in self._sessions}


def _sessions_of(table: Table) -> list[str]:
    """Each row's session, in the form in which to compare it. Empty where a row names none."""
    cells = table.text(_SESSION) if _SESSION in table else [""] * len(table)
    return ["" if is_missing(cell) else loose_label(cell.removeprefix("ses-")) for cell in cells]


def _at_baseline(
    cells: Mapping[str, list[_Cell]], name: str, session: str
) -> tuple[dict[str, list[_Cell]], list[str]]:
    """Each subject's cells in one session where there are any, with a warning if others differ."""
    kept = {
        label: [(t, row) for t, row in own if _sessions_of(t)[row] == loose_label(session)] or own
        for label, own in cells.items()
    }
    differs = any(
        len({spelling_key(t.text(name)[row]) for t, row in own}) > 1 for own in cells.values()
    )
    note = (
        f"The column {name!r} differs between the paired sessions, and its value in ses-{session} "
        "is used. To test its change, add that as a column of participants.tsv."
    )
    return kept, [note] if differs else []
