"""Our Nipype execution plugin: a worker takes one run's nodes from start to end.

Nipype's MultiProc polls between nodes, and waits for ever when a worker is killed. This one
sleeps on its workers' pipes, so it does neither.
"""

import gc
import logging
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import networkx as nx
from nipype.pipeline.plugins.base import PluginBase

from fpca_bids.config.faults import Fault, explain
from fpca_bids.engine.handover import Held
from fpca_bids.engine.step import RESULT, failure_in, record_failure_in

# A fork inherits the imports, which take longer than most steps. macOS cannot fork safely.
_FORKS = sys.platform == "linux"


@dataclass
class _Worker:
    """A worker process, and the pipe to it."""

    process: Any
    pipe: Connection
    unit: Any = None
    """The connected nodes that it is working through."""
    node: Any = None


class WorkersPlugin(PluginBase):
    """Runs a graph's connected parts in parallel. A failed node leaves its fault in its folder.

    `on_start` is called with each node, and `on_finish` with the nodes of each finished part.
    `cache` says whether a later command may reuse the nodes' results. `preload` is called while
    the first nodes run, to import what later workers will then inherit.
    """

    def __init__(
        self,
        n_workers: int,
        on_start: Callable[[Any], None],
        on_finish: Callable[[Any], None],
        cache: bool,
        preload: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(plugin_args={})
        self._n_workers = n_workers
        self._on_start = on_start
        self._on_finish = on_finish
        self._cache = cache
        self._preload = preload

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Hand out the connected parts of the graph until all are done."""
        units = [nx.DiGraph(graph.subgraph(part)) for part in nx.weakly_connected_components(graph)]
        waiting = deque(sorted(units, key=lambda unit: min(node.fullname for node in unit)))
        workers: list[_Worker] = []
        try:
            self._assign(waiting, workers)
            if self._preload and _FORKS:
                self._preload()
            while waiting or any(worker.unit for worker in workers):
                self._assign(waiting, workers)
                ready = wait([worker.pipe for worker in workers if worker.unit])
                for worker in [worker for worker in workers if worker.pipe in ready]:
                    self._listen(worker, workers)
        finally:
            for worker in workers:
                worker.process.kill()
                worker.process.join()
                worker.pipe.close()

    def _assign(self, waiting: deque[Any], workers: list[_Worker]) -> None:
        """Give waiting parts to idle workers, starting new ones up to the limit."""
        while waiting:
            worker = next((worker for worker in workers if not worker.unit), None)
            if worker is None and len(workers) == self._n_workers:
                return
            if worker is None:
                workers.append(worker := _start_worker(self._cache))
            worker.unit = waiting.popleft()
            worker.node = next(nx.topological_sort(worker.unit))
            try:
                worker.pipe.send(worker.unit)
            except OSError:
                # It died while idle, so its successor takes the work.
                waiting.appendleft(worker.unit)
                workers.remove(worker)

    def _listen(self, worker: _Worker, workers: list[_Worker]) -> None:
        """Act on what a worker sends: a log record, a node's start, or the end of its part."""
        try:
            message = worker.pipe.recv()
        except (EOFError, OSError):
            workers.remove(worker)
            worker.process.join()
            fault = _killed(worker.node.name, worker.process.exitcode)
            record_failure_in(Path(worker.node.output_dir()), fault)
            message = None
        if isinstance(message, logging.LogRecord):
            logging.getLogger(message.name).handle(message)
        elif message is None:
            self._on_finish(worker.unit)
            worker.unit = None
        else:
            worker.node = next(node for node in worker.unit if node.name == message)
            self._on_start(worker.node)


def _killed(step: str, exit_code: int) -> Fault:
    """The fault for a worker that died during this step."""
    how = f"signal {-exit_code}" if exit_code < 0 else f"exit status {exit_code}"
    return Fault(
        f"The worker was killed ({how}) during the step {step}, most likely for lack of memory.",
        "Allow the job more memory, or pass --mem so that fewer runs work at once.",
    )


def _start_worker(cache: bool) -> _Worker:
    """Start a worker process."""
    context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, cache), daemon=True)
    with _signals_held():
        process.start()
    theirs.close()
    return _Worker(process, ours)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Delay interrupts, since Python drops one that it raises inside a callback of fork."""
    in_main = threading.current_thread() is threading.main_thread()
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    previous = {n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for caught in held:
            signal.raise_signal(caught)


def _serve(pipe: Connection, cache: bool) -> None:
    """Run the parts that arrive. Sends each node's name as it starts, and None after each part."""
    # Collecting among the inherited objects would copy the pages that we share with the parent.
    gc.freeze()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logger = logging.getLogger("fpca_bids")
    forward: Any = SimpleNamespace(put_nowait=pipe.send)
    logger.handlers, logger.propagate = [QueueHandler(forward)], False
    logger.setLevel(logging.DEBUG)
    silence_nipype()
    while True:
        _run_part(pipe.recv(), pipe, cache)
        pipe.send(None)


def _run_part(unit: Any, pipe: Connection, cache: bool) -> None:
    """Run connected nodes in order, skipping those that follow a failure."""
    held: Held = {}
    pending = set(unit)
    for node in nx.topological_sort(unit):
        if node in pending:
            pipe.send(node.name)
            pending.remove(node)
            if not _run_node(node, None if cache else held):
                pending -= nx.descendants(unit, node)
        needed = {source.name for later in pending for source in unit.predecessors(later)}
        for path in [path for path in held if path.parent.name not in needed]:
            del held[path]


def _run_node(node: Any, held: Held | None) -> bool:
    """Run a node and say whether it succeeded. A failure is left in its folder.

    Without `held`, Nipype caches the result for a later command.
    """
    folder = Path(node.output_dir())
    try:
        # A kill may have come just as the node finished, so that Nipype thinks it cached.
        if folder.exists() and (held is not None or failure_in(folder)):
            shutil.rmtree(folder)
        if held is None:
            node.run()
        else:
            _run_uncached(node, folder, held)
    except Exception as error:
        if not failure_in(folder):
            record_failure_in(folder, explain(error) or traceback.format_exc())
        return False
    return True


def _run_uncached(node: Any, folder: Path, held: Held) -> None:
    """Run a node without the hashes and pickles by which Nipype would recognise it later.

    They take longer than most steps do on a region table.
    """
    upstream = {port: Path(file).with_name(RESULT) for port, (file, _) in node.input_source.items()}
    folder.mkdir(parents=True)
    os.chdir(folder)
    node.interface.call(folder, upstream, held)


def _exit_with_parent() -> None:
    """End this worker when the command has died, so that none is left behind."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def silence_nipype() -> None:
    """Turn off Nipype's log, which repeats with tracebacks what we report in plain words."""
    for name in ("nipype.workflow", "nipype.interface", "nipype.utils"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
