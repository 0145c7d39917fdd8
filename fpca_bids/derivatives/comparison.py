"""Whether saved results were made with the same settings, and so may be pooled."""

import gzip
import hashlib
import os
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import DataError
from fpca_bids.config.options import flag_of
from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing


def file_digests(settings: Mapping[str, Any]) -> dict[str, str]:
    """The SHA-256 of each file that recorded settings name, by its path as given there."""
    digests = {name: _digest(name) for value in settings.values() for name in _parts(value)}
    return {name: digest for name, digest in digests.items() if digest}


def require_same_settings(records: Sequence[Record], apart_from: Collection[str] = ()) -> None:
    """Refuse, by name, the results whose settings differ from those of the most."""
    several_people = len(by_person(records)) > 1
    found = [item for item in differences(records) if item[0] not in apart_from]
    if not found:
        return
    concerned: dict[str, dict[str, None]] = {}
    for name, odd, usual in found:
        ours, theirs = _shown(odd.settings.get(name)), _shown(usual.settings.get(name))
        text = f"{ours} with other content" if ours == theirs else f"{ours} instead of {theirs}"
        who = f"sub-{odd.subject}" if several_people else odd.name
        concerned.setdefault(f"{flag_of(name)} {text}", {})[who] = None
    listed = "; ".join(f"{', '.join(names)} ({text})" for text, names in concerned.items())
    name, odd, usual = found[0]
    raise DataError(
        f"Some {odd.analysis} results were made with other settings than the rest: {listed}.",
        f"Run the participant level again with the same options for all ({as_flag(name, usual)} "
        f"matches the rest, and {as_flag(name, odd)} these), or leave them out with "
        "--participant-label.",
        odd.path,
    )


def differences(records: Sequence[Record]) -> Iterator[tuple[str, Record, Record]]:
    """Each option with a record that has an unusual value, and a record that has the usual one.

    A record on which the option had no effect agrees with any value. In a tie, the first is usual.
    """
    digest = cache(_digest)
    for name in dict.fromkeys(name for record in records for name in record.settings):
        sets: list[list[Record]] = []
        for record in (record for record in records if name not in record.idle):
            alike = next((own for own in sets if _agree(name, record, own[0], digest)), [])
            if not alike:
                sets.append(alike)
            alike.append(record)
        sets.sort(key=len, reverse=True)
        yield from ((name, record, sets[0][0]) for odd in sets[1:] for record in odd)


def as_flag(name: str, record: Record) -> str:
    """What to type to give an option the value that it had for `record`."""
    value = record.settings.get(name)
    if isinstance(value, bool):
        return flag_of(name if value else f"no_{name}")
    if value is None or value == []:
        return f"leaving out {flag_of(name)}"
    return shlex.join([flag_of(name), *map(str, value if isinstance(value, list) else [value])])


def _agree(name: str, a: Record, b: Record, digest: Callable[[str], str | None]) -> bool:
    """Whether an option is the same in two records. Files count by content, wherever they lie."""

    def same(ours: Any, theirs: Any) -> bool:
        # Format 1 saved no digests. Then the file is read if it is still there.
        contents = a.digests.get(ours) or digest(ours), b.digests.get(theirs) or digest(theirs)
        return contents[0] == contents[1] if all(contents) else _shown(ours) == _shown(theirs)

    first, second = _parts(a.settings.get(name)), _parts(b.settings.get(name))
    return len(first) == len(second) and all(map(same, first, second))


def _parts(value: Any) -> list[Any]:
    """The single values in a setting, with files that are joined by `+` taken apart."""
    if isinstance(value, list):
        return value
    return value.split("+") if isinstance(value, str) and not os.path.isfile(value) else [value]  # noqa: PTH113


def _digest(name: Any) -> str | None:
    """The SHA-256 of a file, uncompressed. None if `name` is not that of a readable file."""
    if not isinstance(name, str) or not (name.startswith("/") or "." in name):
        return None
    try:
        # A gzip header holds the time of writing, which is no part of the content.
        with gzip.open(name) if name.endswith(".gz") else Path(name).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[arg-type]
    except (OSError, EOFError):
        return None


def _shown(value: Any) -> str:
    """A setting as text, without the folders of files."""
    if isinstance(value, list):
        return " ".join(map(_shown, value)) or "unset"
    if isinstance(value, float):
        return f"{value:.15g}"
    text = "unset" if value is None else str(value)
    return Path(text).name if text.startswith("/") else text


def shared_units(runs: Sequence[Record]) -> str:
    """Return the units of the runs' results, which must be the same in all."""
    units = {run.summary["Units"]: run.name for run in runs}
    if len(units) > 1:
        raise DataError(
            "Results in different units cannot be combined or compared: "
            f"{listing(f'{unit} in {name}' for unit, name in units.items())}.",
            "Run the participant level with --standardize zscore, which needs no mean.",
        )
    return next(iter(units))
