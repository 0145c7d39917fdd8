"""Reruns, shared folders, kills and full disks."""

import errno
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fpca_bids.analyses.functional import steps
from fpca_bids.derivatives import writer
from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, image, only, table

QUICK = ("--no-report", "--mask", "brain")
forks = pytest.mark.skipif(sys.platform != "linux", reason="only forked workers inherit a mock")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    design = TaskStudy(n_subjects=2, n_runs=2, n_volumes=50, voxel_size=14)
    return write_task_study(tmp_path_factory.mktemp("study"), design)


def run(study, output, *options, status=0):
    return fpca_bids(study.preprocessed, output, "participant", *QUICK, *options, status=status)


def start(study, output, *options, **popen):
    words = [sys.executable, "-m", "fpca_bids", study.preprocessed, output, "participant"]
    return subprocess.Popen(list(map(str, [*words, *QUICK, *options])), **popen)


def contents(output):
    """Every file below the subjects' folders, but for the records, which hold the command."""
    paths = (path for path in output.glob("sub-*/**/*") if path.is_file())
    return {path.name: path.read_bytes() for path in paths if "provenance" not in path.name}


@pytest.fixture(scope="module")
def expected(study, tmp_path_factory):
    output = tmp_path_factory.mktemp("out")
    run(study, output, "--nprocs", 1)
    return contents(output)


def finish_times(work):
    results = work.glob("fpca_bids/sub-01*run-1*/*/result.pickle")
    return {path.parent.name: path.stat().st_mtime_ns for path in results}


def recomputed(work, before):
    return {step for step, stamp in finish_times(work).items() if before.get(step) != stamp}


@pytest.mark.parametrize("cores", [("--nprocs", 2), ("--nprocs", 2, "--omp-nthreads", 2)])
def test_results_do_not_depend_on_the_workers(study, expected, tmp_path, cores):
    run(study, tmp_path, *cores)
    assert contents(tmp_path) == expected


def test_a_rerun_recomputes_only_what_follows_a_change_and_leaves_nothing_stale(study, tmp_path):
    output, work = tmp_path / "out", tmp_path / "wörk dir"
    options = ("--participant-label", "01", "-w", work)
    run(study, output, *options, "--save-smoothed")
    before = finish_times(work)
    cleaning = {"apply_mask", "smooth_spatially", "filter_temporally", "standardize"}
    assert cleaning | {"fit_splines"} < set(before)
    run(study, output, *options, "--n-components", 3)
    changed = {"decompose_curves", "decompose_series", "compare_halves", "save_functional"}
    assert recomputed(work, before) == changed
    assert image(output, "*run-1*fpca_components.nii.gz").shape[3] == 3
    assert not list(output.rglob("*smoothed*"))

    before = finish_times(work)
    shutil.rmtree(output)
    run(study, output, *options, "--n-components", 3)
    assert recomputed(work, before) == {"save_functional"}
    assert len(table(output, "*run-1*fpca_metrics.tsv")) == 3


def test_a_changed_input_or_an_upgrade_renews_the_cache(study, tmp_path, monkeypatch):
    work = tmp_path / "work"
    options = ("--participant-label", "01", "-w", work, "--confounds", "motion")
    run(study, tmp_path / "out", *options)
    before = finish_times(work)
    only(study.preprocessed, "sub-01*run-1*mask.nii.gz").touch()
    run(study, tmp_path / "out", *options)
    assert recomputed(work, before) == set(before)
    before = finish_times(work)
    monkeypatch.setattr("fpca_bids.engine.graph._code_digest", lambda: "another release")
    run(study, tmp_path / "out", *options)
    assert recomputed(work, before) == set(before)


def test_the_saved_configuration_repeats_the_results(study, tmp_path):
    run(study, tmp_path / "a", "--window", -2, 14, "--confounds", "trans_*", "--n-basis", 9)
    config = tmp_path / "a" / "logs" / "sub-01_config.toml"
    fpca_bids(study.preprocessed, tmp_path / "b", "participant", "--config", config, "--no-report")
    assert contents(tmp_path / "b") == contents(tmp_path / "a")


@forks
def test_a_killed_worker_fails_its_run_by_name_and_the_others_go_on(
    study, expected, tmp_path, monkeypatch
):
    def fatal(*arguments):
        if "sub-01_task-visual_run-1" in str(Path.cwd()):
            os.kill(os.getpid(), signal.SIGKILL)
        return fit_scheme(*arguments)

    fit_scheme = steps.fit_scheme
    with monkeypatch.context() as patch:
        patch.setattr(steps, "fit_scheme", fatal)
        message = run(study, tmp_path / "out", "-w", tmp_path / "work", status=1).err
    for part in ("sub-01_task-visual_run-1", "fit_splines", "--mem"):
        assert part in message
    assert len(list(tmp_path.glob("out/*/func/*fpca_components.nii.gz"))) == 3
    run(study, tmp_path / "out", "-w", tmp_path / "work")
    assert contents(tmp_path / "out") == expected


@forks
def test_a_bug_leaves_its_traceback_in_the_logs(study, tmp_path, monkeypatch):
    monkeypatch.setattr(steps, "fit_scheme", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in run(study, tmp_path, status=1).err
    assert "Traceback" in only(tmp_path, "sub-01*run-1*crash.txt").read_text()


@forks
def test_a_full_disk_leaves_no_partial_result(study, expected, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writer.Writer, "arrays", full)
        assert "Free some space" in run(study, tmp_path, status=1).err
    assert contents(tmp_path) == {}
    run(study, tmp_path)
    assert contents(tmp_path) == expected


@pytest.mark.parametrize(
    ("moment", "how"),
    [
        ("work/fpca_bids/*/fit_splines", signal.SIGKILL),
        ("out/sub-*/func/.*.partial/*.nii.gz", signal.SIGKILL),
        ("out/sub-*/func/*.nii.gz", signal.SIGTERM),
    ],
)
def test_a_kill_leaves_only_whole_files_and_a_rerun_completes(
    study, expected, tmp_path, moment, how
):
    output, options = tmp_path / "out", ("-w", tmp_path / "work", "--nprocs", 1)
    process = start(study, output, *options, start_new_session=True, stderr=subprocess.PIPE)
    while process.poll() is None and not any(tmp_path.glob(moment)):
        time.sleep(0.002)
    os.killpg(process.pid, how)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    for path in output.glob("sub-*/func/[!.]*"):
        assert "provenance" in path.name or path.read_bytes() == expected[path.name]
    run(study, output, *options)
    assert contents(output) == expected


@forks
def test_a_kill_while_a_record_is_written_leaves_nothing_after_a_rerun(
    study, expected, tmp_path, monkeypatch
):
    rename = os.replace

    def die_at_a_record(source, target):
        if multiprocessing.parent_process() and str(target).endswith("_provenance.json"):
            os.kill(os.getpid(), signal.SIGKILL)
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", die_at_a_record)
        run(study, tmp_path, status=1)
    run(study, tmp_path)
    assert contents(tmp_path) == expected


def test_jobs_share_one_output_and_one_work_folder(study, expected, tmp_path):
    labels = ("01", "02", "01")
    shared = ("-w", tmp_path / "work", "--nprocs", 1, "--participant-label")
    jobs = [start(study, tmp_path / "out", *shared, label) for label in labels]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    assert contents(tmp_path / "out") == expected


def test_no_home_and_a_hostile_nipype_file_change_nothing(study, expected, tmp_path):
    (tmp_path / "nipype.cfg").write_text("[logging]\nlog_to_file = true\nbroken line\n")
    environment = {"HOME": "/dev/null/nobody", "PATH": os.defpath, "TMPDIR": str(tmp_path)}
    # Other BLAS kernels would round differently.
    environment |= {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS")}
    assert start(study, tmp_path / "out", env=environment, cwd=tmp_path).wait() == 0
    assert contents(tmp_path / "out") == expected
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nipype.cfg", "out"]


@forks
def test_a_run_opens_no_connection(study, tmp_path, monkeypatch):
    def refuse(*_, **__):
        (tmp_path / "attempted").touch()
        raise OSError("no network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    fpca_bids(study.preprocessed, tmp_path / "out", "participant", "--participant-label", "01")
    assert not (tmp_path / "attempted").exists()


def test_nipypes_own_plugins_give_the_same_results(study, expected, tmp_path):
    (tmp_path / "plugin.yml").write_text("plugin: Linear\n")
    run(study, tmp_path / "out", "--use-plugin", tmp_path / "plugin.yml", "--write-graph")
    assert contents(tmp_path / "out") == expected
    assert "fit_splines" in only(tmp_path / "out" / "logs", "*_graph.dot").read_text()
