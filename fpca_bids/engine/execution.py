"""Running graphs in a work folder, and finding out what became of each."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from fpca_bids.config.faults import Fault
from fpca_bids.config.progress import report_progress
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.dataset import exclusive
from fpca_bids.derivatives.files import write_atomically
from fpca_bids.engine import isolated_nipype
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.engine.plugin import WorkersPlugin, silence_nipype
from fpca_bids.engine.plugin_file import read_plugin_file
from fpca_bids.engine.resources import share_cores
from fpca_bids.engine.step import RESULT, failure_in

logger = logging.getLogger(__name__)

_WORKFLOW = "fpca_bids"


@dataclass(frozen=True)
class Goal:
    """A graph's step that writes outputs. It is never cached, as they may have been removed."""

    graph: Graph
    result: Result


@contextmanager
def work_folder(settings: Settings) -> Iterator[Path]:
    """Provide --work-dir, or a temporary folder that is removed afterwards."""
    if settings.work_dir:
        settings.work_dir.mkdir(parents=True, exist_ok=True)
        yield settings.work_dir.resolve()
        return
    # A cluster's nodes share the output folder but not their temporary ones.
    parent = settings.output_dir if settings.use_plugin else None
    prefix = ".work-" if parent else "fpca-bids-"
    with tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True) as path:
        yield Path(path).resolve()


@contextmanager
def claimed(settings: Settings, name: str) -> Iterator[None]:
    """Wait until no other command works on this subject or group, in either of our folders."""
    with (
        exclusive(settings.output_dir, name),
        exclusive(settings.work_dir or settings.output_dir, name),
    ):
        yield


def execute(
    goals: Sequence[Goal],
    label: str,
    settings: Settings,
    work_dir: Path,
    bytes_each: int = 0,
    preload: Callable[[], None] | None = None,
) -> list[Fault | None]:
    """Run the goals' graphs side by side. Returns, for each goal, what stopped it.

    `preload` may be called meanwhile, to import what later graphs need.
    """
    if not goals:
        return []
    graphs = list(dict.fromkeys(goal.graph for goal in goals))
    n_workers, threads = share_cores(settings, len(graphs), bytes_each)
    workflow = _parent_workflow(work_dir)
    cache = bool(settings.work_dir)
    for graph in graphs:
        graph.use_threads(threads)
        if cache:
            graph.tie_to_code()
    workflow.add_nodes([graph.workflow for graph in graphs])
    for goal in goals:
        shutil.rmtree(_folder(work_dir, goal, goal.result.name), ignore_errors=True)
    tracker = _Tracker(label, graphs, keep_arrays=cache)
    stopped = "no reason was given"
    try:
        with isolated_nipype():
            if settings.use_plugin:
                stopped = _run_with_plugin_file(workflow, settings.use_plugin, tracker) or stopped
            else:
                workflow.run(
                    WorkersPlugin(n_workers, tracker.start, tracker.finish, cache, preload)
                )
    finally:
        tracker.close()
    return [_outcome(goal, settings, work_dir, stopped) for goal in goals]


def write_graph(graph: Graph, output_dir: Path) -> None:
    """Save a graph's steps for Graphviz, and as a picture where Graphviz is installed."""
    path = output_dir / "logs" / f"{graph.workflow.name}_graph.dot"
    path.parent.mkdir(parents=True, exist_ok=True)
    silence_nipype()
    picture = "svg" if shutil.which("dot") else "dot"
    graph.workflow.write_graph(str(path), graph2use="hierarchical", format=picture)
    logger.info("Workflow graph: %s", path.with_suffix(f".{picture}"))


def _parent_workflow(work_dir: Path) -> Workflow:
    """An empty Nipype workflow to hold the graphs, which leaves no reports or crash pickles."""
    silence_nipype()
    workflow = Workflow(_WORKFLOW, base_dir=str(work_dir))
    workflow.config["execution"] = {
        "crashdump_dir": str(work_dir),
        "crashfile_format": "txt",
        "create_report": "false",
        "remove_unnecessary_outputs": "false",
        "check_version": "false",
        "job_finished_timeout": "60",
        "poll_sleep_duration": "0.5",
    }
    return workflow


def _run_with_plugin_file(workflow: Workflow, path: Path, tracker: "_Tracker") -> str | None:
    """Run with the user's Nipype plugin. Returns the last line of what it raised, if it did."""
    plugin, arguments = read_plugin_file(path)

    def notify(node: Any, status: str) -> None:
        if status == "start":
            tracker.start(node)
        else:
            tracker.finish([node], whole=False)

    try:
        workflow.run(plugin, {**arguments, "status_callback": notify})
    except Exception as error:
        # A failed node's fault is in its folder. This text explains the rest.
        return (str(error).strip().splitlines() or [type(error).__name__])[-1]
    return None


class _Tracker:
    """Shows how far the nodes have come, and frees the disk behind them."""

    def __init__(self, label: str, graphs: Sequence[Graph], keep_arrays: bool) -> None:
        self._label = label
        self._total = sum(len(graph.workflow.list_node_names()) for graph in graphs)
        self._started: set[str] = set()
        self._keep_arrays = keep_arrays
        report_progress(label, 0, self._total)

    def start(self, node: Any) -> None:
        """Count a node that is starting."""
        logger.debug(node.fullname.removeprefix(f"{_WORKFLOW}.").replace(".", ": "))
        report_progress(self._label, min(len(self._started), self._total - 1), self._total)
        self._started.add(node.fullname)

    def finish(self, nodes: Any, whole: bool = True) -> None:
        """Count finished nodes. Once a `whole` run is done, its arrays may be deleted."""
        self._started.update(node.fullname for node in nodes)
        if whole and not self._keep_arrays:
            for node in nodes:
                for array in Path(node.output_dir()).glob("*.npy"):
                    array.unlink()

    def close(self) -> None:
        """End the progress display."""
        report_progress(self._label, self._total, self._total)


def _folder(work_dir: Path, goal: Goal, step: str) -> Path:
    """The work folder of one step of a goal's graph."""
    return work_dir / _WORKFLOW / goal.graph.workflow.name / step


def _outcome(goal: Goal, settings: Settings, work_dir: Path, stopped: str) -> Fault | None:
    """The fault that stopped a goal, or None if it was reached."""
    last = _folder(work_dir, goal, goal.result.name)
    if (last / RESULT).is_file() and not failure_in(last):
        return None
    # A fault in this goal's own steps explains it best. A killed worker stops the others too.
    for step in (*goal.result.lineage, *goal.graph.workflow.list_node_names()):
        failure = failure_in(_folder(work_dir, goal, step))
        if isinstance(failure, Fault):
            return failure
        if failure:
            return _crash(failure, f"{goal.graph.workflow.name}_{step}", settings.output_dir)
    return Fault(
        f"The step {goal.result.name} was never reached ({stopped}).",
        "Check that the work folder's disk has room, and the logs of any --use-plugin jobs.",
    )


def _crash(trace: str, name: str, output_dir: Path) -> Fault:
    """Save a bug's traceback in `logs/`, and make a fault that points to it."""
    path = output_dir / "logs" / f"{name}_crash.txt"
    with suppress(OSError):
        write_atomically(path, trace)
    return Fault(
        f"fpca-bids failed unexpectedly: {trace.strip().splitlines()[-1]}",
        f"This is a bug. Please report it with {path}.",
    )
