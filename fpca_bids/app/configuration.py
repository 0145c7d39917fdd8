"""TOML configuration files: reading them, and saving the one that repeats a command."""

import hashlib
import json
import re
import tomllib
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fpca_bids import __version__
from fpca_bids.analyses import all_options
from fpca_bids.config.faults import Fault, NotFoundError, UsageError
from fpca_bids.config.options import parse_value, plain
from fpca_bids.config.settings import FORMAT_VERSION, Settings
from fpca_bids.derivatives.files import write_atomically
from fpca_bids.formats.limits import MAX_JSON_BYTES
from fpca_bids.formats.text import read_text

# Commands that differ in these may write different results, and then keep a configuration each.
_SELECTION = ("session_label", "task_id", "space", "bids_filter_file", "input_maps", "conditions")


def read_configuration(path: Path) -> dict[str, Any]:
    """Read the values in a file by field name, with `format_version` if the file states one.

    Keys are flags without their dashes. Relative paths start from the file.
    """
    if not path.is_file():
        raise NotFoundError("This configuration file does not exist.", "Check --config.", path)
    try:
        content = tomllib.loads(read_text(path, MAX_JSON_BYTES)[0])
    except tomllib.TOMLDecodeError as error:
        remedy = 'Write a line per option, such as: n-components = 5 or basis = "fourier".'
        raise UsageError(f"This is not valid TOML: {error}.", remedy, path) from None
    entries = dict(field_of(key, value) for key, value in content.items())
    if len(entries) < len(content):
        raise UsageError("An option is set twice, in two spellings.", "Keep one of them.", path)
    version = entries.get("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise UsageError(
            f"Its format version is {version!r}, and this release reads up to {FORMAT_VERSION}.",
            "Upgrade fpca-bids.",
            path,
        )
    return {
        name: version if name == "format_version" else _entry(name, value, path)
        for name, value in entries.items()
    }


def field_of(key: str, value: Any) -> tuple[str, Any]:
    """Name a key's field. Any spelling of a flag will do: an alias, or a switch's `no-` form."""
    name = key.lower().lstrip("-").replace("-", "_")
    for field, declared in all_options().items():
        if f"--{_key(name)}" in declared.aliases:
            return field, value
        if name == f"no_{field}" and declared.convert is None and isinstance(value, bool):
            return field, not value
    return name, value


def _entry(name: str, value: Any, path: Path) -> Any:
    """Check one value, and name the file if it or its key is wrong."""
    if name not in all_options():
        near = get_close_matches(name, all_options(), n=1)
        remedy = f"Did you mean {_key(near[0])}?" if near else "See fpca-bids --help."
        raise UsageError(f"'{_key(name)}' is not an option.", remedy, path)
    try:
        return parse_value(name, all_options()[name], value, path.parent)
    except UsageError as error:
        raise UsageError(error.cause, error.remedy, path) from None


def _key(name: str) -> str:
    """A field's key in a configuration file."""
    return name.replace("_", "-")


def configuration_text(settings: Settings) -> str:
    """A file for --config that gives the same results, on any subjects and machine."""
    lines = [f"# Written by fpca-bids {__version__}", f"format-version = {settings.format_version}"]
    values = vars(settings) | dict(settings.own)
    for name, declared in all_options().items():
        value = plain(values.get(name))
        kept = declared.section != "Running" or name in ("random_seed", "skip_bids_validation")
        if kept and name != "participant_label" and value not in (None, []):
            # JSON's strings, numbers, booleans and lists are valid TOML.
            lines.append(f"{_key(name)} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def save_configuration(settings: Settings, name: str) -> None:
    """Save the configuration of a subject or the group in `logs/`.

    It replaces that of an earlier command, unless that one also wrote results which this one leaves
    standing, such as another task's. Then the selection becomes part of the name.
    """
    folder, tail = settings.output_dir / "logs", "_".join([*settings.analysis, "config.toml"])
    path = folder / f"{name}_{tail}"
    selection = {key: getattr(settings, key) for key in _SELECTION if getattr(settings, key)}
    with suppress(Fault):
        earlier = read_configuration(path)
        if any(earlier.get(key) != value for key, value in selection.items()):
            # The tasks are for the reader; the digest tells all selections apart.
            digest = hashlib.sha256(repr(selection).encode()).hexdigest()[:6]
            tasks = re.sub(r"[^\w+]", "", "+".join(settings.task_id))[:60] or "all"
            path = folder / f"{name}_task-{tasks}_{digest}_{tail}"
    write_atomically(path, configuration_text(settings))
