"""The console: one progress display, then each warning once, the findings and the report's path."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from fpca_bids.app.outcome import Outcome
from fpca_bids.config.settings import Settings
from fpca_bids.reporting.methods_text import merged_warnings

_NAMES_SHOWN = 3
_QUIET_SECONDS = 300


class Display(logging.Handler):
    """Shows progress as a bar on a terminal, and in a file as a line every five minutes.

    With `name_stages`, as in a notebook, each stage that starts gets a line too.
    """

    def __init__(self, verbose: bool, name_stages: bool = False) -> None:
        super().__init__()
        self._verbose = verbose
        self._name_stages = name_stages
        # Users' text stays text, and paths stay on one line for copying.
        self._console = Console(
            markup=False, emoji=False, highlight=False, soft_wrap=True, force_jupyter=False
        )
        self._warned: set[str] = set()
        self._findings: dict[str, Sequence[str]] = {}
        self._last_line = time.monotonic()
        self._stage = ""
        # No refresh thread: workers are forked from this process.
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("Reading the study", total=None)

    def showing(self) -> AbstractContextManager[object]:
        """Keep the bar on a terminal while the block runs."""
        return self._bar if self._console.is_terminal else nullcontext()

    def emit(self, record: logging.LogRecord) -> None:
        """Show a log record as progress, a warning or a plain line. Findings wait for the end."""
        text = record.getMessage()
        if progress := getattr(record, "progress", None):
            self._advance(text, *progress)
        elif about := getattr(record, "findings_of", None):
            self._findings[about] = text.splitlines()
        elif record.levelno >= logging.WARNING:
            if text not in self._warned:
                self._warned.add(text)
                self._console.print(f"Warning: {text}", style="yellow")
        elif record.levelno >= logging.INFO or self._verbose:
            self._console.print(text)

    def conclude(self, outcome: Outcome, settings: Settings) -> None:
        """Print the results' warnings, the first report's findings, and where the outputs are."""
        for warning, names in merged_warnings(outcome.warnings):
            named = ", ".join(names[:_NAMES_SHOWN])
            if len(names) > _NAMES_SHOWN:
                named = f"{len(names)} results, such as {names[0]}"
            self._console.print(f"Warning: {named}: {warning}", style="yellow")
        if not outcome.reports:
            if outcome.written:
                self._console.print(f"Results: {settings.output_dir}")
            return
        first, *others = outcome.reports
        if findings := self._findings.get(first.stem):
            self._console.print(f"Found for {first.stem}:", style="bold")
            self._console.print("\n".join(f"  {line}" for line in findings))
        self._console.print(
            f"Reports: {first} and {len(others)} more" if others else f"Report: {first}"
        )

    def _advance(self, label: str, done: int, total: int) -> None:
        """Let the one display show the task that moved last."""
        if self._console.is_terminal:
            # Rich stops the clock of a task that reaches its total, and more tasks may follow.
            share = min(done / (total or 1), 0.999)
            self._bar.update(self._task, description=label, completed=share, total=1, refresh=True)
        elif self._name_stages and done == 0 and label != self._stage:
            self._stage = label
            self._console.print(f"{label}...")
        elif done < total and time.monotonic() - self._last_line > _QUIET_SECONDS:
            self._last_line = time.monotonic()
            self._console.print(f"{label}: {done / total:.0%}")


@contextmanager
def console_output(verbose: bool) -> Iterator[Display]:
    """Show the package's log and progress on the console while the block runs."""
    logger, display = logging.getLogger("fpca_bids"), Display(verbose)
    logger.setLevel(logging.DEBUG)
    logger.addHandler(display)
    # Without a home folder it warns, then uses a temporary one, which is all that we need.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        with display.showing():
            yield display
    finally:
        logger.removeHandler(display)
