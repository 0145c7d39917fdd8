"""Whether a column about the subjects holds categories, and which spellings are one category."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError, Fault
from fpca_bids.formats.spelling import spelling_key
from fpca_bids.formats.tables import Table, is_number, listing
from fpca_bids.formats.text import read_json

# BIDS lets these columns give a value in full or by its first letter.
_ABBREVIATED = {"sex": ("male", "female", "other"), "handedness": ("left", "right", "ambidextrous")}
_ABBREVIATED["gender"] = _ABBREVIATED["sex"]
_NAMES_OF_CODES = re.compile(
    r"(site|scanner|cent(er|re)|batch|cohort|group|diagnosis|dx|race|ethnicity)[ _-]?(id|code)?",
    re.IGNORECASE,
)
_MISSING_CODES = (-9999, -999, -99, 999, 9999)


def read_levels(
    table: Table, name: str, roots: Sequence[Path], notes: list[str]
) -> tuple[dict[str, str], Path]:
    """The meaning of each code that the table's sidecar lists for a column, and that sidecar.

    A table that was copied to a derivative may have left its sidecar in another of the `roots`.
    """
    own = table.path.with_suffix(".json")
    inherited = "sessions.json" if own.name.endswith("_sessions.json") else own.name
    sidecar = next(filter(Path.is_file, [own, *(root / inherited for root in roots)]), own)
    try:
        described = read_json(sidecar) if sidecar.is_file() else {}
    except Fault as fault:
        notes.append(f"No Levels were read, so codes in a covariate count as numbers. {fault}")
        return {}, sidecar
    for column, entry in described.items():
        levels = entry.get("Levels") if isinstance(entry, dict) else None
        if column in table and table.spelling(column) == table.spelling(name) and levels:
            listed = [(str(code), "") for code in levels] if isinstance(levels, list) else []
            pairs = levels.items() if isinstance(levels, dict) else listed
            return {
                code: str(text.get("Description", "") if isinstance(text, dict) else text)
                for code, text in pairs
            }, sidecar
    return {}, sidecar


def as_categories(
    texts: Mapping[str, Sequence[str]],
    name: str,
    levels: Mapping[str, str],
    path: Path,
    notes: list[str],
) -> list[str]:
    """Each subject's category, in its usual spelling. Warnings are added to `notes`."""
    counts = Counter(text for own in texts.values() for text in own)
    usual: dict[str, str] = {}
    # Levels that list both m and male mean two things by them.
    in_full = {
        word[0]: word
        for word in _ABBREVIATED.get(name.casefold(), ())
        if not {word[0], word} <= set(map(spelling_key, levels))
    }
    keys = {text: in_full.get(spelling_key(text), spelling_key(text)) for text in counts}
    # The commonest spelling wins, and in a tie the one in lower case.
    for text in sorted(counts, key=lambda text: (counts[text], text)):
        key = keys[text]
        usual[key] = f"{float(key):z.12g}" if is_number(text) else text
    # Levels may tell apart what differs only in case, such as the genotypes Aa and aa.
    apart = [code for code in levels if [*map(spelling_key, levels)].count(spelling_key(code)) > 1]
    spelling = {text: text if text in apart else usual[keys[text]] for text in counts}
    notes += [
        f"In the column {name!r}, {text!r} is taken for {chosen!r}. If they are different groups, "
        f"rename one, or list both under Levels in {path.with_suffix('.json').name}."
        for text, chosen in spelling.items()
        if text != chosen and not is_number(text)
    ]
    found = {label: {spelling[text] for text in own} for label, own in texts.items()}
    if mixed := [label for label, own in found.items() if len(own) > 1]:
        raise DataError(
            f"The column {name!r} differs between the sessions of the subjects {listing(mixed)}.",
            "Choose a session with --session-label, or compare two with --paired A B.",
            path,
        )
    return [own.pop() for own in found.values()]


def doubts_on_numbers(values: np.ndarray, name: str, sidecar: Path) -> Iterator[str]:
    """Warn where a covariate's values (subjects,) look like codes, and not like measurements."""
    distinct = np.unique(values)
    if _NAMES_OF_CODES.fullmatch(name) and len(distinct) > 2 and not (distinct % 1).any():
        yield (
            f"The column {name!r} is taken as a measurement, with a slope over "
            f"{listing(f'{value:g}' for value in distinct)}. If these are codes, write them as "
            f"text, or list them under Levels in {sidecar.name}."
        )
    is_code = np.isin(distinct, _MISSING_CODES)
    largest = np.abs(distinct[~is_code]).max(initial=0)
    # Nothing else is negative, or nothing else comes near.
    for code in distinct[is_code] if not is_code.all() else ():
        if abs(code) > 4 * largest or code < 0 <= distinct[~is_code].min():
            yield (
                f"The column {name!r} has the value {code:g}, which counts as a measurement. If "
                "it means a missing value, leave those subjects out with --participant-label."
            )
