"""The command line, derived from the settings."""

import argparse
import shlex
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from fpca_bids import __version__
from fpca_bids.config.faults import UsageError
from fpca_bids.config.options import Option, flag_of, parse_value
from fpca_bids.config.settings import LEVELS, Settings, defaults, options, plain

_EXAMPLES = """\
examples:
  fpca-bids study/derivatives/fmriprep results participant
  fpca-bids study/derivatives/fmriprep results participant --window 0 20 --confounds motion
  fpca-bids study/derivatives/fmriprep results group --group-by diagnosis

Flags also work with underscores. Exit status: 0 done, 2 usage, 65 bad data, 66 nothing found.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse would print the usage of some sixty options first.
        raise UsageError(f"{message[0].upper()}{message[1:]}.", "See fpca-bids --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fpca-bids",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Find the patterns in fMRI and PET data without a model of the response.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when an option is added.
        allow_abbrev=False,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", help="preprocessed or raw BIDS data set")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="folder for results and reports")
    parser.add_argument("level", choices=LEVELS, help="level of the analysis")
    parser.add_argument("--version", action="version", version=f"fpca-bids {__version__}")
    names = dict.fromkeys(spec.section for spec in options().values())
    sections = {name: parser.add_argument_group(name) for name in names}
    for name, spec in options().items():
        sections[spec.section].add_argument(flag_of(name), *spec.aliases, **_argument(name, spec))
    sections["Choice"].add_argument(
        "--config", metavar="FILE.toml", help="read options from a file; flags win"
    )
    return parser


def help_text(name: str, spec: Option) -> str:
    """An option's help, ending with its default."""
    default = plain(defaults()[name])
    text = f"{', '.join(spec.choices)}: {spec.help}" if spec.choices and spec.nargs else spec.help
    if spec.convert is None or default in (None, []):
        return text
    return f"{text} ({' '.join(map(str, default)) if isinstance(default, list) else default})"


def _argument(name: str, spec: Option) -> dict[str, Any]:
    # Suppressed defaults tell the flags that were given from those left to --config.
    common = {"dest": name, "default": argparse.SUPPRESS, "help": help_text(name, spec)}
    if spec.convert is None:
        negatable = defaults()[name] is not False or bool(spec.shapes)
        return common | {"action": argparse.BooleanOptionalAction if negatable else "store_true"}
    return common | {
        "metavar": spec.metavar or "|".join(spec.choices),
        "nargs": spec.nargs,
        "action": "extend" if spec.nargs == "+" else "store",
    }


def parse_settings(arguments: Sequence[str]) -> Settings:
    """Turn a command line, and the configuration file that it names, into settings."""
    parser = build_parser()
    namespace, unknown = parser.parse_known_args([_with_hyphens(word) for word in arguments])
    if unknown:
        near = get_close_matches(unknown[0], [flag_of(name) for name in options()], n=1)
        remedy = f"Did you mean {near[0]}?" if near else "See fpca-bids --help."
        raise UsageError(f"'{unknown[0]}' is not an option.", remedy)
    given = vars(namespace)
    values: dict[str, Any] = {}
    if given["config"]:
        from fpca_bids.app.configuration import read_configuration

        values = read_configuration(Path(given["config"]).expanduser().absolute())
    if "period" in given or "window" in given:
        values.update(period=None, window=None)
    for name, spec in options().items():
        if name in given:
            values[name] = parse_value(name, spec, given[name], Path.cwd())
    return Settings(
        bids_dir=Path(given["bids_dir"]).expanduser().resolve(),
        output_dir=Path(given["output_dir"]).expanduser().resolve(),
        level=given["level"],
        command=shlex.join(["fpca-bids", *arguments]),
        **values,
    )


def _with_hyphens(word: str) -> str:
    if not word.startswith("--"):
        return word
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value
