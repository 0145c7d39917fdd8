"""What all commands print alike: any character, faults, and the exit status."""

import io
import sys
from collections.abc import Sequence

from fpca_bids.config.faults import Fault

_FILES_NAMED = 20


def escape_unprintable() -> None:
    """Outside a UTF-8 locale, printing a λ or an accented name would otherwise end the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_faults(faults: Sequence[Fault]) -> None:
    """File, cause and remedy. Files that share a cause are listed together."""
    files: dict[tuple[str, str], list[str]] = {}
    for fault in faults:
        files.setdefault((fault.cause, fault.remedy), []).extend(filter(None, [fault.file]))
    sys.stdout.flush()
    for (cause, remedy), names in files.items():
        if len(names) > _FILES_NAMED:
            names = [*names[:_FILES_NAMED], f"and {len(names) - _FILES_NAMED} more files"]
        print("Error: " + "\n       ".join([*names, cause, remedy]), file=sys.stderr)


def exit_status(faults: Sequence[Fault]) -> int:
    """0 without faults. Among several, a failure of ours outranks usage, bad data and absence."""
    return min((fault.exit_status for fault in faults), default=0)
