"""Files that repeat what the code defines say what it defines today."""

import json
import re
import shlex
from dataclasses import replace

import pytest
import yaml
from boutiques import bosh

from fpca_bids import __version__
from fpca_bids.analyses import specs
from fpca_bids.cli.parser import parse_settings
from fpca_bids.engine.plugin_file import read_plugin_file
from scripts.generate import GENERATED, ROOT


@pytest.mark.parametrize("name", GENERATED)
def test_generated_file_is_current(name):
    assert (ROOT / name).read_text(encoding="utf-8") == GENERATED[name](), "Run `make generated`."


def test_boutiques_builds_the_command_that_was_meant():
    invocation = {
        "InputDataset": "/data/my study",
        "OutputLocation": "/out",
        "AnalysisLevel": "participant",
        "analysis": ["functional", "glm"],
        "window": [-2, 20.5],
        "n_components": 3,
        "contrast": ["faces=famous + novel"],
        "spline_lambda": "gcv",
        "no_slice_timing": True,
        "save_smoothed": True,
    }
    path = str(ROOT / "workflows/boutiques.json")
    command = bosh(["exec", "simulate", path, "-i", json.dumps(invocation)]).shell_command
    by_hand = (
        "'/data/my study' /out participant --analysis functional glm --window -2 20.5 "
        "--n-components 3 --contrast 'faces=famous + novel' --no-slice-timing --save-smoothed"
    )
    built, meant = parse_settings(shlex.split(command)[1:]), parse_settings(shlex.split(by_hand))
    assert replace(built, command="") == replace(meant, command="")


def test_the_citation_file_lists_the_paper_of_each_analysis():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == __version__
    papers = citation["references"]
    works = {key: work for spec in specs().values() for key, work in spec.citations.items()}
    named = {name for paper in papers for name in paper["scope"].split()}
    assert named >= {spec.name for spec in specs().values() if spec.citations}
    for paper in papers:
        cited = works[f"{paper['authors'][0]['family-names']} et al., {paper['year']}"]
        assert paper["title"] in cited
        assert all(author["family-names"] in cited for author in paper["authors"])


def test_the_image_is_labelled_with_this_version():
    assert re.findall(r'image\.version="(.*)"', (ROOT / "Dockerfile").read_text()) == [__version__]


def test_the_plugin_file_keeps_nipypes_job_logs():
    plugin, arguments = read_plugin_file(ROOT / "workflows/slurm/plugin.yml")
    assert plugin == "SLURM"
    # Nipype takes either substring for a log path of the user's own.
    assert not re.search("-[oe]", arguments["sbatch_args"])
