"""What participants.tsv says about each subject."""

from dataclasses import dataclass
from pathlib import Path

from fpca_bids.config.faults import DataError
from fpca_bids.formats.tables import Table, is_missing, is_number, read_table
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


def loose_label(label: str) -> str:
    """The form in which to compare an entity's values: 01 is 1, and Rest is rest."""
    return str(int(label)) if label.isdecimal() else label.casefold()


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
        # BIDS allows a row for each of a subject's sessions.
        if table.rows[first] != table.rows[row] and "session_id" not in table:
            raise DataError(
                f"Lines {table.lines[first]} and {table.lines[row]} are both for {cell!r}.",
                "Keep one row for each subject.",
                path,
            )
    return Participants(table, rows)


def _is_there(path: Path) -> bool:
    """Whether a file exists, or is a dangling link, which reading will explain."""
    return path.exists() or path.is_symlink()
