"""Other programs' folders and sidecars, across their versions."""

import errno
import os

import pytest

from fpca_bids.cleaning.graph import required_events
from fpca_bids.config.faults import DataError
from fpca_bids.inputs.discovery import Selection, find_runs
from tests.inputs.studies import DERIVED, RAW, data_set, place, write, write_events, write_image
from tests.region_studies import FRAMES, derivative, the_run

PREPROC = "sub-1_task-a_space-T1w_desc-preproc_bold.nii"
CORRECTED = {"RepetitionTime": 2.0, "SliceTimingCorrected": True, "StartTime": 0.9}


@pytest.mark.parametrize("held", ["sourcedata/raw", "rawbids", "rawdata", "sourcedata/ds1", "bids"])
@pytest.mark.parametrize("made", ["derivatives/fmriprep", "derivatives/fmriprep-20/fmriprep"])
def test_a_study_folder_holds_the_raw_set_beside_its_derivatives(tmp_path, held, made):
    write(tmp_path / "dataset_description.json", RAW | {"DatasetType": "study"})
    raw = data_set(tmp_path / held, ["sub-1_task-a_bold.nii"])
    events = write_events(raw / "task-a_events.tsv", 3)
    root = data_set(tmp_path / made, [PREPROC], DERIVED)
    assert the_run(root).events == the_run(tmp_path, derivatives=root).events == events


@pytest.mark.parametrize(
    ("name", "donor", "space"),
    [
        ("space-fsLR_bold.dtseries.nii", "space-T1w_desc-preproc_bold.nii", "fsLR"),
        ("space-MNI_desc-denoisedSmoothed_bold.nii", "space-T1w_desc-denoised_bold.nii", "MNI"),
        ("space-MNI_desc-smoothAROMAnonaggr_bold.nii", "space-T1w_desc-preproc_bold.nii", "MNI"),
    ],
)
def test_a_dropped_start_time_comes_from_another_version(tmp_path, name, donor, space):
    data_set(tmp_path, [f"sub-1_task-a_{name}", f"sub-1_task-a_{donor}"], DERIVED)
    write(place(tmp_path, f"sub-1_task-a_{donor}").with_suffix(".json"), CORRECTED)
    assert the_run(tmp_path, space=space).timing.times[0] == 0.9


def test_a_relatives_broken_sidecar_does_not_stop_a_run(tmp_path):
    other = PREPROC.replace("T1w", "MNI")
    write(place(data_set(tmp_path, [PREPROC, other], DERIVED), other).with_suffix(".json"), "{")
    assert the_run(tmp_path, space="T1w").timing.times[1] == 2


def test_companions_come_from_the_runs_own_folder(tmp_path):
    root = derivative(tmp_path, "PETPrep")
    image = write_image(place(root, "sub-1_task-a_desc-preproc_pet.nii", "pet"), n_volumes=16)
    write(image.with_suffix(".json"), FRAMES)
    mask = "sub-1_task-a_desc-brain_mask.nii"
    for folder in ("anat", "func"):
        write_image(place(root, mask, folder), n_volumes=1)
    write(place(root, "sub-1_task-a_desc-confounds_timeseries.tsv"), "csf\n1\n")
    assert (the_run(root).brain_mask, the_run(root).confounds) == (None, None)
    own = write_image(place(root, mask, "pet"), n_volumes=1)
    assert the_run(root).brain_mask == own


def test_a_hash_in_xcpds_names_does_not_hide_the_raw_run(tmp_path):
    write_image(place(data_set(tmp_path), "sub-1_task-a_bold.nii"), n_volumes=14)
    events = write_events(place(tmp_path, "sub-1_task-a_events.tsv"), 3)
    stem = "sub-1_hash-e083b4a2_task-a"
    root = data_set(tmp_path / "derivatives/xcp_d", [f"{stem}_desc-denoised_bold.nii"], DERIVED)
    flags = "framewise_displacement_hash-e083b4a2\n0\n1\n1" + "\n0" * 9
    write(place(root, f"{stem}_outliers.tsv"), flags)
    run = the_run(root)
    assert (run.events, run.timing.times[:2].tolist()) == (events, [4, 10])


def test_reference_and_noise_scans_are_no_runs(tmp_path):
    names = [f"sub-1_task-a_{end}.nii" for end in ("bold", "sbref", "noRF", "part-phase_bold")]
    assert the_run(data_set(tmp_path, names)).images[0].name == names[0]


def test_xcpds_atlases_are_not_a_second_source(tmp_path):
    write(tmp_path / "sourcedata/atlases/dataset_description.json", RAW)
    raw = data_set(tmp_path / "sourcedata/ds1", ["sub-1_task-a_bold.nii"])
    events = write_events(raw / "task-a_events.tsv", 3)
    assert the_run(data_set(tmp_path, [PREPROC], DERIVED)).events == events


def test_another_programs_denoised_run_gets_remedies_that_work(tmp_path):
    write_image(place(data_set(tmp_path), "sub-1_task-a_bold.nii"), n_volumes=13)
    name = "sub-1_task-a_desc-denoised_bold.nii"
    root = data_set(tmp_path / "derivatives/tedana", [name], DERIVED)
    with pytest.raises(DataError, match=r'VolumeTiming.*"StartTime": 6\.$'):
        the_run(root)
    write(root / "bold.json", {"RepetitionTime": 2, "StartTime": 6})
    assert the_run(root).timing.times.tolist() == list(range(6, 26, 2))
    scrubbed = [0, 2, 4, *range(12, 26, 2)]
    write(root / "bold.json", {"VolumeTiming": scrubbed})
    assert the_run(root).timing.times.tolist() == scrubbed


def test_events_that_cannot_be_used_are_not_called_missing(tmp_path):
    write_events(data_set(tmp_path) / "task-a_events.tsv", 3)
    root = data_set(tmp_path / "derivatives/x", ["sub-1_task-a_desc-denoised_bold.nii"], DERIVED)
    with pytest.raises(DataError, match="Fetch the raw image"):
        required_events(the_run(root), "The GLM")


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "stray",
    [
        "ses-1/func/sub-1_ses-1_task-a_run-1",
        "ses-1/func/sub-1_ses-1_task-A",
        "ses-1/func/sub-1_ses-01_task-a",
        "func/sub-1_task-a",
    ],
)
def test_events_whose_name_nearly_fits_are_pointed_out(tmp_path, stray, shared):
    data_set(tmp_path, ["sub-1_ses-1_task-a_desc-preproc_bold.nii"], DERIVED)
    path = write_events(tmp_path / f"sub-1/{stray}_events.tsv", 3)
    common = write_events(tmp_path / "task-a_events.tsv", 5) if shared else None
    run, proper = the_run(tmp_path), "sub-1/ses-1/func/sub-1_ses-1_task-a_events.tsv"
    assert run.events == common and run.notes[0].endswith(f"move it to {proper}.")
    assert bool(run.why_no_events) != shared
    moved = path.rename(tmp_path / proper)
    assert (the_run(tmp_path).events, the_run(tmp_path).notes) == (moved, ())


def test_other_scans_events_are_not_strays(tmp_path):
    names = [f"sub-1_task-a{tag}_desc-preproc_bold.nii" for tag in ("", "_acq-b")]
    data_set(tmp_path, names, DERIVED)
    write_events(place(tmp_path, "sub-1_task-a_acq-b_events.tsv"), 3)
    write_events(place(tmp_path, "sub-1_task-a_run-2_events.tsv", "beh"), 3)
    assert [run.notes for run in find_runs(tmp_path, Selection()).runs] == [(), ()]


def test_links_that_lead_in_circles_list_nothing_twice(tmp_path):
    data_set(tmp_path, ["sub-1_task-a_bold.nii"])
    (tmp_path / "sub-1/again").symlink_to(".")
    (tmp_path / "sub-1/func/up").symlink_to("..")
    (tmp_path / "sub-1/itself").symlink_to("itself")
    assert the_run(tmp_path).images[0].parent == tmp_path / "sub-1/func"


def test_a_folder_that_cannot_be_listed_is_named(tmp_path, monkeypatch):
    def refuse_func(path, scandir=os.scandir):
        if str(path).endswith("func"):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return scandir(path)

    data_set(tmp_path, ["sub-1_task-a_bold.nii"])
    monkeypatch.setattr(os, "scandir", refuse_func)
    with pytest.raises(DataError, match=r"sub-1/func: Part of the data set cannot be read"):
        the_run(tmp_path)
