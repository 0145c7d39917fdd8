"""The participant level of contrast PCA, on runs whose right means are known exactly."""

import json

import nibabel as nib
import numpy as np
import pytest

from tests.commands import fpca_bids, image, only, table

QUICK = ("--analysis", "contrast", "--no-report", "--nprocs", "1")
SHAPE = (4, 4, 2)
# Each volume holds 100 plus its index, so a mean image tells which volumes went into it.
RAMP = np.broadcast_to(100.0 + np.arange(40), (*SHAPE, 40))


def write_run(root, name, values=RAMP, events=None, **sidecar):
    """`events` are rows of onset, duration and trial type."""
    subject, *others = name.split("_")
    sessions = [part for part in others if part.startswith("ses-")]
    folder = root.joinpath(subject, *sessions, "pet" if name.endswith("pet") else "func")
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    nib.Nifti1Image(np.float32(values), np.diag([3, 3, 3, 1])).to_filename(folder / f"{name}.nii")
    timing = {"RepetitionTime": 2} if name.endswith("bold") else {}
    (folder / f"{name}.json").write_text(json.dumps(timing | sidecar))
    if events:
        rows = ["\t".join(map(str, row)) for row in [("onset", "duration", "trial_type"), *events]]
        path = folder / f"{name.removesuffix('bold')}events.tsv"
        path.write_text("\n".join(rows), encoding="utf-8")


@pytest.fixture
def root(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def participant(root, out, *options, status=0):
    return fpca_bids(root, out, "participant", *QUICK, *options, status=status)


def test_pet_frames_are_weighted_by_duration_and_overlaps_reported(root, out):
    frames = np.broadcast_to([10.0, 20.0, 40.0], (*SHAPE, 3))
    starts = {"FrameTimesStart": [0, 10, 40], "Units": "Bq/mL"}
    write_run(root, "sub-1_task-a_pet", frames, FrameDuration=[10, 30, 60], **starts)
    write_run(root, "sub-2_task-a_pet", frames, FrameDuration=[20, 30, 60], **starts)
    static = np.arange(32.0).reshape(SHAPE)
    write_run(root, "sub-1_task-b_pet", static)
    write_run(root, "sub-1_task-other_pet", static)
    finished = participant(root, out, "--conditions", "a", "b")
    for subject in "12":
        np.testing.assert_allclose(image(out, f"sub-{subject}_task-a_desc-amean_pet.nii.gz"), 31)
    assert "overlap" in finished.out + finished.err
    # Dark voxels stay, for the group's thresholds.
    np.testing.assert_array_equal(image(out, "sub-1_task-b_desc-bmean_pet.nii.gz"), static)
    assert json.loads(only(out, "sub-1*amean_pet.json").read_text())["Units"] == "Bq/mL"
    assert not list(out.rglob("*task-other*"))


def test_trial_types_allow_for_the_delay_and_leave_out_dummy_and_shared_volumes(root, out):
    events = [(1, 10, "go left"), (9, 6, "<b>é/2"), (40.4, 0, "<b>é/2"), (60, 4, "other")]
    write_run(root, "sub-1_task-x_bold", events=events)
    finished = participant(root, out, "--conditions", "go left", "<b>é/2", "--dummy-scans", 4)
    labels = json.loads(only(out, "*provenance.json").read_text())["Summary"]["Conditions"]
    for name, volumes in (("go left", [4, 5, 6]), ("<b>é/2", [8, 9, 23])):
        assert labels[name]["Label"].isalnum()
        mean = image(out, f"*desc-{labels[name]['Label']}mean_boldref.nii.gz")
        np.testing.assert_allclose(mean, 100 + np.mean(volumes), rtol=1e-6)
    assert "both conditions" in finished.out + finished.err


def test_each_slice_has_its_own_volumes_and_baseline_is_the_time_between_events(root, out):
    write_run(root, "sub-1_task-x_bold", events=[(21.5, 0, "tone")], SliceTiming=[0, 1.8])
    participant(root, out, "--conditions", "tone", "baseline")
    np.testing.assert_allclose(image(out, "*tonemean_boldref.nii.gz")[0, 0], [113, 112])
    quiet = [np.delete(RAMP[0, 0, 0], busy).mean() for busy in (range(12, 16), range(11, 15))]
    np.testing.assert_allclose(image(out, "*baselinemean_boldref.nii.gz")[0, 0], quiet, rtol=1e-6)


def test_censored_volumes_are_left_out_of_a_session(root, out):
    for session in ("pre", "post"):
        name = f"sub-1_ses-{session}_task-x"
        write_run(root, f"{name}_space-T1w_desc-preproc_bold")
        moves = ["framewise_displacement", *["0.1"] * 30, *["2"] * 10]
        path = root / "sub-1" / f"ses-{session}" / "func" / f"{name}_desc-confounds_timeseries.tsv"
        path.write_text("\n".join(moves))
    participant(root, out, "--conditions", "post", "pre", "--fd-threshold", 1)
    np.testing.assert_allclose(image(out, "*ses-pre*desc-premean_boldref.nii.gz"), 114.5)


def test_names_must_be_two_of_one_kind(root, out):
    write_run(root, "sub-1_task-a_bold", events=[(10, 10, "a"), (40, 10, "b"), (60, 5, "c")])
    write_run(root, "sub-1_task-b_bold", events=[(10, 10, "c")])
    write_run(root, "sub-1_task-z_bold")
    for names, status, words in (
        ((), 2, "the tasks 'a', 'b', 'z'; the trial types 'a', 'b', 'c'"),
        (("a", "a"), 2, "two different conditions"),
        (("a", "b"), 2, "both tasks and trial types"),
        (("a", "typo"), 66, "trial type 'typo'"),
        (("z", "c"), 66, "not two tasks"),
    ):
        options = ("--conditions", *names) if names else ()
        assert words in " ".join(participant(root, out, *options, status=status).err.split())
    participant(root, out, "--conditions", "trial_type-a", "trial_type-b")
    assert {path.name for path in out.rglob("*boldref.nii.gz")} == {
        "sub-1_task-a_desc-amean_boldref.nii.gz",
        "sub-1_task-a_desc-bmean_boldref.nii.gz",
    }


def test_a_run_without_events_or_usable_volumes_fails_alone(root, out):
    write_run(root, "sub-1_task-x_bold", events=[(10, 10, "a"), (40, 10, "b")])
    write_run(root, "sub-2_task-x_bold")
    write_run(root, "sub-3_task-x_bold", events=[(10, 10, "a"), (77, 2, "b")])
    message = " ".join(participant(root, out, "--conditions", "a", "b", status=65).err.split())
    assert "needs events" in message
    assert "No usable volume shows the condition 'b'" in message
    assert only(out, "*amean_boldref.nii.gz").name.startswith("sub-1")


def test_whole_runs_without_a_mean_are_refused(root, out):
    for task in "ab":
        write_run(root, f"sub-1_task-{task}_bold", RAMP - RAMP.mean())
    assert "mean removed" in participant(root, out, "--conditions", "a", "b", status=65).err


@pytest.mark.realdata
def test_surfaces_are_refused(real_data, out):
    options = ("--conditions", "task-rest", "task-other")
    assert "manifold" in participant(real_data / "rest-surface", out, *options, status=65).err


def write_people(root, name, runs):
    """Three people. `runs` has each run's gain, and the trial types at 10 and 40 s."""
    rng = np.random.default_rng(0)
    for subject in "123":
        for number, (gain, kinds) in enumerate(runs, start=1):
            values = gain * (RAMP + 1000 + rng.normal(size=RAMP.shape))
            events = [(onset, 10, kind) for onset, kind in zip((11, 41), kinds, strict=True)]
            write_run(root, f"sub-{subject}_task-x_run-{number}_{name}", values, events)


def test_repeats_are_averaged_over_the_runs_that_have_both_conditions(root, out):
    write_people(root, "bold", [(1, "ab"), (3, "ab"), (5, "ac")])
    participant(root, out, "--conditions", "b", "a")
    options = ("--smoothing-fwhm", 0, "--n-permutations", 19)
    message = " ".join(fpca_bids(root, out, "group", *QUICK, *options).out.split())
    assert "only one condition and are left out: sub-1_task-x_run-3" in message
    assert "no template space" in message
    loadings = table(out, "*desc-contrast_mixing.tsv").iloc[:, 1:].to_numpy()
    differences = image(out, "*desc-contrast_components.nii.gz") @ loadings.T
    # b comes 15 volumes after a, and the mean gain is 2.
    assert differences.mean() == pytest.approx(30, abs=0.5)


def test_images_in_each_subjects_own_space_are_not_pooled(root, out):
    for subject in "123":
        for task in "ab":
            write_run(root, f"sub-{subject}_task-{task}_space-T1w_desc-preproc_bold")
    participant(root, out, "--conditions", "a", "b")
    assert "own space" in " ".join(fpca_bids(root, out, "group", *QUICK, status=65).err.split())
