"""The step that writes a report."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from fpca_bids.analyses import specs
from fpca_bids.derivatives.destination import Destination


def import_reporting(destinations: Iterable[Destination]) -> None:
    """Import what the reports on these results need, which takes about as long as one report."""
    # A broken plotting library must not stop the analysis. The report's step will tell of it.
    with suppress(ImportError, OSError, ValueError):
        import_module("fpca_bids.app.report")
        for analysis, scope in {(each.analysis, each.scope) for each in destinations}:
            specs()[analysis].load("group.report" if scope == "group" else "report")


def build_report(
    output_dir: Path, subject: str | None, meshes: Sequence[Path], selected: Sequence[Path]
) -> None:
    """Write a subject's report, or the group's for None."""
    # Imported here, so that a run without reports loads no plotting library.
    from fpca_bids.app.report import write_report

    write_report(output_dir, subject, meshes, selected)
