"""What all commands print alike: any character, faults, and the exit status."""

import io
import sys
from collections.abc import Sequence

from fpca_bids.config.faults import Fault

_FILES_NAMED = 20


def escape_unprintable() -> None:
    """Print escapes for characters, such as λ, that a console outside UTF-8 cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_faults(faults: Sequence[Fault]) -> None:
    """Print the file, cause and remedy of each fault. Files that share a cause go together."""
    files: dict[tuple[str, str], list[str]] = {}
    for fault in faults:
        files.setdefault((fault.cause, fault.remedy), []).extend(filter(None, [fault.file]))
    sys.stdout.flush()
    for (cause, remedy), names in files.items():
        if len(names) > _FILES_NAMED:
            names = [*names[:_FILES_NAMED], f"and {len(names) - _FILES_NAMED} more files"]
        print("Error: " + "\n       ".join([*names, cause, remedy]), file=sys.stderr)


def exit_status(faults: Sequence[Fault]) -> int:
    """The exit status: 0 without faults, else that of the gravest, which is the lowest."""
    return min((fault.exit_status for fault in faults), default=0)
