"""Where reports go."""

from pathlib import Path


def report_path(output_dir: Path, subject: str | None) -> Path:
    """A subject's report, or the group's for None."""
    return output_dir / ("group.html" if subject is None else f"sub-{subject}.html")
