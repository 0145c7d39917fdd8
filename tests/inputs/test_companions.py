"""What each run is paired with."""

import numpy as np
import pytest

from fpca_bids.inputs.confounds import read_confounds
from fpca_bids.inputs.discovery import Selection, find_runs
from fpca_bids.inputs.events import read_events
from fpca_bids.inputs.roots import find_raw_root
from tests.inputs.studies import (
    DERIVED,
    data_set,
    filled_copy,
    place,
    value_of,
    write,
    write_events,
    write_image,
)

SPACE = "space-MNIPediatricAsym_cohort-2_res-2"


def runs_of(root, **choices):
    study = find_runs(root, Selection(**choices))
    assert not study.failures
    return study.runs


def first_onset(run):
    return read_events(run.events).onsets[0]


def test_every_scan_gets_its_own_companions(tmp_path):
    scans = [f"ses-1_task-a_run-{run}" for run in range(1, 11)]
    scans += [f"ses-2_task-a{extra}" for extra in ("", "_acq-x", "_ce-x", "_rec-x", "_dir-AP")]
    raw, prep = data_set(tmp_path), data_set(tmp_path / "derivatives/prep", description=DERIVED)
    for value, scan in enumerate(scans):
        write_events(place(raw, f"sub-1_{scan.replace('run-', 'run-0')}_events.tsv"), value)
        stem = f"sub-1_{scan}_part-mag"
        write_image(place(prep, f"{stem}_{SPACE}_desc-preproc_bold.nii.gz"), value)
        write_image(place(prep, f"{stem}_{SPACE}_desc-brain_mask.nii.gz"), value, 1)
        for decoy in (SPACE.replace("cohort-2", "cohort-1"), SPACE.replace("res-2", "res-1")):
            write_image(place(prep, f"{stem}_{decoy}_desc-brain_mask.nii.gz"), -1, 1)
        suffix = "timeseries" if value % 2 else "regressors"
        write(place(prep, f"{stem}_desc-confounds_{suffix}.tsv"), "csf" + f"\n{value}" * 10)
    write_image(place(prep, f"sub-1_{SPACE}_label-GM_probseg.nii.gz", "anat"), 77, 1)
    write_image(place(prep, f"sub-1_{SPACE}_label-CSF_probseg.nii.gz", "anat"), -1, 1)
    write_image(place(prep, "sub-1_label-GM_probseg.nii.gz", "anat"), -1, 1)
    runs = runs_of(prep)
    assert len({run.name for run in runs}) == len(scans)
    assert [run.entities["run"] for run in runs[:10]] == [str(run) for run in range(1, 11)]
    for run in runs:
        confound = read_confounds(run.confounds, 10).select(["csf"])[1][0, 0]
        assert value_of(run.images[0]) == first_onset(run) == value_of(run.brain_mask) == confound
        assert value_of(run.grey_matter) == 77
    assert [run.events for run in runs_of(raw, derivatives=prep)] == [run.events for run in runs]


def test_inheritance(tmp_path):
    names = ["sub-1_task-a", "sub-2_task-a_acq-x", "sub-3_task-a", "sub-3_task-b"]
    root = data_set(tmp_path, [f"{name}_bold.nii" for name in names])
    write(root / "task-a_bold.json", {"RepetitionTime": 3, "StartTime": 0.5})
    write(root / "task-a_acq-x_bold.json", {"RepetitionTime": 4})
    write(root / "sub-3/sub-3_task-a_bold.json", {"RepetitionTime": 5})
    write(root / "old_bold.json", {"RepetitionTime": 9})
    write_events(root / "task-a_events.tsv", 1)
    write_events(place(root, "sub-3_task-a_events.tsv"), 2)
    runs = runs_of(root)
    assert [run.timing.times[1] for run in runs] == [3.5, 4.5, 5.5, 2]
    assert [run.events and first_onset(run) for run in runs] == [1, 1, 2, None]


@pytest.mark.parametrize(
    "rivals",
    [
        {"task-a_bold.json": {"RepetitionTime": 2}, "run-1_bold.json": {"RepetitionTime": 3}},
        {"task-a_events.tsv": "", "run-1_events.tsv": ""},
        {"task-a_run-1_events.tsv": "", "task-a_run-01_events.tsv": ""},
    ],
)
def test_rival_files_are_refused(tmp_path, rivals):
    root = data_set(tmp_path, ["sub-1_task-a_run-1_bold.nii"])
    for name, content in rivals.items():
        write(root / name, content)
    (failure,) = find_runs(root, Selection()).failures
    assert "both apply" in failure.fault.cause


def test_combined_echoes_take_events_and_a_missing_time_from_the_raw_set(tmp_path):
    raw = data_set(tmp_path, [f"sub-1_task-a_echo-{echo}_bold.nii" for echo in "12"])
    write(raw / "bold.json", {"RepetitionTime": 1.5, "SliceTiming": [0, 0.2, 0.4, 0.6]})
    for echo in "12":
        write_events(place(raw, f"sub-1_task-a_echo-{echo}_events.tsv"), 7)
    prep = raw / "derivatives/prep"
    write_image(place(prep, "sub-1_task-a_space-T1w_desc-preproc_bold.nii"))
    (run,) = runs_of(prep)
    assert (first_onset(run), run.timing.repetition_time) == (7, 1.5)
    assert run.timing.slice_offsets is None
    (raw_run,) = runs_of(raw)
    assert raw_run.timing.slice_offsets.tolist() == [0, 0.2, 0.4, 0.6]
    assert (run.preprocessed, raw_run.preprocessed) == (True, False)
    assert "as it is" in raw_run.notes[0]
    assert "derivatives/prep" in raw_run.notes[0]


def test_a_surface_without_a_sidecar_has_the_times_of_its_volume(tmp_path):
    prep = tmp_path / "derivatives/prep"
    volume = write_image(place(prep, "sub-1_task-a_space-T1w_desc-preproc_bold.nii"))
    write(volume.with_suffix(".json"), {"RepetitionTime": 3, "StartTime": 1.4})
    for side in "LR":
        write_image(place(prep, f"sub-1_task-a_space-fsaverage5_hemi-{side}.func.gii"))
    (run,) = runs_of(prep, prefer_surface=True)
    assert (run.form, run.timing.times[:2].tolist()) == ("gifti", [1.4, 4.4])


def test_the_raw_set_is_found_through_links(tmp_path):
    raw = data_set(tmp_path / "my raw", ["sub-1_task-a_bold.nii"])
    links = {
        "relative": {"DatasetLinks": {"templateflow": "https://example.org", "raw": "../my raw"}},
        "uri": {"SourceDatasets": [{"URL": raw.as_uri()}]},
        "chained": {"DatasetLinks": {"preprocessed": str(tmp_path / "relative")}},
    }
    for name, link in links.items():
        assert find_raw_root(data_set(tmp_path / name, ["sub-1_T1w.nii"], DERIVED | link)) == raw
    loop = data_set(tmp_path / "loop", ["sub-1_T1w.nii"], DERIVED | {"DatasetLinks": {"raw": "."}})
    assert find_raw_root(loop) is None
    (loop / "sourcedata").mkdir()
    (loop / "sourcedata/raw").symlink_to(raw)
    assert find_raw_root(loop) == raw


@pytest.mark.parametrize("deleted", [True, False])
def test_denoised_volumes_keep_their_times(tmp_path, deleted):
    raw = data_set(tmp_path)
    source = write_image(place(raw, "sub-1_task-a_bold.nii"), n_volumes=14)
    write_events(raw / "task-a_events.tsv", 3)
    xcp = data_set(raw / "derivatives/xcp_d", description=DERIVED)
    kept = [volume for volume in range(2, 14) if not deleted or volume not in (5, 6)]
    for desc in ("denoised", "denoisedSmoothed"):
        write_image(place(xcp, f"sub-1_task-a_{SPACE}_desc-{desc}_bold.nii.gz"), 0, len(kept))
    flags = "".join(f"\n{int(volume in (5, 6))}" for volume in range(2, 14))
    outliers = write(place(xcp, "sub-1_task-a_outliers.tsv"), "framewise_displacement" + flags)
    (run,) = runs_of(xcp)
    assert "desc-denoised_" in run.images[0].name
    assert run.timing.times.tolist() == [2 * volume for volume in kept]
    assert (run.timing.repetition_time, first_onset(run)) == (None if deleted else 2, 3)
    outliers.rename(tmp_path / "elsewhere")
    assert "_outliers.tsv" in find_runs(xcp, Selection()).failures[0].fault.remedy
    source.unlink()
    (run,) = runs_of(xcp)
    assert run.events is None
    assert "events are not used" in run.notes[1]


@pytest.mark.realdata
def test_fmriprep_20_2_pairs_with_its_raw_set(real_data, tmp_path):
    raw = filled_copy(real_data / "skeletons/ds001", tmp_path / "raw")
    prep = filled_copy(real_data / "skeletons/ds000001-fmriprep", tmp_path / "prep")
    runs = runs_of(raw, derivatives=prep)
    assert len(runs) == 12
    for run in runs:
        stem = f"sub-{run.subject}_task-balloonanalogrisktask_run-"
        assert run.events.name == f"{stem}0{run.entities['run']}_events.tsv"
        assert run.confounds.name == f"{stem}{run.entities['run']}_desc-confounds_timeseries.tsv"
        assert run.brain_mask.name == f"{run.name}_desc-brain_mask.nii.gz"
        assert run.grey_matter.name.startswith(f"sub-{run.subject}_space-MNI152NLin2009cAsym")
    assert [len(run.images) for run in runs_of(prep, prefer_surface=True)] == [2] * 12


@pytest.mark.realdata
def test_fmriprep_21_in_each_space(real_data, tmp_path):
    prep = filled_copy(real_data / "skeletons/ds002748-fmriprep-21.0.2", tmp_path)
    anatomical, native, cifti = (
        runs_of(prep, space=space, participants=("01",))[0] for space in ("T1w", "native", "fsLR")
    )
    assert anatomical.grey_matter.name == "sub-01_label-GM_probseg.nii.gz"
    assert native.brain_mask.name == "sub-01_task-rest_desc-brain_mask.nii.gz"
    assert (native.grey_matter, cifti.brain_mask, cifti.form) == (None, None, "cifti")
    assert cifti.timing.times.tolist() == anatomical.timing.times.tolist()
    assert (cifti.timing.repetition_time, cifti.metadata["surface"]) == (2.5, "fsLR")


@pytest.mark.realdata
def test_raw_skeletons(real_data, tmp_path):
    def runs(name, n_volumes, **choices):
        root = filled_copy(real_data / "skeletons" / name, tmp_path / name, n_volumes)
        return runs_of(root, **choices)

    top_level = [run.events.parent.name == "ds114" for run in runs("ds114", 9, sessions=("test",))]
    assert (len(top_level), sum(top_level)) == (50, 40)
    timings = {run.entities["acq"]: run.timing for run in runs("volume_timing", 9)}
    assert timings["clusteredTA"].times.tolist() == [0, 1, 2, 6, 7, 8, 12, 13, 14]
    assert timings["constantDelay"].times[-1] == 16
    for run in runs("pet002", 36, participants=("02",)):
        assert run.timing.durations.tolist() == run.metadata["FrameDuration"]
        starts = run.timing.times - run.timing.durations / 2
        np.testing.assert_allclose(starts, run.metadata["FrameTimesStart"])
