"""TOML configuration files: reading them, and saving the one that repeats a command."""

import json
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fpca_bids import __version__
from fpca_bids.config.faults import NotFoundError, UsageError
from fpca_bids.config.options import parse_value
from fpca_bids.config.settings import FORMAT_VERSION, Settings, options, plain
from fpca_bids.derivatives.files import write_atomically
from fpca_bids.formats.limits import MAX_JSON_BYTES
from fpca_bids.formats.text import read_text


def read_configuration(path: Path) -> dict[str, Any]:
    """Settings by field name. Keys are flags without their dashes; paths start from the file."""
    if not path.is_file():
        raise NotFoundError("This configuration file does not exist.", "Check --config.", path)
    try:
        content = tomllib.loads(read_text(path, MAX_JSON_BYTES)[0])
    except tomllib.TOMLDecodeError as error:
        remedy = 'Write a line per option, such as: n-components = 5 or basis = "fourier".'
        raise UsageError(f"This is not valid TOML: {error}.", remedy, path) from None
    entries = dict(_by_field(key, value) for key, value in content.items())
    if len(entries) < len(content):
        raise UsageError("An option is set twice, in two spellings.", "Keep one of them.", path)
    version = entries.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise UsageError(
            f"Its format version is {version!r}, and this release reads up to {FORMAT_VERSION}.",
            "Upgrade fpca-bids.",
            path,
        )
    return {name: _entry(name, value, path) for name, value in entries.items()}


def _by_field(key: str, value: Any) -> tuple[str, Any]:
    """Any spelling of a flag will do: an alias, or a switch's `no-` form."""
    name = key.lower().lstrip("-").replace("-", "_")
    for field, spec in options().items():
        if f"--{_key(name)}" in spec.aliases:
            return field, value
        if name == f"no_{field}" and spec.convert is None and isinstance(value, bool):
            return field, not value
    return name, value


def _entry(name: str, value: Any, path: Path) -> Any:
    if name not in options():
        near = get_close_matches(name, options(), n=1)
        remedy = f"Did you mean {_key(near[0])}?" if near else "See fpca-bids --help."
        raise UsageError(f"'{_key(name)}' is not an option.", remedy, path)
    try:
        return parse_value(name, options()[name], value, path.parent)
    except UsageError as error:
        raise UsageError(error.cause, error.remedy, path) from None


def configuration_text(settings: Settings) -> str:
    """A file for --config that gives the same results, on any subjects and machine."""
    lines = [f"# Written by fpca-bids {__version__}", f"format-version = {FORMAT_VERSION}"]
    for name, spec in options().items():
        value = plain(getattr(settings, name))
        about_results = spec.section != "Running" or spec.shapes or name == "skip_bids_validation"
        if about_results and name != "participant_label" and value not in (None, []):
            # JSON's strings, numbers, booleans and lists are valid TOML.
            lines.append(f"{_key(name)} = {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name.replace("_", "-")


def save_configuration(settings: Settings, name: str) -> None:
    """Save it for a subject or the group, beside those of other analyses."""
    path = settings.output_dir / "logs" / "_".join([name, *settings.analysis, "config.toml"])
    write_atomically(path, configuration_text(settings))
