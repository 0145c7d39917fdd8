"""A command's settings, from what was given as flags or as arguments in Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fpca_bids.analyses import all_options, specs
from fpca_bids.config.options import options_of, parse_value
from fpca_bids.config.settings import FORMAT_VERSION, Settings


def make_settings(given: Mapping[str, Any], command: str) -> Settings:
    """Check what was `given`: bids_dir, output_dir, level, config, and options by field name."""
    values = _option_values(given)
    shared = options_of(Settings).keys() | {"format_version"}
    settings = Settings(
        bids_dir=Path(given["bids_dir"]).expanduser().resolve(),
        output_dir=Path(given["output_dir"]).expanduser().resolve(),
        level=given["level"],
        command=command,
        own={name: value for name, value in values.items() if name not in shared},
        typed=frozenset(given.keys() & values),
        **{name: values[name] for name in shared},
    )
    # Each analysis refuses contradictions among its own options, before anything heavy is imported.
    for spec in specs().values():
        spec.settings_from(settings)
    return settings


def _option_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option's value: as given, else from --config, else its default."""
    saved: dict[str, Any] = {}
    if given["config"]:
        from fpca_bids.app.configuration import read_configuration

        saved = read_configuration(Path(given["config"]).expanduser().absolute())
    options, version = all_options(), saved.get("format_version", FORMAT_VERSION)
    flags = {
        name: parse_value(name, options[name], given[name], Path.cwd())
        for name in options
        if name in given
    }
    replaced = {other: None for name in flags if (other := options[name].replaces)}
    defaults = {name: declared.default_in(version) for name, declared in options.items()}
    return {"format_version": version, **defaults, **saved, **replaced, **flags}
