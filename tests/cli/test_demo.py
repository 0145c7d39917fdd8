"""The demo, and its results as a BIDS data set."""

import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from fpca_bids.analyses import NAMES
from fpca_bids.cli import demo
from tests.commands import fpca_bids, table


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("the demo")
    with redirect_stdout(io.StringIO()) as out:
        assert demo.main([str(folder)]) == 0
    assert out.getvalue().rstrip().endswith(str(folder / "results" / "group.html"))
    return folder


def validator_errors(results):
    command = [Path(sys.executable).with_name("bids-validator-deno"), results, "--json"]
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
    finished = subprocess.run(command, capture_output=True, text=True, env=environment)
    issues = json.loads(finished.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]


def test_every_analysis_reaches_both_levels_and_small_offline_reports(folder):
    for level in ("sub-01", "group"):
        records = (folder / "results" / level).rglob("*_provenance.json")
        assert {json.loads(path.read_text())["Analysis"] for path in records} == set(NAMES)
        report = (folder / "results" / f"{level}.html").read_text()
        assert len(report.encode()) < 10_000_000
        assert not re.search(r'(src|href)="(https?:)?//', report)
        assert 'class="notice error"' not in report


def test_the_demo_tells_v1_from_mt_but_not_left_from_right(folder):
    counts = table(folder / "results" / "group", "*regional_counts.tsv").set_index("regions")
    assert counts.n_split[["L_V1+L_MT", "L_V1+R_V1"]].tolist() == [12, 0]


def test_every_file_has_a_sidecar(folder):
    kinds = (".gz", ".gii", ".tsv", ".npz")
    files = [path for path in (folder / "results").rglob("*") if path.suffix in kinds]
    assert len(files) > 500
    for path in files:
        sidecar = json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())
        assert sidecar["Description"]
        assert sidecar["Sources"]
        assert sidecar["FormatVersion"] == 2


def test_the_results_pass_the_bids_validator(folder):
    source, results = folder / "study" / "derivatives" / "preprocessed", folder / "results"
    smoothed = ("--participant-label", "02", "--save-smoothed", "--no-report")
    fpca_bids(source, results, "participant", *smoothed)
    assert validator_errors(results) == []
    sidecar = next(results.rglob("*MNI*desc-smoothed_bold.json"))
    sidecar.write_text("{}")
    assert validator_errors(results)
