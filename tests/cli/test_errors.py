"""Expected faults end with a short message and the right exit status."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, only

QUICK = ("--no-report", "--nprocs", 1)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    design = TaskStudy(n_runs=2, n_volumes=40, voxel_size=16)
    return write_task_study(tmp_path_factory.mktemp("study"), design)


@pytest.fixture
def source(original, tmp_path):
    return shutil.copytree(original.raw, tmp_path / "in") / "derivatives" / "preprocessed"


def failure(source, output, *options, status):
    message = fpca_bids(source, output, "participant", *QUICK, *options, status=status).err
    assert len(message.splitlines()) <= 8
    return message


def test_missing_folder(tmp_path):
    assert str(tmp_path / "absent") in failure(tmp_path / "absent", tmp_path / "out", status=66)
    assert not (tmp_path / "out").exists()


def test_unknown_subject_names_those_present(source, tmp_path):
    message = failure(source, tmp_path / "out", "--participant_label", "sub-07", status=66)
    assert "07" in message
    assert "01" in message


def test_no_repetition_time(original, source, tmp_path):
    for sidecar in source.rglob("*bold.json"):
        sidecar.write_text("{}")
        values = np.random.default_rng(0).normal(size=(*original.labels.shape, 40))
        original.head.save(values, sidecar.with_suffix(".nii.gz"))
    assert "RepetitionTime" in failure(source, tmp_path / "out", status=65)


def test_empty_mask(original, source, tmp_path):
    original.head.save(np.zeros_like(original.labels), tmp_path / "nothing.nii")
    message = failure(source, tmp_path / "out", "--mask", tmp_path / "nothing.nii", status=65)
    assert "nothing.nii" in message


def test_period_shorter_than_two_scans(source, tmp_path):
    message = failure(source, tmp_path / "out", "--period", 3, status=65)
    assert "shorter than two scans" in message
    assert message.count("desc-preproc_bold.nii.gz") == 2
    assert not (tmp_path / "out").exists()


def test_windows_without_events(source, tmp_path):
    for events in (tmp_path / "in").rglob("*events.tsv"):
        events.unlink()
    assert "--window needs events" in failure(source, tmp_path / "out", "--window", 0, 9, status=65)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--n-components", "0"], "at least 1"),
        (["--smoothing-fwhm", "nan"], "a number"),
        (["--smoothing-fwhm", "4", "4"], "one width or three"),
        (["--mem", "8"], "8G"),
        (["--basis", "wavelet"], "bspline, fourier"),
        (["--window", "9", "0"], "lower value first"),
        (["--window", "0", "9", "--period", "30"], "Choose one"),
        (["--smothing-fwhm", "4"], "Did you mean --smoothing-fwhm?"),
    ],
)
def test_usage(tmp_path, options, expected):
    assert expected in failure(tmp_path, tmp_path / "out", *options, status=2)


def test_the_input_is_never_the_output(source, tmp_path):
    before = (tmp_path / "in" / "dataset_description.json").read_text()
    assert "into the input" in failure(source, source, status=2)
    assert "another program" in failure(source, tmp_path / "in", status=2)
    assert (tmp_path / "in" / "dataset_description.json").read_text() == before


def test_all_problems_come_together_before_any_work(source, tmp_path):
    only(source, "*run-1*confounds*.tsv").write_text("trans_x\n0.1\n")
    only(tmp_path / "in", "*run-1*events.tsv").write_text("onset\tduration\n8000\t1\n64000\t1\n")
    only(source, "*run-2*bold.json").write_text("{")
    finished = fpca_bids(source, tmp_path / "out", "participant", "--dry-run", status=65)
    assert finished.err.count("Error:") == 3
    assert not (tmp_path / "out").exists()


def test_one_bad_run_does_not_stop_the_other(source, tmp_path):
    broken = only(source, "*run-1*bold.nii.gz")
    broken.write_bytes(broken.read_bytes()[:-2000])
    finished = fpca_bids(source, tmp_path / "out", "participant", status=65)
    assert str(broken) in finished.err
    assert "run-2" in only(tmp_path / "out", "*fpca_components.nii.gz").name
    report = (tmp_path / "out" / "sub-01.html").read_text()
    assert report.index(broken.name) < report.index("<table")


def test_a_failed_rerun_loses_nothing_and_says_so(source, tmp_path):
    fpca_bids(source, tmp_path / "out", "participant", *QUICK)
    scores = only(tmp_path / "out", "*run-1*fpca_components.nii.gz")
    before = scores.read_bytes()
    only(source, "*run-1*bold.json").write_text("{")
    fpca_bids(source, tmp_path / "out", "participant", status=65)
    assert scores.read_bytes() == before
    assert "earlier results are shown" in (tmp_path / "out" / "sub-01.html").read_text()


def test_results_of_a_later_release_are_refused(source, tmp_path):
    fpca_bids(source, tmp_path / "out", "participant", *QUICK)
    for record in (tmp_path / "out").rglob("*provenance.json"):
        record.write_text(json.dumps(json.loads(record.read_text()) | {"FormatVersion": 99}))
    finished = fpca_bids(source, tmp_path / "out", "participant", "--reports-only", status=65)
    assert "Upgrade fpca-bids" in finished.err


def test_dry_run_lists_companions_timing_and_memory(source, tmp_path):
    out = fpca_bids(source, tmp_path / "out", "participant", "--dry-run", "--dummy-scans", 3).out
    for expected in ("run-2_events.tsv", "confounds_timeseries", "TR 2 s", "40 (3 dummy", "GB"):
        assert expected in out
    assert not (tmp_path / "out").exists()


def test_a_console_that_is_not_utf8_gets_escapes(source, tmp_path):
    command = [sys.executable, "-m", "fpca_bids", source, tmp_path / "λ", "participant"]
    environment = os.environ | {"PYTHONIOENCODING": "latin-1"}
    finished = subprocess.run([*command, "--no-report"], capture_output=True, env=environment)
    assert finished.returncode == 0
    assert rb"\u03bb" in finished.stdout
