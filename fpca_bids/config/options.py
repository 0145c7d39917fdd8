"""How an option is declared, and how its text becomes a value."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import UsageError

Converter = Callable[[str], Any]


@dataclass(frozen=True)
class Option:
    """What the parser, configuration files, sidecars and descriptor know about a setting."""

    default: Any
    section: str
    """Its heading in --help."""
    help: str
    convert: Converter | None = None
    """Turns text into a value, or raises a ValueError that says what to give. None: a switch."""
    metavar: str | tuple[str, ...] | None = None
    nargs: int | str | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    """Words that stand for themselves where the option otherwise takes a file."""
    replaces: str | None = None
    """An alternative option, which this one switches off when a flag overrides a file."""
    level: str | None = "participant"
    """For an analysis's own option: the level whose results it changes. None if it changes none."""
    earlier: Mapping[int, Any] = field(default_factory=dict)
    """Former defaults, each under the last format version that had it.

    Give one whenever a default changes, or a new option's default is not how things were before.
    """

    @property
    def is_negatable(self) -> bool:
        """Whether a switch has a --no- form. Those that change results do, to override a file."""
        return self.section != "Running" and self.level is not None

    def default_in(self, version: int) -> Any:
        """The value that a file of this format version means by leaving the option out."""
        later = [last for last in self.earlier if last >= version]
        return self.earlier[min(later)] if later else self.default


def option(default: Any, section: str, help: str, *details: Any, **more: Any) -> Any:
    """Declare an option: a dataclass field that carries its `Option`."""
    if "choices" in more:
        more["convert"] = str
    return field(
        default=default, metadata={"option": Option(default, section, help, *details, **more)}
    )


def options_of(settings: type) -> dict[str, Option]:
    """The options that a class of settings declares or inherits, by field name."""
    return {item.name: item.metadata["option"] for item in fields(settings) if item.metadata}


def plain(value: Any) -> Any:
    """An option's value as JSON and TOML hold it: tuples as lists, and paths as text."""
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def flag_of(name: str) -> str:
    """The flag of a field: `n_basis` gives `--n-basis`."""
    return "--" + name.replace("_", "-")


def parse_value(name: str, declared: Option, given: Any, folder: Path) -> Any:
    """Turn what a flag or a configuration file gave into a checked value.

    Relative paths start from `folder`.
    """
    try:
        if declared.convert is None:
            if not isinstance(given, bool):
                raise ValueError("true or false")
            return given
        items = given if isinstance(given, list) else [given]
        _check_count(items, declared.nargs)
        values = tuple(_parse_item(str(item), declared, declared.convert, folder) for item in items)
    except ValueError as error:
        shown = " ".join(map(str, given)) if isinstance(given, list) else given
        raise UsageError(f"{flag_of(name)} cannot be '{shown}'.", f"Give {error}.") from None
    return values if declared.nargs else values[0]


def _check_count(items: Sequence[Any], nargs: int | str | None) -> None:
    """Refuse too many or too few values, and nested ones."""
    if nargs != "+" and len(items) != (nargs or 1):
        raise ValueError(f"{nargs} values" if nargs else "one value")
    if any(isinstance(item, list | dict) for item in items):
        raise ValueError("plain numbers or text")


def _parse_item(text: str, declared: Option, convert: Converter, folder: Path) -> Any:
    """Convert one value, and make a path absolute."""
    if text in declared.keywords:
        return text
    if declared.choices and text not in declared.choices:
        raise ValueError("one of " + ", ".join(declared.choices))
    value = convert(text)
    if convert is file_or_name and not (folder / value).expanduser().is_file():
        return value
    if isinstance(value, Path) or convert is file_or_name:
        # Not resolved: a DataLad link's target has lost the file's name.
        return (folder / Path(value).expanduser()).absolute()
    return value


def file_or_name(text: str) -> str:
    """Accept a file or a name. `parse_value` makes it a path if such a file exists."""
    if not text.strip() or (len(text) > 255 and "/" not in text):
        raise ValueError("a file or a name")
    return text


def number(
    low: float = -math.inf, high: float = math.inf, *, above: bool = False, kind: type = float
) -> Converter:
    """A converter for finite numbers from `low` (or `above` it) to `high`."""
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


POSITIVE = number(0, above=True)
SHARE = number(0, 1)
ERROR_RATE = number(0, 0.5, above=True)


def whole(low: int, high: float = math.inf) -> Converter:
    """A converter for whole numbers from `low` to `high`."""
    return number(low, high, kind=int)


def either(words: Sequence[str], other: Converter) -> Converter:
    """A converter for one of `words`, or what `other` accepts."""

    def convert(text: str) -> Any:
        try:
            return text if text in words else other(text)
        except ValueError as error:
            raise ValueError(f"{', '.join(words)} or {error}") from None

    return convert


def label(entity: str) -> Converter:
    """A converter for a BIDS label, with or without its `entity-` prefix."""
    return lambda text: text.removeprefix(f"{entity}-")


def memory(text: str) -> str:
    """Check an amount of memory, and keep it as it was written."""
    memory_bytes(text)
    return text


def memory_bytes(text: str) -> int:
    """The number of bytes in an amount such as `8G` or `500 MB`."""
    # Other BIDS Apps disagree on whether a bare number is MB or GB.
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT])i?B?", text, re.IGNORECASE)
    if not match or not float(match[1]):
        raise ValueError("an amount with its unit, such as 8G or 500M")
    return int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2].upper())))
