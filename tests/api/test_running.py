"""`run` and `load_results`, beside the command and a user's own workflow."""

import io
import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from fpca_bids import DataError, NotFoundError, UsageError, load_results, run
from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests import region_studies as regions
from tests import surface_studies as surfaces
from tests.commands import fpca_bids, image, only, table

ROOT = Path(__file__).parents[2]
OPTIONS = {"mask": "brain", "no_report": True, "nprocs": 1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    design = TaskStudy(n_subjects=2, n_runs=2, n_volumes=60, voxel_size=14)
    return write_task_study(tmp_path_factory.mktemp("study"), design).preprocessed


@pytest.fixture(scope="module")
def results(study, tmp_path_factory):
    def state():
        logger = logging.getLogger("fpca_bids")
        return dict(os.environ), logger.level, [*logger.handlers], threadpool_info()

    before, output = state(), tmp_path_factory.mktemp("out")
    found = run(study, output, analysis=("functional", "glm"), quiet=True, **OPTIONS)
    assert state() == before
    return found


def test_run_the_command_and_an_own_workflow_give_the_same_numbers(study, results, tmp_path):
    flags = ("--participant-label", "01", "--mask", "brain", "--no-report")
    fpca_bids(study, tmp_path / "command", "participant", *flags)
    scores = image(tmp_path / "command", "*run-1*fpca_components.nii.gz")
    found = results.get("functional", subject="01", run=1)
    np.testing.assert_array_equal(found.components.get_fdata(), scores)
    files = [only(study, f"sub-01*run-1*{end}.nii.gz") for end in ("preproc_bold", "brain_mask")]
    script = [sys.executable, ROOT / "workflows" / "own_workflow.py", *files, tmp_path / "own"]
    subprocess.run(script, check=True, capture_output=True)
    own = tmp_path / "own" / "fpca"
    np.testing.assert_allclose(image(own, "components.nii.gz"), scores, atol=1e-3)
    np.testing.assert_allclose(table(own, "metrics.tsv").eigenvalue, found.metrics.eigenvalue, 1e-5)


def test_the_record_holds_the_command_that_does_the_same(results):
    record = json.loads(next(results.output_dir.rglob("*provenance.json")).read_text())
    flags = "participant --analysis functional glm --mask brain --no-report --nprocs 1"
    assert record["Command"].endswith(flags)


def test_a_script_needs_no_guard_and_sees_progress(study, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, fpca_bids\n"
        "multiprocessing.set_start_method('spawn')\n"
        f"print(fpca_bids.run({str(study)!r}, 'out', participant_label='02', no_report=True))\n"
    )
    finished = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "Analysing runs..." in finished.stdout
    assert finished.stdout.count("functional for 1 subject") == 1


def test_faults_are_typed_and_nothing_exits(study, tmp_path):
    with pytest.raises(UsageError, match="Did you mean n_components"):
        run(study, tmp_path, n_component=3)
    with pytest.raises(UsageError, match="whole number"):
        run(study, tmp_path, n_components=2.5)
    with pytest.raises(NotFoundError):
        run(tmp_path / "absent", tmp_path / "out")
    with pytest.raises(DataError, match="No column matches") as raised:
        run(study, tmp_path, confounds=np.array(["absent"]), quiet=True)
    assert len(raised.value.__notes__) == 3
    with pytest.raises(NotFoundError, match="no results"):
        load_results(tmp_path)


def test_the_table_and_queries_list_what_there_is(results):
    rows = results.table()
    assert rows.groupby("analysis").size().to_dict() == {"functional": 4, "glm": 6}
    assert len(load_results(results.output_dir)) == len(rows)
    with pytest.raises(UsageError, match=r"run='1'\n  run='2'"):
        results.get("functional", subject="sub-01")
    with pytest.raises(NotFoundError, match="analysis='glm', level='participant', subject='02'"):
        results.get("glm", subject="03")
    assert "run" not in results.get("glm", sub="01", run=None).entities


def test_results_are_frames_and_images_that_nilearn_draws(results):
    from nilearn.plotting import find_xyz_cut_coords

    found = results.get("functional", subject="02", run=2)
    saved = table(results.output_dir, "sub-02*run-2*fpca_mixing.tsv")
    pd.testing.assert_frame_equal(found.mixing, saved, check_dtype=False)
    assert found.metrics.component[0] == found.eigenfunctions.columns[1] == "fpca_00"
    assert found.settings["mask"] == "brain"
    glm = results.get("glm", subject="01", run=None)
    z = glm.load("statmap", contrast="moving", stat="z")
    assert isinstance(z, nib.Nifti1Image)
    assert len(find_xyz_cut_coords(z, activation_threshold=3)) == 3
    with pytest.raises(UsageError, match="stat='z'"):
        glm.load("statmap", contrast="moving")


def test_plots_are_live_figures_of_the_saved_numbers(results):
    found = results.get("functional", subject="02", run=2)
    figure = found.plot()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), found.eigenfunctions.fpca_00)
    figure.savefig(io.BytesIO())
    assert found.plot("Variance and covariance").axes[0].lines
    with pytest.raises(NotFoundError, match="Smoothing chosen by GCV"):
        found.plot("Absent")


@pytest.mark.parametrize("form", ["gifti", "cifti"])
def test_surface_maps_are_surface_images(form, tmp_path):
    rng, pattern = np.random.default_rng(0), surfaces.PLACES[:, 1]
    values = 100 + np.outer(pattern, np.sin(np.arange(40) / 3)) + rng.normal(0, 0.1, (600, 40))
    surfaces.save_run(tmp_path / "in", "sub-01_task-rest", values, form)
    options = ("--mesh", *surfaces.save_meshes(tmp_path), "--standardize", "none", *surfaces.QUICK)
    fpca_bids(tmp_path / "in", tmp_path / "out", "participant", *options)
    parts = load_results(tmp_path / "out").get("functional").components.data.parts
    scores = np.vstack([parts["left"], parts["right"]])[surfaces.CORTEX, 0]
    assert surfaces.likeness(scores, pattern[surfaces.CORTEX]) > 0.99


def test_maps_over_regions_are_frames_and_names_stay_text(tmp_path):
    names = ["=1+1", "007", "<b>", "Thalamus"]
    regions.add_table(regions.derivative(tmp_path / "in"), regions.bold_series(names=names))
    fpca_bids(tmp_path / "in", tmp_path / "out", "participant", "--no-report")
    found = load_results(tmp_path / "out").get("functional")
    assert found.components.region.tolist() == names
    scores = found.components.drop(columns="region")
    np.testing.assert_allclose(scores.corr(), np.eye(3), atol=1e-4)
    assert found.plot().axes
