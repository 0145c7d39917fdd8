"""The fpca-bids command."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fpca_bids.cli.messages import escape_unprintable, exit_status, print_faults
from fpca_bids.cli.parser import parse_settings
from fpca_bids.config.faults import explain
from fpca_bids.config.settings import Settings

if TYPE_CHECKING:
    from fpca_bids.app.jobs import Outcome


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    escape_unprintable()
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
    from fpca_bids.cli.console import console_output, print_outcome

    with console_output(settings.verbose):
        outcome = _dispatch(settings)
    print_outcome(outcome, settings)
    print_faults(outcome.faults)
    return exit_status(outcome.faults)


def _dispatch(settings: Settings) -> "Outcome":
    """Rebuild the reports, or run the group or the participant level."""
    from fpca_bids.derivatives.dataset import check_output_folder
    from fpca_bids.engine.plugin_file import read_plugin_file

    check_output_folder(settings.output_dir, settings.bids_dir)
    if settings.use_plugin:
        read_plugin_file(settings.use_plugin)
    if settings.reports_only:
        from fpca_bids.app.saved import rebuild_reports

        return rebuild_reports(settings)
    if settings.level == "group":
        from fpca_bids.app.group import run_group_level

        return run_group_level(settings)
    from fpca_bids.app.participant import run_participant_level

    return run_participant_level(settings)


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
