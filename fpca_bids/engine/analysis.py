"""What an analysis provides. Its modules are found by its name, and imported on demand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from fpca_bids.config.faults import Problems
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.inputs.run import Run


@dataclass(frozen=True)
class ParticipantAnalysis:
    """`ANALYSIS` in `workflows/<name>.py`. Each `add_` function returns the step that writes."""

    check_run: Callable[[Run, Settings, Problems], None]
    """Gathers what names, sidecars, tables and headers reveal. Such a run is not started."""
    add_run: Callable[[Graph, Run, Settings, Destination], Result]
    add_subject: Callable[[Graph, Sequence[Record], Destination], Result] | None = None
    """Combines the saved results of two or more repeats of a person."""
    check_settings: Callable[[Settings], None] | None = None
    select_runs: Callable[[Sequence[Run], Settings], Sequence[Run]] | None = None
    """For an analysis that concerns only some of the runs."""
    prefers_surface: bool = False


@dataclass(frozen=True)
class GroupTask:
    """One set of group results. `group_tasks` in `workflows/<name>_group.py` yields them."""

    entities: Mapping[str, str]
    sources: tuple[Path, ...]
    add: Callable[[Graph, Destination], Result]
    """Adds the steps and returns the one that writes. A fault stops this task alone."""
    suffix: str = "bold"
    notes: tuple[str, ...] = ()
    fed_by: str | None = None
    """The participant analysis behind it, if that is not its own."""


def participant_analysis(name: str) -> ParticipantAnalysis:
    return import_module(f"fpca_bids.analyses.{name}.graph").ANALYSIS


def group_tasks(name: str, records: Sequence[Record], settings: Settings) -> Iterable[GroupTask]:
    """`records` are the complete results of every analysis for the selected subjects."""
    return import_module(f"fpca_bids.analyses.{name}.group.graph").group_tasks(records, settings)
