"""How an option is declared, and how its text becomes a value."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import UsageError

Converter = Callable[[str], Any]


@dataclass(frozen=True)
class Option:
    """What the parser, configuration files, sidecars and descriptor know about a setting."""

    section: str
    help: str
    convert: Converter | None = None
    """None for a switch."""
    metavar: str | tuple[str, ...] | None = None
    nargs: int | str | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    """Words that stand for themselves where the option otherwise takes a file."""
    shapes: tuple[str, ...] = ()
    """The results that it changes, as 'analysis' (participant level) or 'analysis group'."""


def option(default: Any, section: str, help: str, *details: Any, **more: Any) -> Any:
    """A dataclass field that carries its `Option`."""
    if "choices" in more:
        more["convert"] = str
    return field(default=default, metadata={"option": Option(section, help, *details, **more)})


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_value(name: str, spec: Option, given: Any, folder: Path) -> Any:
    """Check what a flag or a configuration file gave. Relative paths start from `folder`."""
    try:
        if spec.convert is None:
            if not isinstance(given, bool):
                raise ValueError("true or false")
            return given
        items = given if isinstance(given, list) else [given]
        _check_count(items, spec.nargs)
        values = tuple(_parse_item(str(item), spec, spec.convert, folder) for item in items)
    except ValueError as error:
        shown = " ".join(map(str, given)) if isinstance(given, list) else given
        raise UsageError(f"{flag_of(name)} cannot be '{shown}'.", f"Give {error}.") from None
    return values if spec.nargs else values[0]


def _check_count(items: Sequence[Any], nargs: int | str | None) -> None:
    if nargs != "+" and len(items) != (nargs or 1):
        raise ValueError(f"{nargs} values" if nargs else "one value")
    if any(isinstance(item, list | dict) for item in items):
        raise ValueError("plain numbers or text")


def _parse_item(text: str, spec: Option, convert: Converter, folder: Path) -> Any:
    if text in spec.keywords:
        return text
    if spec.choices and text not in spec.choices:
        raise ValueError("one of " + ", ".join(spec.choices))
    value = convert(text)
    if convert is file_or_name and not (folder / value).expanduser().is_file():
        return value
    if isinstance(value, Path) or convert is file_or_name:
        # Not resolved: a DataLad link's target has lost the file's name.
        return (folder / Path(value).expanduser()).absolute()
    return value


def file_or_name(text: str) -> str:
    """A path if such a file exists, else the text itself."""
    if not text.strip() or (len(text) > 255 and "/" not in text):
        raise ValueError("a file or a name")
    return text


def number(
    low: float = -math.inf, high: float = math.inf, *, above: bool = False, kind: type = float
) -> Converter:
    """Numbers from `low` (or `above` it) to `high`."""
    wanted = "a whole number" if kind is int else "a number"
    if math.isfinite(low):
        wanted += f" above {low:g}" if above else f" of at least {low:g}"
    if math.isfinite(high):
        wanted += f" and at most {high:,.15g}"

    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            raise ValueError(wanted) from None
        if not low <= value <= high or value in (math.inf, -math.inf) or (above and value == low):
            raise ValueError(wanted)
        return value

    convert.__name__ = kind.__name__
    return convert


def whole(low: int, high: float = math.inf) -> Converter:
    return number(low, high, kind=int)


def either(words: Sequence[str], other: Converter) -> Converter:
    """One of `words`, or what `other` accepts."""

    def convert(text: str) -> Any:
        try:
            return text if text in words else other(text)
        except ValueError as error:
            raise ValueError(f"{', '.join(words)} or {error}") from None

    return convert


def label(entity: str) -> Converter:
    """A BIDS label, with or without its `entity-` prefix."""
    return lambda text: text.removeprefix(f"{entity}-")


def memory(text: str) -> str:
    """An amount of memory, checked but kept as it was written."""
    memory_bytes(text)
    return text


def memory_bytes(text: str) -> int:
    # Other BIDS Apps disagree on whether a bare number is MB or GB.
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT])i?B?", text, re.IGNORECASE)
    if not match or not float(match[1]):
        raise ValueError("an amount with its unit, such as 8G or 500M")
    return int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2].upper())))
