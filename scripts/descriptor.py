"""The Boutiques descriptor, from which platforms build their forms and command lines."""

import json
from pathlib import Path
from typing import Any

from fpca_bids import __version__
from fpca_bids.analyses import all_options
from fpca_bids.cli.parser import build_parser, help_text
from fpca_bids.config.options import Option, flag_of
from fpca_bids.config.settings import LEVELS

# The draft standard for BIDS Apps reserves these ids. Platforms stage inputs of the type File.
_POSITIONAL: dict[str, dict[str, Any]] = {
    "InputDataset": {"name": "BIDS_DIR", "type": "File"},
    "OutputLocation": {"name": "OUTPUT_DIR", "type": "String"},
    "AnalysisLevel": {"name": "level", "type": "String", "value-choices": list(LEVELS)},
}
_OTHER_FLAGS: dict[str, dict[str, Any]] = {
    "config": {"name": "--config", "type": "File"},
    "Help": {"name": "--help", "type": "Flag"},
    "ToolVersion": {"name": "--version", "type": "Flag"},
}


def descriptor() -> str:
    inputs = [_entry(key, **keys) for key, keys in _POSITIONAL.items()]
    inputs += [
        entry for name, spec in all_options().items() for entry in _option_entries(name, spec)
    ]
    inputs += [_entry(key, **keys) for key, keys in _OTHER_FLAGS.items()]
    content = {
        "name": "fpca-bids",
        "description": build_parser().description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["fpca-bids", *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": "results", "name": "Results and reports", "path-template": "[OUTPUTLOCATION]"}
        ],
        "error-codes": [
            {"code": 2, "description": "Wrong usage"},
            {"code": 65, "description": "Bad data"},
            {"code": 66, "description": "Nothing found"},
        ],
        "tags": {"domain": ["neuroinformatics", "fmri", "pet"], "application-type": "bids"},
    }
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def _entry(key: str, name: str, **keys: Any) -> dict[str, Any]:
    entry = {"id": key, "name": name, "value-key": f"[{key.upper()}]", **keys}
    return entry | ({"command-line-flag": name, "optional": True} if name[0] == "-" else {})


def _option_entries(name: str, spec: Option) -> list[dict[str, Any]]:
    """No entry has a default value: it would become a flag, and so override --config."""
    entry = _entry(name, flag_of(name), description=help_text(spec), **_value_keys(name, spec))
    if spec.convert is None and spec.default is not False:
        opposite = f"the opposite of {flag_of(name)}"
        return [
            entry,
            _entry(f"no_{name}", flag_of(f"no_{name}"), description=opposite, type="Flag"),
        ]
    return [entry]


def _value_keys(name: str, spec: Option) -> dict[str, Any]:
    if spec.convert is None:
        return {"type": "Flag"}
    keys: dict[str, Any] = {"type": "String"}
    if spec.convert.__name__ in ("int", "float"):
        keys = {"type": "Number", "integer": spec.convert.__name__ == "int"}
    elif spec.convert is Path and not spec.keywords and name != "work_dir":
        keys = {"type": "File"}
    if spec.choices:
        keys["value-choices"] = list(spec.choices)
    if spec.nargs:
        keys["list"] = True
    if isinstance(spec.nargs, int):
        keys |= {"min-list-entries": spec.nargs, "max-list-entries": spec.nargs}
    return keys
