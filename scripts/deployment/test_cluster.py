"""The files of workflows/slurm on a real Slurm of one node, which listens on loopback only."""

import ipaddress
import re
import socket
import subprocess
from contextlib import ExitStack

import pytest

from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from scripts.deployment.commands import assert_same_numbers, new_folder, run, wait_for

_OPTIONS = ("--window", "0", "20", "--omp-nthreads", "1")
_CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
ReturnToService=2
SchedulerParameters=batch_sched_delay=0
# Four participants then need two arrays.
MaxArraySize=3
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(scope="module")
def cluster(scratch, plain, environment):
    """The environment of a login node."""
    folder, host = new_folder(scratch / "slurm"), socket.gethostname().partition(".")[0]
    # The daemons listen on the address of the machine's name.
    assert ipaddress.ip_address(socket.gethostbyname(host)).is_loopback
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(host=host, folder=folder))
    login = {**environment, "SLURM_CONF": str(folder / "slurm.conf")}
    login["PATH"] = f"{plain}:{login['PATH']}"
    with ExitStack() as stack:

        def start(*words):
            log = stack.enter_context((folder / f"{words[0]}.log").open("w"))
            daemon = subprocess.Popen(words, env=login, stdout=log, stderr=log)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)

        run("mungekey", "--create", f"--keyfile={folder}/munge.key", env=login)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.sock", *files)
        wait_for((folder / "munge.sock").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_for(lambda: run("sinfo", "--noheader", "--format=%t", env=login) == "idle\n", 60)
        yield login
        run("scancel", "--partition=debug", env=login)
        _wait_for_jobs(login)


@pytest.fixture(scope="module")
def study(scratch):
    return write_task_study(new_folder(scratch / "the study"), TaskStudy(n_subjects=4)).preprocessed


@pytest.fixture(scope="module")
def expected(scratch, study, cluster):
    folder = new_folder(scratch / "direct")
    for level in ("participant", "group"):
        run("fpca-bids", study, folder, level, *_OPTIONS, env=cluster)
    return folder


def _wait_for_jobs(cluster):
    wait_for(lambda: not run("squeue", "--noheader", env=cluster))


def _state(job, cluster):
    return run(
        "squeue", "--noheader", "--states=all", "--format=%T", "-j", job, env=cluster
    ).strip()


def test_resubmitting_redoes_only_the_killed_task(scratch, clone, study, expected, cluster):
    results = new_folder(scratch / "array results")

    def submit():
        sizes = ("--sbatch", "--cpus-per-task=1", "--sbatch", "--mem=2G")
        script = clone / "workflows/slurm/submit.sh"
        text = run(script, *sizes, study, results, *_OPTIONS, env=cluster, cwd=scratch)
        return dict(re.findall(r"^(\S+): job (\S+)$", text, re.MULTILINE))

    jobs = submit()
    assert list(jobs) == ["sub-01", "sub-02", "sub-03", "sub-04", "group"]
    # Once its first results are there, a task that is cut short looks most like a finished one.
    wait_for(lambda: any(results.glob("sub-03/func/*_provenance.json")))
    run("scancel", "--full", "--signal=KILL", jobs["sub-03"], env=cluster)
    _wait_for_jobs(cluster)
    assert _state(jobs["group"], cluster) == "CANCELLED"
    others = {path: path.stat().st_mtime_ns for path in results.glob("sub-0[124]/func/*")}

    jobs = submit()
    assert list(jobs) == ["sub-03", "group"]
    _wait_for_jobs(cluster)
    assert [_state(job, cluster) for job in jobs.values()] == ["COMPLETED"] * 2
    assert others == {path: path.stat().st_mtime_ns for path in others}
    assert_same_numbers(results, expected)


def test_nipypes_plugin_completes_a_run(scratch, clone, study, expected, cluster):
    def completed():
        return len(run("squeue", "--noheader", "--states=COMPLETED", env=cluster).splitlines())

    results, before = new_folder(scratch / "plugin"), completed()
    plugin = ("--use-plugin", clone / "workflows/slurm/plugin.yml", "--participant-label", "01")
    run("fpca-bids", study, results, "participant", *_OPTIONS, *plugin, env=cluster, cwd=scratch)
    print(f"{completed() - before} jobs,", end=" ")
    assert completed() > before
    assert (results / "sub-01.html").is_file()
    assert_same_numbers(results / "sub-01", expected / "sub-01")
