"""Reading derivatives back, through the record that each analysis leaves beside them."""

import json
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.config.faults import DataError, Fault, NotFoundError, Problems, UsageError
from fpca_bids.config.settings import FORMAT_VERSION
from fpca_bids.derivatives.destination import stem_of
from fpca_bids.derivatives.files import parse_table
from fpca_bids.derivatives.outputs import BACKGROUND, MASK, PROVENANCE, Output
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.images import read_maps
from fpca_bids.formats.region_maps import by_name
from fpca_bids.formats.text import read_json

_RERUN = "Run the command that wrote it again."
_FAULTS = {kind.exit_status: kind for kind in (Fault, UsageError, DataError, NotFoundError)}


@dataclass(frozen=True)
class Record:
    """The saved results of one analysis of one run, person or group.

    Keyword arguments of the methods fill the braces in an output's name.
    """

    path: Path
    analysis: str
    scope: str
    entities: dict[str, str]
    suffix: str
    complete: bool
    """False if it has never been written whole. Then only `failures` means anything."""
    settings: dict[str, Any]
    command: str
    version: str
    notes: tuple[str, ...]
    history: tuple[str, ...]
    summary: dict[str, Any]
    problems: tuple[Fault, ...]
    """Parts that could not be computed."""
    failures: tuple[Fault, ...]
    """Why the last attempt wrote nothing. Any results are then those of an earlier one."""
    files: dict[str, dict[str, Any]]
    format_version: int = FORMAT_VERSION
    idle: frozenset[str] = frozenset()
    """The settings that had no effect on these results."""
    digests: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that the settings name."""

    @property
    def name(self) -> str:
        """The entities as the start of a file name, or "group" if there are none."""
        return stem_of(self.entities) or "group"

    @property
    def subject(self) -> str:
        """The subject's label, without `sub-`."""
        return self.entities["sub"]

    def has(self, output: Output, **labels: str) -> bool:
        """Whether this output was written."""
        return bool(self._names(output, labels))

    def paths(self, output: Output, **labels: str) -> tuple[Path, ...]:
        """An output's file, or one per hemisphere."""
        paths = tuple(self.path.with_name(name) for name in self._names(output, labels))
        if not paths:
            raise DataError(f"It lists no {output.name.format(**labels)}.", _RERUN, self.path)
        for path in paths:
            if not path.is_file():
                raise NotFoundError("This result is missing.", _RERUN, path)
        return paths

    def domain(self, desc: str) -> Domain:
        """Read the points that were analysed, from `desc-<desc>_mask`."""
        values, geometry = read_maps(self.paths(MASK, desc=desc), self.entities.get("space"))
        return Domain(geometry, values[:, 0] > 0)

    def background(self, desc: str) -> np.ndarray | None:
        """Read the mean image (all points,), if one was saved."""
        if not self.has(BACKGROUND, desc=desc):
            return None
        return read_maps(self.paths(BACKGROUND, desc=desc))[0][:, 0]

    def maps(self, output: Output, domain: Domain, **labels: str) -> np.ndarray:
        """Read an output's maps at the domain's points: (domain.size, k) float32."""
        values, own = read_maps(self.paths(output, **labels))
        return by_name(values, own.regions, domain.names) if own.regions else values[domain.mask]

    def table(self, output: Output, **labels: str) -> dict[str, np.ndarray]:
        """Read a table, as arrays by column name."""
        (path,) = self.paths(output, **labels)
        try:
            text = path.read_bytes().decode()
            return parse_table(text, self.files[path.name]["TextColumns"])
        except (ValueError, IndexError):
            raise DataError("This table was changed or damaged.", _RERUN, path) from None

    def arrays(self, output: Output, **labels: str) -> dict[str, np.ndarray]:
        """Read an .npz archive, as arrays by name."""
        (path,) = self.paths(output, **labels)
        try:
            with np.load(path) as archive:
                return dict(archive)
        except (ValueError, EOFError, zipfile.BadZipFile):
            raise DataError("This archive is damaged.", _RERUN, path) from None

    def json(self, output: Output, **labels: str) -> dict[str, Any]:
        """Read a JSON output."""
        return read_json(self.paths(output, **labels)[0])

    def remove(self) -> None:
        """Delete the results, and then their record."""
        for name in (*self.files, self.path.name):
            self.path.with_name(name).unlink(missing_ok=True)

    def _names(self, output: Output, labels: dict[str, str]) -> list[str]:
        """The names of an output's files, without their sidecars."""
        wanted = {"Output": output.name.format(**labels), "Kind": output.kind}
        return [name for name, entry in self.files.items() if wanted.items() <= entry.items()]


def read_record(path: Path) -> Record:
    """Read a `_provenance.json` file of this or an earlier format."""
    try:
        # Not the reader of users' files, which would normalise the accents in file names.
        content = json.loads(path.read_bytes())
        if content["FormatVersion"] > FORMAT_VERSION:
            raise DataError("A later release wrote these results.", "Upgrade fpca-bids.", path)
        return _record(path, content)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise DataError("This record was changed or damaged.", _RERUN, path) from None


def _record(path: Path, content: dict[str, Any]) -> Record:
    """Build a record from its JSON. Keys that an earlier format lacks get their defaults."""

    def faults(key: str) -> tuple[Fault, ...]:
        return tuple(
            _FAULTS[entry["Status"]](entry["Cause"], entry["Remedy"], entry["File"])
            for entry in content.get(key, ())
        )

    interrupted = Fault("Writing these results was interrupted.", _RERUN, path)
    return Record(
        path=path,
        analysis=content["Analysis"],
        scope=content["Scope"],
        entities=content["Entities"],
        suffix=content["Suffix"],
        complete=content["Complete"],
        settings=content.get("Settings", {}),
        command=content["Command"],
        version=content.get("SoftwareVersion", ""),
        notes=tuple(content.get("Notes", ())),
        history=tuple(content.get("Methods", ())),
        summary=content.get("Summary", {}),
        problems=faults("Problems"),
        failures=faults("Failures") or (() if content["Complete"] else (interrupted,)),
        files=content.get("Files", {}),
        format_version=content["FormatVersion"],
        idle=frozenset(content.get("IdleSettings", ())),
        digests=content.get("FileDigests", {}),
    )


def saved_subjects(output_dir: Path) -> list[str]:
    """The labels of the subjects that have a folder of results."""
    folders = (path for path in output_dir.glob("sub-*") if path.is_dir())
    return sorted(folder.name.removeprefix("sub-") for folder in folders)


def subject_records(
    output_dir: Path, subjects: Collection[str], problems: Problems
) -> list[Record]:
    """The records of these subjects' runs, and of the combinations of their runs."""
    folders = [output_dir / f"sub-{subject}" for subject in subjects]
    return [record for folder in folders for record in _records_in(folder, problems)]


def group_records(output_dir: Path, problems: Problems) -> list[Record]:
    """The records of the group's results."""
    return _records_in(output_dir / "group", problems)


def _records_in(folder: Path, problems: Problems) -> list[Record]:
    """Read the records below a folder, in order. Damaged ones go to `problems`."""
    records = []
    for path in folder.rglob(f"[!.]*_{PROVENANCE.suffix}.json"):
        with problems:
            records.append(read_record(path))
    return sorted(records, key=_natural_order)


def _natural_order(record: Record) -> tuple[Any, ...]:
    """Sort combined results before runs, then by entities, then by analysis."""
    # Padding sorts run-2 before run-10.
    values = [v.zfill(12) if v.isdigit() else v for v in record.entities.values()]
    return record.scope == "run", values, record.analysis
