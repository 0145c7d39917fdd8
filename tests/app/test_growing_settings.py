"""Which settings set results apart, which are ignored, and which defaults a file replays."""

import gzip
import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from fpca_bids import analyses
from fpca_bids.app import settings
from fpca_bids.app.configuration import read_configuration
from fpca_bids.cli import parser
from fpca_bids.config.options import Option
from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, only

QUICK = ("--nprocs", 1, "--no-report")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root, small = tmp_path_factory.mktemp("study"), {"n_volumes": 40, "voxel_size": 16}
    write_task_study(root, TaskStudy(n_subjects=2, task="other", **small))
    return write_task_study(root, TaskStudy(n_subjects=2, **small)).preprocessed


def participant(study, output, subject, *options, task="visual"):
    chosen = ("--participant-label", subject, "--task-id", task)
    return fpca_bids(study, output, "participant", *chosen, *QUICK, *options)


def group(study, output, *options, status=0):
    finished = fpca_bids(study, output, "group", *QUICK, *options, status=status)
    return finished.out + finished.err


def test_an_option_without_effect_is_named_and_splits_no_group(study, tmp_path):
    assert "no effect" not in participant(study, tmp_path, "01", "--mask", "intensity").out
    idle = ("--gm-threshold", 0.4, "--oblique-power", 0.5, "--no-slice-timing")
    said = participant(study, tmp_path, "02", "--mask", "intensity", *idle).out
    assert "--gm-threshold has no effect: it needs --mask auto or gm." in said
    assert "--oblique-power has no effect: it needs --rotation orthoblique." in said
    group(study, tmp_path)
    assert json.loads(only(tmp_path / "group", "*provenance.json").read_text())["Complete"]


def test_an_option_with_effect_splits_the_group_and_the_remedy_names_both_flags(study, tmp_path):
    participant(study, tmp_path, "01", "--mask", "gm")
    participant(study, tmp_path, "02", "--mask", "gm", "--gm-threshold", 0.4)
    said = group(study, tmp_path, status=65)
    assert "sub-02 (--gm-threshold 0.4 instead of 0.1)" in said
    assert "--gm-threshold 0.1 matches the rest" in said


def test_files_are_compared_by_content(study, tmp_path):
    brain = next(study.rglob("*brain_mask.nii.gz"))
    first, copy, namesake = (tmp_path / name for name in ("a/m.nii.gz", "b/n.nii", "c/m.nii.gz"))
    for path in (first, copy, namesake):
        path.parent.mkdir()
    shutil.copy(brain, first)
    copy.write_bytes(gzip.decompress(brain.read_bytes()))
    image = nib.load(brain)
    smaller = np.asarray(image.dataobj).copy()
    smaller[: len(smaller) // 3] = 0
    nib.Nifti1Image(smaller, image.affine).to_filename(namesake)
    output = tmp_path / "out"
    participant(study, output, "01", "--mask", first)
    participant(study, output, "02", "--mask", copy)
    # The records hold the digests, so the files need not be there any more.
    first.unlink()
    group(study, output)
    participant(study, output, "02", "--mask", namesake)
    assert "--mask m.nii.gz with other content" in group(study, output, status=65)


def test_an_option_that_a_record_lacks_has_its_default(study, tmp_path):
    participant(study, tmp_path, "01")
    path = only(tmp_path, "*provenance.json")
    record = json.loads(path.read_text())
    del record["Settings"]["basis"], record["IdleSettings"], record["FileDigests"]
    path.write_text(json.dumps(record | {"FormatVersion": 1}))
    assert "other settings" not in participant(study, tmp_path, "02").out
    group(study, tmp_path)
    participant(study, tmp_path, "02", "--basis", "fourier")
    assert "--basis fourier instead of bspline" in group(study, tmp_path, status=65)


def test_adding_a_subject_to_an_earlier_release_names_the_flag_that_matches(study, tmp_path):
    participant(study, tmp_path, "01", "--smoothing-fwhm", 0)
    path = only(tmp_path, "*provenance.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"FormatVersion": 1}))
    assert "again with --smoothing-fwhm 0.0 0.0 0.0." in participant(study, tmp_path, "02").out
    assert "again with" not in participant(study, tmp_path, "02", "--smoothing-fwhm", 0, 0, 0).out


def test_a_configuration_replays_the_defaults_of_its_format(tmp_path, monkeypatch):
    options = analyses.all_options()
    options["n_components"] = replace(options["n_components"], earlier={1: 4})
    monkeypatch.setattr(settings, "all_options", lambda: options)
    found = []
    for text in ("format-version = 1", "format-version = 2", "alpha = 0.01"):
        (tmp_path / "a.toml").write_text(text)
        words = ["in", "out", "participant", "--config", str(tmp_path / "a.toml")]
        found.append(parser.parse_settings(words).n_components)
    assert found == [4, 10, 10]


def test_a_default_may_change_more_than_once():
    declared = Option("c", "", "", earlier={1: "a", 3: "b"})
    assert [declared.default_in(version) for version in (1, 2, 3, 4)] == ["a", "b", "b", "c"]


def test_options_of_other_analyses_and_levels_are_named(study, tmp_path):
    said = participant(study, tmp_path, "01", "--hrf", "glover", "--group-by", "group").out
    assert "--hrf has no effect: it belongs to --analysis glm" in said
    assert "--group-by has no effect: it is an option of the group level." in said
    said = group(study, tmp_path, "--window", 0, 20)
    assert "--window has no effect: it is an option of the participant level." in said


def test_a_second_task_keeps_the_first_ones_configuration(study, tmp_path):
    participant(study, tmp_path, "01", "--n-components", 2)
    for count in (4, 3):
        participant(study, tmp_path, "01", "--n-components", count, task="other")
    first = read_configuration(tmp_path / "logs" / "sub-01_config.toml")
    second = read_configuration(only(tmp_path, "sub-01_task-other_*config.toml"))
    assert (first["task_id"], first["n_components"]) == (("visual",), 2)
    assert (second["task_id"], second["n_components"]) == (("other",), 3)
