"""What participants.tsv says about each subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.tables import Table, is_missing, is_number, listing, read_table
from fpca_bids.inputs.roots import find_raw_root

_ID = "participant_id"


@dataclass(frozen=True)
class Participants:
    """participants.tsv, with each subject's row by label, without `sub-`."""

    table: Table
    rows: dict[str, int]

    @property
    def path(self) -> Path:
        """The table's file."""
        return self.table.path

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings from reading it."""
        return self.table.notes

    @property
    def columns(self) -> tuple[str, ...]:
        """All but participant_id."""
        return tuple(name for name in self.table.columns if name != self.table.spelling(_ID))

    def is_numeric(self, column: str) -> bool:
        """Whether most values are numbers, so that one mistyped age does not make a factor."""
        cells = [cell for cell in self.table.text(column) if not is_missing(cell)]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def text(self, column: str, subjects: Sequence[str]) -> tuple[str, ...]:
        """A value for each of `subjects`, none of them missing."""
        cells = self.table.text(column)
        return tuple(cells[row] for row in self._rows_of(column, subjects))

    def numbers(self, column: str, subjects: Sequence[str]) -> np.ndarray:
        """(subjects,) values, none of them missing."""
        return self.table.numbers(column, self._rows_of(column, subjects))

    def _rows_of(self, column: str, subjects: Sequence[str]) -> list[int]:
        """The rows of these subjects, each of which must have a value in `column`."""
        labels = [subject.removeprefix("sub-") for subject in subjects]
        cells = self.table.text(column)
        if absent := [label for label in labels if label not in self.rows]:
            raise DataError(
                f"There is no row for the subjects {listing(absent)}.",
                "Add them with their labels as in the folder names, leading zeros included, or "
                "leave them out with --participant-label.",
                self.path,
            )
        if blank := [label for label in labels if is_missing(cells[self.rows[label]])]:
            raise DataError(
                f"The column {column!r} has no value for the subjects {listing(blank)}.",
                "Fill it in, or leave them out with --participant-label.",
                self.path,
            )
        return [self.rows[label] for label in labels]


def read_participants(bids_dir: Path) -> Participants | None:
    """Read participants.tsv in `bids_dir`, else in its raw data set. None if there is none."""
    path = Path(bids_dir) / "participants.tsv"
    if not _is_there(path) and (raw := find_raw_root(bids_dir)):
        path = raw / path.name
    if not _is_there(path):
        return None
    table = read_table(path, [_ID])
    rows: dict[str, int] = {}
    for row, cell in enumerate(table.text(_ID)):
        first = rows.setdefault(cell.removeprefix("sub-"), row) if cell else row
        if table.rows[first] != table.rows[row]:
            raise DataError(
                f"Lines {table.lines[first]} and {table.lines[row]} are both for {cell!r}.",
                "Keep one row for each subject.",
                path,
            )
    return Participants(table, rows)


def _is_there(path: Path) -> bool:
    """Whether a file exists, or is a dangling link, which reading will explain."""
    return path.exists() or path.is_symlink()
