"""The demo, and its results as a BIDS data set."""

import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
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
    (folder / "console.txt").write_text(out.getvalue())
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


def test_the_console_is_short_and_names_the_findings(folder):
    lines = (folder / "console.txt").read_text().splitlines()
    assert len(lines) <= 40
    assert lines.count("Found for group:") == 2


def test_the_drug_is_found_in_regions_with_binding(folder):
    (path,) = (folder / "pet-results" / "group").glob("*contrast-pairedFpca_stat-pfwe*.tsv")
    p = pd.read_csv(path, sep="\t", index_col="region").min(axis=1)
    assert p.filter(like="Putamen").max() <= 0.05 < p.filter(like="Cerebellum").min()


def test_the_readme_names_files_that_exist(folder):
    text = (folder / "results" / "README.md").read_text()
    patterns = re.findall(r"^\| `(.+?)` \|", text, re.M)
    assert len(patterns) > 5
    assert [name for name in patterns if not any((folder / "results").glob(name))] == []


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
    (results / "README.md").write_text(own := (results / "README.md").read_text() + "My notes")
    fpca_bids(source, results, "participant", *smoothed)
    assert (results / "README.md").read_text() == own
    assert validator_errors(results) == []
    sidecar = next(results.rglob("*MNI*desc-smoothed_bold.json"))
    sidecar.write_text("{}")
    assert validator_errors(results)
