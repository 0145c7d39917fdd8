"""The file that --use-plugin names, in the form that fMRIPrep and MRIQC read."""

from pathlib import Path
from typing import Any

from nipype.pipeline import plugins

from fpca_bids.datasets.limits import MAX_JSON_BYTES
from fpca_bids.datasets.text import read_text
from fpca_bids.errors import UsageError

_FORM = "Write 'plugin: SLURM' and, below 'plugin_args:', that plugin's arguments."


def read_plugin_file(path: Path) -> tuple[str, dict[str, Any]]:
    """The name of a Nipype plugin, and its arguments."""
    import yaml

    try:
        content = yaml.safe_load(read_text(path, MAX_JSON_BYTES)[0])
    except yaml.YAMLError as error:
        raise UsageError(f"This is not valid YAML: {error}.", _FORM, path) from None
    if not isinstance(content, dict) or not isinstance(content.get("plugin_args") or {}, dict):
        raise UsageError("This is not a plugin file.", _FORM, path)
    name = str(content.get("plugin"))
    if not hasattr(plugins, f"{name}Plugin"):
        raise UsageError(f"Nipype has no plugin '{name}'.", _FORM, path)
    if name.endswith("Graph") or name == "CondorDAGMan":
        raise UsageError(
            f"The {name} plugin returns before its jobs end, so their results cannot be gathered.",
            "Use a plugin that waits, such as SLURM, or a job array.",
            path,
        )
    return name, dict(content.get("plugin_args") or {})
