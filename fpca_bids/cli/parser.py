"""The command line, derived from the settings."""

import argparse
import shlex
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from fpca_bids import __version__
from fpca_bids.analyses import all_options, specs
from fpca_bids.app.settings import make_settings
from fpca_bids.config.faults import UsageError
from fpca_bids.config.options import Option, flag_of, plain
from fpca_bids.config.settings import LEVELS, Settings

_EXAMPLES = """\
examples:
  fpca-bids study/derivatives/fmriprep results participant
  fpca-bids study/derivatives/fmriprep results participant --window 0 20 --confounds motion
  fpca-bids study/derivatives/fmriprep results group --group-by diagnosis

Flags also work with underscores. Exit status: 0 done, 2 usage, 65 bad data, 66 nothing found.
"""


class _Parser(argparse.ArgumentParser):
    """A parser that raises our own kind of error."""

    def error(self, message: str) -> NoReturn:
        """Raise a usage error instead of exiting."""
        # argparse would print the usage of some sixty options first.
        raise UsageError(f"{message[0].upper()}{message[1:]}.", "See fpca-bids --help.")


def build_parser() -> argparse.ArgumentParser:
    """The parser of the fpca-bids command, with every option."""
    purposes = (f"  {name:<12}{spec.purpose}" for name, spec in specs().items())
    parser = _Parser(
        prog="fpca-bids",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Find the patterns in fMRI and PET data without a model of the response.",
        epilog="\n".join(["analyses:", *purposes, "", _EXAMPLES]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when an option is added.
        allow_abbrev=False,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", help="preprocessed or raw BIDS data set")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="folder for results and reports")
    parser.add_argument("level", choices=LEVELS, help="level of the analysis")
    parser.add_argument("--version", action="version", version=f"fpca-bids {__version__}")
    options = all_options()
    names = dict.fromkeys(declared.section for declared in options.values())
    sections = {name: parser.add_argument_group(name) for name in names}
    for name, declared in options.items():
        sections[declared.section].add_argument(
            flag_of(name), *declared.aliases, **_argument(name, declared)
        )
    sections["Choice"].add_argument(
        "--config", metavar="FILE.toml", help="read options from a file; flags win"
    )
    return parser


def help_text(declared: Option) -> str:
    """An option's help, ending with its default."""
    text, default = declared.help, plain(declared.default)
    if declared.choices and declared.nargs:
        text = f"{', '.join(declared.choices)}: {text}"
    if declared.convert is None or default in (None, []):
        return text
    return f"{text} ({' '.join(map(str, default)) if isinstance(default, list) else default})"


def _argument(name: str, declared: Option) -> dict[str, Any]:
    """The keyword arguments that add an option to argparse."""
    # Suppressed defaults tell the flags that were given from those left to --config.
    common = {"dest": name, "default": argparse.SUPPRESS, "help": help_text(declared)}
    if declared.convert is None:
        action = argparse.BooleanOptionalAction if declared.is_negatable else "store_true"
        return common | {"action": action}
    return common | {
        "metavar": declared.metavar or "|".join(declared.choices),
        "nargs": declared.nargs,
        "action": "extend" if declared.nargs == "+" else "store",
    }


def parse_settings(arguments: Sequence[str]) -> Settings:
    """Turn a command line, and the configuration file that it names, into settings."""
    parser = build_parser()
    namespace, unknown = parser.parse_known_args([_with_hyphens(word) for word in arguments])
    if unknown:
        near = get_close_matches(unknown[0], [flag_of(name) for name in all_options()], n=1)
        remedy = f"Did you mean {near[0]}?" if near else "See fpca-bids --help."
        raise UsageError(f"'{unknown[0]}' is not an option.", remedy)
    return make_settings(vars(namespace), shlex.join(["fpca-bids", *arguments]))


def _with_hyphens(word: str) -> str:
    """Spell a flag with hyphens where it was typed with underscores. A value stays as it is."""
    if not word.startswith("--"):
        return word
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value
