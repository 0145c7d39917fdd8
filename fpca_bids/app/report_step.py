"""The step that writes a report."""

from collections.abc import Sequence
from pathlib import Path


def build_report(
    output_dir: Path, subject: str | None, meshes: Sequence[Path], selected: Sequence[Path]
) -> None:
    """Write a subject's report, or the group's for None."""
    # Imported here, so that a run without reports loads no plotting library.
    from fpca_bids.app.report import write_report

    write_report(output_dir, subject, meshes, selected)
