"""Taking BIDS file names apart, and making labels that are safe to put in them."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import filterfalse
from os import PathLike
from pathlib import PurePath

_MAX_LABEL = 60
_NUMBERED = frozenset({"run", "echo", "res", "cohort", "chunk"})
_NAME = re.compile(r"(?P<stem>.*?)(?P<extension>(\.[A-Za-z][A-Za-z0-9]*)*)", re.DOTALL)


def parse_name(path: str | PathLike[str]) -> tuple[dict[str, str], str, str]:
    """Split a file name into its entities (in order), suffix and extension (with its dot).

    Any entity is accepted. A part without a key stays with the value before it, so `task-
    finger_tapping_bold.nii` has the task `finger_tapping`. pybids' parser is not used because it
    silently drops the entities that it does not know, such as cohort and pvc.
    """
    name = _NAME.fullmatch(PurePath(path).name)
    assert name is not None
    parts = name["stem"].split("_")
    suffix = "" if "-" in parts[-1] else parts.pop()
    entities: dict[str, str] = {}
    for part in parts:
        key, dash, value = part.partition("-")
        if dash and key not in entities:
            entities[key] = value
        elif entities:
            entities[next(reversed(entities))] += f"_{part}"
    return entities, suffix, name["extension"]


def comparable(key: str, value: str) -> str:
    """Normalise an entity's value for comparison, so that `run-01` equals `run-1`."""
    return str(int(value)) if key in _NUMBERED and value.isdecimal() else value


def natural_order(text: str) -> tuple[str | int, ...]:
    """Make a sort key that puts `run-2` before `run-10`."""
    return tuple(int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text))


def safe_labels(texts: Iterable[str]) -> dict[str, str]:
    """Map each text to an alphanumeric label for file names, distinct even if case is ignored.

    Texts that would share a label are numbered, whatever order they come in. One that is already a
    label has first claim to it.
    """
    plain = {text: _alphanumeric(text) for text in texts}
    labels: dict[str, str] = {}
    wanted = {label.lower() for label in plain.values()}
    taken: set[str] = set()
    for text in sorted(plain, key=lambda text: (plain[text] != text, text)):
        label, number = plain[text], 1
        while label.lower() in taken or (number > 1 and label.lower() in wanted):
            number += 1
            label = f"{plain[text]}V{number}"
        taken.add(label.lower())
        labels[text] = label
    return {text: labels[text] for text in plain}


def _alphanumeric(text: str) -> str:
    """Drop a text's accents and punctuation, and join its words in camel case."""
    unaccented = "".join(filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", text)))
    first, *rest = re.findall(r"[A-Za-z0-9]+", unaccented) or ["label"]
    return (first + "".join(word[0].upper() + word[1:] for word in rest))[:_MAX_LABEL]
