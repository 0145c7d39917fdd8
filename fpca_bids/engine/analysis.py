"""What an analysis gives the command to run: `ANALYSIS` in `graph.py`, `GROUP` in `group/graph.py`.

Wherever these functions take settings, they get the analysis's own subclass of `Settings`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from fpca_bids.config.faults import Problems
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.inputs.run import Run

Own = TypeVar("Own", bound=Settings)


@dataclass(frozen=True)
class Analysis(Generic[Own]):
    """The participant level. Each `add_` function adds steps, and returns the one that writes."""

    check_run: Callable[[Run, Own, Problems], None]
    """Gathers the faults that names, sidecars, tables and headers reveal, before any work."""
    add_run: Callable[[Graph, Run, Own, Destination], Result]
    add_subject: Callable[[Graph, Sequence[Record], Destination], Result] | None = None
    """Combines the saved results of two or more runs of a person."""
    check_settings: Callable[[Own], None] | None = None
    select_runs: Callable[[Sequence[Run], Own], Sequence[Run]] | None = None
    """For an analysis that concerns only some of the runs."""
    prefers_surface: bool = False
    """Whether to take the surface version of a run that also exists as a volume."""
    masks_later: bool = False
    """Whether a run without a mask file stays unmasked until the group level."""


@dataclass(frozen=True)
class GroupTask:
    """One set of group results. An analysis may have several, such as one per task."""

    entities: Mapping[str, str]
    sources: tuple[Path, ...]
    add: Callable[[Graph, Destination], Result]
    """Adds the steps and returns the one that writes. A fault stops this task alone."""
    suffix: str = "bold"
    notes: tuple[str, ...] = ()
    fed_by: str | None = None
    """The participant analysis behind it, if that is not its own."""


@dataclass(frozen=True)
class GroupAnalysis(Generic[Own]):
    """The group level."""

    tasks: Callable[[Sequence[Record], Own], Iterable[GroupTask]]
    """Is given the complete participant results of every analysis, for the selected subjects."""
    shortfall: Callable[[Sequence[Record], Own], str | None] | None = None
    """Says what its own participant results lack, if they cannot be taken further."""
