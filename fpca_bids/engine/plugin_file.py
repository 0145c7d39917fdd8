"""The file that --use-plugin names, in the form that fMRIPrep and MRIQC read."""

from pathlib import Path
from typing import Any

from nipype.pipeline import plugins

from fpca_bids.config.faults import UsageError
from fpca_bids.formats.limits import MAX_JSON_BYTES
from fpca_bids.formats.tables import listing
from fpca_bids.formats.text import read_text

_FORM = "Write 'plugin: SLURM' and, below 'plugin_args:', that plugin's arguments."
_NUMBERS = {"n_procs": int, "max_jobs": int, "memory_gb": float}


def read_plugin_file(path: Path) -> tuple[str, dict[str, Any]]:
    """Read the name of a Nipype plugin, and its arguments."""
    content = _read_yaml(path)
    if not isinstance(content, dict) or not isinstance(content.get("plugin_args") or {}, dict):
        raise UsageError("This is not a plugin file.", _FORM, path)
    if strays := [key for key in content if key not in ("plugin", "plugin_args")]:
        cause = f"The file has {listing(map(repr, strays))} beside plugin and plugin_args."
        raise UsageError(cause, f"{_FORM} Indent them.", path)
    if not content.get("plugin"):
        raise UsageError("The file names no plugin.", _FORM, path)
    known = {key.lower(): key for key in dir(plugins) if key.endswith("Plugin")}
    name = known.get(f"{content['plugin']}Plugin".lower(), "").removesuffix("Plugin")
    if not name:
        raise UsageError(f"Nipype has no plugin '{content['plugin']}'.", _FORM, path)
    if name.endswith("Graph") or name == "CondorDAGMan":
        raise UsageError(
            f"The {name} plugin returns before its jobs end, so their results cannot be gathered.",
            "Use a plugin that waits, such as SLURM, or a job array.",
            path,
        )
    arguments = content.get("plugin_args") or {}
    return name, {key: _argument(key, value, path) for key, value in arguments.items()}


def _read_yaml(path: Path) -> Any:
    """Parse a YAML file, and name the line of any mistake."""
    import yaml

    try:
        return yaml.safe_load(read_text(path, MAX_JSON_BYTES)[0])
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        cause = f"This is not valid YAML{place} ({problem})."
        raise UsageError(cause, f"{_FORM} Indent with spaces.", path) from None


def _argument(key: str, value: Any, path: Path) -> Any:
    """Convert a number in quotes, on which Nipype would fail only once the work had started."""
    if key not in _NUMBERS or not isinstance(value, str):
        return value
    try:
        return _NUMBERS[key](value)
    except ValueError:
        raise UsageError(f"{key} cannot be {value!r}.", "Give a plain number.", path) from None
