"""Carrying out one command, and keeping its log."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fpca_bids.app.outcome import Outcome
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.dataset import check_output_folder
from fpca_bids.engine.plugin_file import read_plugin_file


def run_command(settings: Settings) -> Outcome:
    """Rebuild the reports, or run the group or the participant level."""
    check_output_folder(settings.output_dir, settings.bids_dir)
    if settings.use_plugin:
        read_plugin_file(settings.use_plugin)
    # Each is imported only when it is needed, since a user waits for imports too.
    if settings.reports_only:
        from fpca_bids.app.saved import rebuild_reports as work
    elif settings.level == "group":
        from fpca_bids.app.group import run_group_level as work
    else:
        from fpca_bids.app.participant import run_participant_level as work
    if settings.dry_run:
        return work(settings)
    with _logging_to(_log_path(settings)) as log:
        log.add(f"$ {settings.command}")
        outcome = work(settings)
        for warning, names in outcome.warnings.items():
            log.add(f"Warning: {', '.join(dict.fromkeys(names))}: {warning}")
        for fault in outcome.faults:
            log.add(f"Error: {fault}")
    return outcome


def _log_path(settings: Settings) -> Path:
    """The command's log. A cluster's jobs, which take a subject each, get one each."""
    alone = settings.level == "participant" and len(settings.participant_label) == 1
    name = f"sub-{settings.participant_label[0]}" if alone else settings.level
    return settings.output_dir / "logs" / f"{name.replace('/', '-')}.log"


class _Log(logging.Handler):
    """Appends to a file once its folder exists, so that a refused command creates nothing."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s\n"))
        self._path = path
        self._waiting: list[str] = []

    def add(self, text: str) -> None:
        """Write a line that the console does not show."""
        self.emit(logging.makeLogRecord({"msg": text}))

    def emit(self, record: logging.LogRecord) -> None:
        """Write a record, with any that had to wait."""
        if hasattr(record, "progress"):
            return
        self._waiting.append(self.format(record))
        # A full disk is reported by the step that meets it.
        with suppress(OSError), self._path.open("a", encoding="utf-8", errors="replace") as file:
            file.writelines(self._waiting)
            self._waiting.clear()


@contextmanager
def _logging_to(path: Path) -> Iterator[_Log]:
    """Copy the package's log to a file while the block runs."""
    package, log = logging.getLogger("fpca_bids"), _Log(path)
    package.addHandler(log)
    try:
        yield log
    finally:
        package.removeHandler(log)
