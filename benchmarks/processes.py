"""Timing whole commands, and the memory of all their processes together. Linux only."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from benchmarks.harness import in_turns

FPCA_BIDS = (sys.executable, "-m", "fpca_bids")
Command = Sequence[object]


def wall_times(*commands: Command, repeats: int = 3) -> list[float]:
    return in_turns(*(partial(run, c) for c in commands), repeats=repeats, clock=time.perf_counter)


def run(command: Command) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)


def own_peak_megabytes() -> float:
    """Unlike `getrusage`, this does not inherit the peak of the process that started us."""
    return _kilobytes(os.getpid(), "status", "VmHWM:") * 1024 / 1e6


def peak_megabytes(command: Command) -> float:
    """The larger of the sampled sum over processes, shared pages once, and any one's exact peak."""
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    together = alone = 0
    while process.poll() is None:
        family = _family(process.pid)
        together = max(together, sum(_kilobytes(pid, "smaps_rollup", "Pss:") for pid in family))
        alone = max(alone, *(_kilobytes(pid, "status", "VmHWM:") for pid in family))
        time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return max(together, alone) * 1024 / 1e6


def _family(pid: int) -> list[int]:
    children = []
    with suppress(OSError):
        for task in os.scandir(f"/proc/{pid}/task"):
            children += Path(task, "children").read_text().split()
    return [pid, *(member for child in children for member in _family(int(child)))]


def _kilobytes(pid: int, file: str, key: str) -> int:
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/{file}").read_text().splitlines():
            if line.startswith(key):
                return int(line.split()[1])
    return 0
