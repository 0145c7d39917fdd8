"""The fpca-bids command."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fpca_bids.cli.messages import escape_unprintable, exit_status, print_faults
from fpca_bids.cli.parser import parse_settings
from fpca_bids.config.faults import explain
from fpca_bids.config.settings import Settings


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    escape_unprintable()
    if argv is None:
        # As a program, skip Python's last search for garbage, which takes a third of a second.
        atexit.register(gc.freeze)
    try:
        with _interruptible():
            return _run(parse_settings(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("Interrupted. Finished results are kept; run the command again.", file=sys.stderr)
        return 1
    except Exception as error:
        if (fault := explain(error)) is None:
            raise
        print_faults([fault])
        return fault.exit_status


def _run(settings: Settings) -> int:
    """Do the work, print its outcome and faults, and return the exit status."""
    # Everything heavy is imported from here on, so that --help and usage errors are instant.
    from fpca_bids.app.command import run_command
    from fpca_bids.app.console import console_output

    with console_output(settings.verbose) as console:
        outcome = run_command(settings)
    console.conclude(outcome, settings)
    print_faults(outcome.faults)
    return exit_status(outcome.faults)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Tidy up on SIGTERM as on Ctrl-C: that is how Slurm and Docker ask a job to stop."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
