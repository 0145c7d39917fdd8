"""The cores and memory that this job may use, and how to share them."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from fpca_bids.config.options import memory_bytes
from fpca_bids.config.settings import Settings
from fpca_bids.formats.images import read_header
from fpca_bids.inputs.run import Run

_BASE_BYTES = 400 * 2**20
_COPIES = 3
# Matrices of volumes by volumes: smoothers, covariances and filters.
_SQUARES = 6
# A brain fills about this much of the box around it.
_MASKED_SHARE = 0.35


def allowed_cores(system: Path = Path("/")) -> int:
    """The cores allowed: the least of the CPU affinity, the cgroup's quota and Slurm's share."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits: list[float] = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _environment("SLURM_CPUS_PER_TASK")
    for folder in _cgroups(system, "cpu"):
        words = _words(folder / "cpu.max") or [
            *_words(folder / "cpu.cfs_quota_us"),
            *_words(folder / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and words[0].isdigit():
            limits.append(int(words[0]) / int(words[1]))
    return max(1, math.floor(min(limits)))


def allowed_memory(system: Path = Path("/")) -> int:
    """Bytes: the least of the machine's memory, the cgroup's limit and Slurm's allocation."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [mb * 2**20 for mb in _environment("SLURM_MEM_PER_NODE")]
    limits += [mb * 2**20 * allowed_cores(system) for mb in _environment("SLURM_MEM_PER_CPU")]
    for folder in _cgroups(system, "memory"):
        words = _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdigit()]
    return min(limits)


def memory_budget(settings: Settings) -> int:
    """The bytes to stay within: --mem, or else what the job is allowed."""
    return memory_bytes(settings.mem) if settings.mem else allowed_memory()


def estimate_memory(run: Run) -> int:
    """Bytes that a worker needs at its peak, from the header alone."""
    is_table = run.regions and not run.atlas
    points = len(run.regions) if is_table else read_header(run.images).geometry.n_points
    masked = points * (_MASKED_SHARE if run.form == "volume" else 1)
    n_volumes = len(run.timing.times)
    return int(_BASE_BYTES + _COPIES * 4 * masked * n_volumes + _SQUARES * 8 * n_volumes**2)


def share_cores(settings: Settings, n_graphs: int, bytes_each: int) -> tuple[int, int]:
    """How many workers to start, and the threads of each. Their product fits the cores."""
    cores = settings.nprocs or allowed_cores()
    threads = min(settings.omp_nthreads or 1, cores)
    fitting = memory_budget(settings) // max(bytes_each, _BASE_BYTES)
    workers = max(1, min(cores // threads, n_graphs, fitting))
    return workers, threads if settings.omp_nthreads else cores // workers


def _environment(name: str) -> list[int]:
    """An environment variable's number as a list of one, or an empty list if it sets no limit."""
    # Slurm writes 0 for no limit.
    text = os.environ.get(name, "")
    return [int(text)] if text.isdigit() and int(text) else []


def _cgroups(system: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and its ancestors, any of which may set the limit."""
    for entry in _words(system / "proc/self/cgroup"):
        _, controllers, group = [*entry.split(":", 2), "", ""][:3]
        if controllers == "" or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for level in (relative, *relative.parents):
                yield system / "sys/fs/cgroup" / controllers / level


def _words(path: Path) -> list[str]:
    """The words of a system file, or none if it cannot be read."""
    try:
        return path.read_text().split()
    except OSError:
        return []
