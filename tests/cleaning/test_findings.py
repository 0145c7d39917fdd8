"""Findings reach the dry run and the results, and tidy studies have none."""

import nibabel as nib
import numpy as np
import pytest

from fpca_bids.cleaning.findings import with_spellings
from fpca_bids.cleaning.masking import load_series
from fpca_bids.inputs.discovery import Selection, find_runs
from fpca_bids.inputs.events import run_events
from tests.commands import fpca_bids, table
from tests.formats.image_files import save_mesh, save_nifti
from tests.inputs.studies import DERIVED, data_set, place, write, write_image

GLM = ("participant", "--analysis", "glm", "--nprocs", 1, "--no-report")


def study(root, conditions, voxel=3.0):
    """A run for each spelling of its one condition."""
    data_set(root, description=DERIVED)
    for number, name in enumerate(conditions, start=1):
        stem, rng = f"sub-1_task-a_run-{number}", np.random.default_rng(number)
        path = place(root, f"{stem}_desc-preproc_bold.nii")
        save_nifti(path, rng.normal(1000, 10, (8, 8, 8, 50)), np.diag([voxel, voxel, voxel, 1]))
        rows = f"onset\tduration\ttrial_type\n10\t10\t{name}\n60\t10\t{name}\n"
        write(place(root, f"{stem}_events.tsv"), rows)
    return root


def dry_run(root, *options):
    done = fpca_bids(root, root.parent / "out", *GLM, "--dry-run", *options)
    return " ".join((done.out + done.err).split())


def test_runs_that_write_one_code_in_two_ways_are_combined(tmp_path):
    fpca_bids(study(tmp_path / "in", ["1", "1.0"]), tmp_path / "out", *GLM)
    assert table(tmp_path / "out", "sub-1_task-a_desc-glm_metrics.tsv").n_runs.tolist() == [2]


def test_the_dry_run_shows_spellings_smoothing_and_masks(tmp_path):
    root = study(tmp_path / "in", ["Face", "face"], voxel=0.4)
    mask = save_nifti(tmp_path / "bare.nii", np.ones((8, 8, 8)), None)
    text = dry_run(root, "--mask", mask)
    assert "'Face', 'face' differ only in spelling" in text
    assert "voxel for voxel" in text and "--smoothing-fwhm 0.8" in text
    assert "Smoothing by" not in dry_run(root, "--smoothing-fwhm", 0.8)


@pytest.mark.realdata
@pytest.mark.parametrize("name", ["haxby", "faces/derivatives/spm", "localizer", "feedback"])
def test_real_runs_raise_no_alarm(real_data, tmp_path, name):
    run = with_spellings(find_runs(real_data / name, Selection()).runs)[0]
    series = load_series(run, np.arange(len(run.timing.times)), "auto", 0.1, tmp_path)
    known = ("The image is raw", "The header gives a repetition time")
    notes = (*run.notes, *run_events(run).notes, *series.notes)
    assert [note for note in notes if not note.startswith(known)] == []


def test_a_mesh_in_metres(tmp_path):
    root = data_set(tmp_path / "in", ["sub-1_task-a_hemi-L_bold.func.gii"], DERIVED)
    write(place(root, "sub-1_task-a_events.tsv"), "onset\tduration\n2\t4\n")
    path = save_mesh(tmp_path / "lh.surf.gii", 12)
    assert "no brain is" not in dry_run(root, "--mesh", path)
    mesh = nib.load(path)
    mesh.darrays[0].data = mesh.darrays[0].data / 1000
    mesh.to_filename(path)
    assert "0.011 mm across" in dry_run(root, "--mesh", path)


def test_another_persons_mask(tmp_path):
    root, affine = study(tmp_path / "in", ["go"]), np.diag([3, 3, 3, 1])
    for owner, warned in (("1", False), ("2", True)):
        mask = save_nifti(tmp_path / f"sub-{owner}_mask.nii", np.ones((8, 8, 8)), affine)
        assert ("own space" in dry_run(root, "--mask", mask)) == warned


def test_an_empty_grey_matter_map_does_not_hide_the_other_runs(tmp_path):
    names = [f"sub-{label}_task-a_space-T1w_desc-preproc_bold.nii" for label in "12"]
    root = data_set(tmp_path / "in", names, DERIVED)
    write_image(place(root, "sub-1_label-GM_probseg.nii", "anat"), 0, n_volumes=1)
    done = fpca_bids(root, tmp_path / "out", "participant", "--dry-run", status=65)
    assert names[1] in done.out and "sub-1_label-GM_probseg.nii" in done.err
