"""The docs pages that list the options and the outputs."""

from itertools import groupby

from fpca_bids.analyses import all_options
from fpca_bids.app.outputs import all_outputs
from fpca_bids.cli.parser import help_text
from fpca_bids.config.options import Option, flag_of

_GENERATED = "<!-- Written by `make generated`. Edit {source} instead. -->\n"
_EXTENSIONS = {"map": "", "table": ".tsv", "arrays": ".npz", "json": ".json"}


def options_page() -> str:
    lines = [
        _GENERATED.format(source="fpca_bids/config/settings.py or an analysis's __init__.py"),
        "# Options\n",
        "Defaults are in brackets. Flags also work with underscores, and a switch that changes "
        "results has a `--no-` form. [Usage](usage.md) explains `--config`.",
    ]
    for section, members in groupby(all_options().items(), key=lambda item: item[1].section):
        lines += [f"\n## {section}\n", "| Option | Meaning |", "|---|---|"]
        lines += [_row(f"`{_usage(name, spec)}`", help_text(spec)) for name, spec in members]
    return "\n".join(lines) + "\n"


def _usage(name: str, spec: Option) -> str:
    value = spec.metavar or "|".join(spec.choices)
    value = value if isinstance(value, str) else " ".join(value)
    flags = ", ".join([flag_of(name), *spec.aliases])
    return f"{flags} {value}{'…' if spec.nargs == '+' else ''}".strip()


def files_page() -> str:
    lines = [
        _GENERATED.format(source="each analysis's outputs.py"),
        "# Output files\n",
        "Each name follows the entities of its source. A name without an extension is a map, in "
        "the source's format. [Outputs](outputs.md) explains the layout, and each table's sidecar "
        "describes its columns.",
    ]
    for title, outputs in all_outputs().items():
        lines += [f"\n## {title}\n", "| File | Content |", "|---|---|"]
        lines += [
            _row(f"`{output.name}{_EXTENSIONS[output.kind]}`", output.description)
            for output in outputs
        ]
    return "\n".join(lines) + "\n"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
