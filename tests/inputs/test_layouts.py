"""Other programs' folders and sidecars, across their versions."""

import pytest

from tests.inputs.studies import DERIVED, RAW, data_set, place, write, write_events, write_image
from tests.region_studies import FRAMES, derivative, the_run

PREPROC = "sub-1_task-a_space-T1w_desc-preproc_bold.nii"
CORRECTED = {"RepetitionTime": 2.0, "SliceTimingCorrected": True, "StartTime": 0.9}


@pytest.mark.parametrize("held", ["sourcedata/raw", "rawbids", "rawdata", "sourcedata/ds1"])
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
