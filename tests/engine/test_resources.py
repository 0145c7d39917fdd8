from pathlib import Path

import pytest

from fpca_bids.config.settings import Settings
from fpca_bids.engine.resources import allowed_cores, allowed_memory, share_cores

GB = 2**30


@pytest.fixture(autouse=True)
def large_machine(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_an_ancestors_cgroup_limit_counts(tmp_path):
    files = {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/cpu.max": "350000 100000\n",
        "sys/fs/cgroup/job/memory.max": f"{GB}\n",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
    }
    assert (allowed_cores(lay_out(tmp_path, files)), allowed_memory(tmp_path)) == (3, GB)


def test_first_generation_cgroups(tmp_path):
    files = {
        "proc/self/cgroup": "4:cpu,cpuacct:/docker/a\n3:memory:/docker/a\n",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "200000",
        "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": str(GB),
    }
    assert (allowed_cores(lay_out(tmp_path, files)), allowed_memory(tmp_path)) == (2, GB)


def test_slurms_allocation(tmp_path, monkeypatch):
    assert allowed_cores(tmp_path) == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "256")
    assert (allowed_cores(tmp_path), allowed_memory(tmp_path)) == (4, GB)


@pytest.mark.parametrize(
    ("options", "n_runs", "shared"),
    [
        ({"mem": "64G"}, 20, (8, 1)),
        ({"mem": "64G"}, 3, (3, 2)),
        ({"mem": "4G"}, 20, (2, 4)),
        ({"mem": "1G"}, 20, (1, 8)),
        ({"mem": "64G", "omp_nthreads": 3}, 20, (2, 3)),
        ({"mem": "64G", "omp_nthreads": 32}, 20, (1, 8)),
    ],
)
def test_workers_times_threads_fit_the_cores_and_memory(options, n_runs, shared):
    settings = Settings(Path(), Path(), "participant", nprocs=8, **options)
    assert share_cores(settings, n_runs, 2 * GB) == shared
