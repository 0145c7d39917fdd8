"""What a command has achieved, for the console and for `run`."""

from dataclasses import dataclass, field
from pathlib import Path

from fpca_bids.config.faults import Problems


@dataclass
class Outcome:
    """The results and reports that were written, and what went wrong."""

    written: int = 0
    """Sets of results: one per analysis and run, person or group."""
    reports: list[Path] = field(default_factory=list)
    faults: Problems = field(default_factory=Problems)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """Each warning, with the names of the results that it concerns."""
