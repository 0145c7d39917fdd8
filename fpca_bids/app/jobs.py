"""Running jobs, each of which writes one set of results, and keeping the command's tally."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fpca_bids.app.outcome import Outcome
from fpca_bids.app.report_step import build_report, import_reporting
from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import read_record
from fpca_bids.derivatives.writer import record_failure
from fpca_bids.engine.execution import Goal, execute, write_graph
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.reporting.naming import report_path

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One set of results to write, with the step that writes it or the reasons why none can."""

    destination: Destination
    goal: Goal | None = None
    faults: tuple[Fault, ...] = ()
    """Why there is no goal."""


def plan_job(destination: Destination, graph: Graph, add: Callable[[], Result]) -> Job:
    """Make a job by calling `add`, which adds steps to `graph`. A fault fails this job alone."""
    try:
        return Job(destination, Goal(graph, add()))
    except Fault as fault:
        return Job(destination, faults=(fault,))


class Runner:
    """Runs one command's jobs and reports in its work folder."""

    def __init__(self, settings: Settings, work_dir: Path, outcome: Outcome) -> None:
        self.settings = settings
        self.outcome = outcome
        self._work_dir = work_dir
        self._drawn: dict[str, Graph] = {}

    def run(self, jobs: Sequence[Job], label: str, bytes_each: int = 0) -> None:
        """Run jobs side by side, each within `bytes_each` of memory, and note how each ended."""
        goals = [job.goal for job in jobs if job.goal]
        self._draw(jobs)
        reported = [job.destination for job in jobs]
        preload = None if self.settings.no_report else partial(import_reporting, reported)
        stops = iter(execute(goals, label, self.settings, self._work_dir, bytes_each, preload))
        for job in jobs:
            stop = next(stops) if job.goal else None
            if faults := ((stop,) if stop else job.faults):
                self._failed(job.destination, faults)
            else:
                self._succeeded(job.destination)

    def report(self, subjects: Iterable[str | None], selected: Sequence[Path] = ()) -> None:
        """Write each subject's report. None stands for the group of the `selected` records."""
        paths = {subject: report_path(self.settings.output_dir, subject) for subject in subjects}
        if self.settings.no_report:
            # A report of earlier results would pass for a report of these.
            for path in paths.values():
                path.unlink(missing_ok=True)
            return
        goals = [self._report_goal(subject, selected) for subject, path in paths.items()]
        stops = execute(goals, "Writing reports", self.settings, self._work_dir)
        for path, stop in zip(paths.values(), stops, strict=True):
            if stop:
                self.outcome.faults.add(stop.about(path))
            else:
                self.outcome.reports.append(path)

    def _report_goal(self, subject: str | None, selected: Sequence[Path]) -> Goal:
        """The step that writes a subject's report, or the group's for None."""
        output_dir, meshes = self.settings.output_dir, self.settings.mesh
        graph = Graph(f"{report_path(output_dir, subject).stem}_report")
        arguments = {"subject": subject, "meshes": meshes, "selected": selected}
        return Goal(graph, graph.add(build_report, output_dir=output_dir, **arguments))

    def _draw(self, jobs: Sequence[Job]) -> None:
        """With --write-graph, save the first graph of each kind."""
        for job in jobs if self.settings.write_graph else ():
            kind = f"{job.destination.scope} {job.destination.analysis}"
            if job.goal and kind not in self._drawn:
                if job.goal.graph not in self._drawn.values():
                    write_graph(job.goal.graph, self.settings.output_dir)
                self._drawn[kind] = job.goal.graph

    def _failed(self, destination: Destination, faults: Sequence[Fault]) -> None:
        """Keep the faults for the console and, in the record, for the report."""
        for fault in faults:
            self.outcome.faults.add(destination.blame(fault))
        # On a full disk the console alone can tell.
        with suppress(OSError):
            record_failure(destination, faults)

    def _succeeded(self, destination: Destination) -> None:
        """Gather a written result's warnings, and the faults of any parts that it lacks."""
        record = read_record(destination.record_path)
        self.outcome.written += 1
        for fault in record.problems:
            self.outcome.faults.add(fault)
        for note in record.notes:
            self.outcome.warnings.setdefault(note, []).append(record.name)
