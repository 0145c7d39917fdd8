"""Showing log records and progress on the console."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

from fpca_bids.config.settings import Settings

if TYPE_CHECKING:
    from fpca_bids.app.jobs import Outcome

_NAMES_SHOWN = 3
_REPORTS_SHOWN = 5


def _console() -> Console:
    """A console that prints text as it is."""
    # Users' text stays text, and paths stay on one line for copying.
    return Console(markup=False, emoji=False, highlight=False, soft_wrap=True)


class _Handler(logging.Handler):
    """Shows progress as bars on a terminal, and in a log file as a line at each quarter."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose = verbose
        self._console = _console()
        self._tasks: dict[str, TaskID] = {}
        self._quarters: dict[str, int] = {}
        # No refresh thread: workers are forked from this process.
        self.bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not self._console.is_terminal,
        )

    def emit(self, record: logging.LogRecord) -> None:
        """Show a log record as progress, a warning or a plain line."""
        if progress := getattr(record, "progress", None):
            show = self._move_bar if self._console.is_terminal else self._print_progress
            show(record.getMessage(), *progress)
        elif record.levelno >= logging.WARNING:
            self._console.print(f"Warning: {record.getMessage()}", style="yellow")
        elif record.levelno >= logging.INFO or self._verbose:
            self._console.print(record.getMessage())

    def _move_bar(self, label: str, done: int, total: int) -> None:
        """Advance a bar, creating it at first and removing it at the end."""
        if label not in self._tasks:
            self._tasks[label] = self.bars.add_task(label, total=total)
        self.bars.update(self._tasks[label], completed=done, total=total)
        if done >= total:
            self.bars.remove_task(self._tasks.pop(label))
        self.bars.refresh()

    def _print_progress(self, label: str, done: int, total: int) -> None:
        """Print a line whenever another quarter is done."""
        # Short tasks say only that they began.
        quarter = 4 * done // total if total >= 40 else 0
        if done >= total:
            self._quarters.pop(label, None)
        elif quarter > self._quarters.get(label, -1):
            self._quarters[label] = quarter
            self._console.print(f"{label}: {25 * quarter}%" if quarter else f"{label}...")


@contextmanager
def console_output(verbose: bool) -> Iterator[None]:
    """Show the package's log and progress on the console while the block runs."""
    logger, handler = logging.getLogger("fpca_bids"), _Handler(verbose)
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    # Without a home folder it warns, then uses a temporary one, which is all that we need.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        with handler.bars:
            yield
    finally:
        logger.removeHandler(handler)


def print_outcome(outcome: "Outcome", settings: Settings) -> None:
    """Print each warning once with the results that it concerns, then where the outputs are."""
    console = _console()
    for warning, concerned in outcome.warnings.items():
        names = list(dict.fromkeys(concerned))
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        console.print(
            f"Warning: {', '.join(names[:_NAMES_SHOWN])}{more}: {warning}", style="yellow"
        )
    if outcome.written:
        console.print(f"Results: {settings.output_dir}")
    if len(outcome.reports) > _REPORTS_SHOWN:
        console.print(f"Reports: {outcome.reports[0]} and {len(outcome.reports) - 1} more")
        return
    for path in outcome.reports:
        console.print(f"Report: {path}")
