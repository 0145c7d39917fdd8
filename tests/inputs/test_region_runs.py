"""Finding region tables, and the times of their rows."""

import numpy as np
import pytest

from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.inputs.confounds import usable_volumes
from tests.inputs.studies import data_set, place, write, write_events, write_image
from tests.region_studies import (
    BOLD_TABLE,
    FRAMES,
    LENGTHS,
    PET_TABLE,
    REGIONS,
    STARTS,
    add_table,
    bold_series,
    derivative,
    image_and_atlas,
    pet_curves,
    save_image,
    the_run,
    with_frames,
)

MIDDLES = STARTS + LENGTHS / 2
DENOISED = "sub-1_task-a_space-MNI152NLin6Asym_desc-denoised_bold.json"


def test_the_only_kind_of_table_needs_no_option(tmp_path):
    add_table(derivative(tmp_path), bold_series())
    add_table(tmp_path, bold_series(), "sub-1_task-a_desc-confounds_timeseries.tsv")
    add_table(tmp_path, bold_series(seed=1), BOLD_TABLE.replace("mean", "median"))
    events = write_events(place(tmp_path, "sub-1_task-a_events.tsv"), 3)
    run = the_run(tmp_path)
    assert (run.images[0].name, run.regions, run.events) == (BOLD_TABLE, REGIONS, events)
    assert (run.suffix, run.notes, run.timing.times[-1]) == ("bold", (), 78)


def test_segmentation_chooses_among_tables_and_over_images(tmp_path):
    add_table(derivative(tmp_path), bold_series())
    add_table(tmp_path, bold_series(names="ab"), "sub-1_task-a_atlas-Two_timeseries.tsv")
    with pytest.raises(UsageError, match=r"Two, four.*--segmentation"):
        the_run(tmp_path)
    assert the_run(tmp_path, segmentation="seg-four").regions == REGIONS
    write_image(place(tmp_path, "sub-1_task-a_desc-preproc_bold.nii"))
    assert the_run(tmp_path).form == "volume"
    assert the_run(tmp_path, segmentation="two").regions == ("a", "b")
    with pytest.raises(NotFoundError, match="segmentations are Two, four"):
        the_run(tmp_path, segmentation="five")


def test_petpreps_reference_curve_is_not_the_run(tmp_path):
    add_table(derivative(tmp_path), with_frames(pet_curves()), PET_TABLE)
    for name in ("label-pons_desc-preproc", "ref-pons_desc-preproc_seg-four"):
        add_table(tmp_path, with_frames(pet_curves(["pons"])), f"sub-1_{name}_tacs.tsv")
    assert the_run(tmp_path).regions == the_run(tmp_path, segmentation="four").regions == REGIONS


EARLY = {"frame_start": "FrameTimesStart", "frame_end": "FrameTimesEnd"}


@pytest.mark.parametrize(
    ("frame", "name", "sidecar"),
    [
        (with_frames(pet_curves()), PET_TABLE, None),
        (pet_curves(), PET_TABLE, FRAMES),
        (with_frames(pet_curves(), unit=60), PET_TABLE, FRAMES),
        (pet_curves().assign(Minuten=MIDDLES / 60), PET_TABLE, FRAMES),
        (with_frames(pet_curves()).rename(columns=EARLY), "sub-1_desc-gtm_timeseries.tsv", None),
    ],
)
def test_frames_come_from_the_table_or_its_sidecar(tmp_path, frame, name, sidecar):
    add_table(derivative(tmp_path), frame, name, sidecar)
    run = the_run(tmp_path)
    assert (run.suffix, run.dynamic_pet, run.regions) == ("pet", True, REGIONS)
    np.testing.assert_allclose([run.timing.times, run.timing.durations], [MIDDLES, LENGTHS])


def test_a_pet_tables_times_are_checked_against_its_sidecar(tmp_path):
    derivative(tmp_path)
    add_table(tmp_path, pet_curves().assign(time=(MIDDLES / 60).round(1)), PET_TABLE, FRAMES)
    assert the_run(tmp_path).notes == ()
    add_table(tmp_path, pet_curves().assign(time=MIDDLES * 1.5), PET_TABLE, FRAMES)
    assert "'time' does not match the frames'" in the_run(tmp_path).notes[0]


def test_time_counts_from_the_injection_that_only_the_raw_set_gives(tmp_path):
    write(data_set(tmp_path) / "sub-1/pet/sub-1_pet.json", FRAMES | {"InjectionStart": 30})
    root = derivative(tmp_path / "derivatives/petprep")
    add_table(root, with_frames(pet_curves()), PET_TABLE, FRAMES)
    np.testing.assert_allclose(the_run(root).timing.times, MIDDLES - 30)


@pytest.mark.parametrize(
    ("tracer", "events", "dynamic"),
    [("H2O", True, False), (None, True, False), ("Ro15-4513", True, True), ("H2O", False, True)],
)
def test_water_scans_of_conditions_are_not_kinetics(tmp_path, tracer, events, dynamic):
    name = "sub-1_task-a_seg-four_tacs.tsv"
    add_table(derivative(tmp_path), pet_curves(), name, FRAMES | {"TracerName": tracer})
    if events:
        write_events(place(tmp_path, "sub-1_task-a_events.tsv", "pet"), 3)
    assert the_run(tmp_path).dynamic_pet is dynamic
    assert not the_run(tmp_path, kinetics=False).dynamic_pet


def xcpd_study(tmp_path, rows, censored):
    """A raw run of 43 volumes, the first 3 of which XCP-D dropped as dummies."""
    write_image(place(data_set(tmp_path), "sub-1_task-a_bold.nii"), n_volumes=43)
    write_events(tmp_path / "task-a_events.tsv", 3)
    root = derivative(tmp_path / "derivatives/xcp_d", "XCP-D")
    add_table(root, bold_series().iloc[rows], sidecar={"SamplingFrequency": "TR"})
    sources = ["bids:preprocessed:sub-1/func/sub-1_task-a_desc-preproc_bold.nii.gz"]
    if censored is not None:
        flags = "".join(f"\n{int(row in censored)}" for row in range(40))
        write(place(root, "sub-1_task-a_outliers.tsv"), "framewise_displacement" + flags)
        sources.append("bids::sub-1/func/sub-1_task-a_outliers.tsv")
    timing = {"RepetitionTime": 2.0, "SliceTimingCorrected": True, "StartTime": 0.9}
    write(place(root, DENOISED), timing | {"Sources": sources})
    return root


@pytest.mark.parametrize("mode", ["linc", "abcd"])
def test_xcpds_censoring_leaves_the_same_volumes_in_each_mode(tmp_path, mode):
    good = np.delete(np.arange(40), [0, 17, 18])
    run = the_run(xcpd_study(tmp_path, good if mode == "linc" else slice(None), (0, 17, 18)))
    kept = usable_volumes(run, None, None).volumes
    np.testing.assert_allclose(run.timing.times[kept], 0.9 + 2 * (3 + good))
    assert run.events
    assert len(run.notes) == 1


@pytest.mark.parametrize("mode", ["linc", "abcd"])
def test_volumes_that_xcpd_censored_between_outliers_are_left_out(tmp_path, mode):
    good = np.delete(np.arange(40), [16, 17, 18])
    root = xcpd_study(tmp_path, good if mode == "linc" else slice(None), ())
    flags = [(row in (16, 18), row == 17, row not in good) for row in range(40)]
    rows = "".join("\n{:d}\t{:d}\t{:d}".format(*row) for row in flags)
    header = "framewise_displacement\tcensor_between\tdenoising"
    write(place(root, "sub-1_task-a_outliers.tsv"), header + rows)
    run = the_run(root)
    kept = usable_volumes(run, None, None).volumes
    np.testing.assert_allclose(run.timing.times[kept], 0.9 + 2 * (3 + good))


def test_xcpd_without_censoring_writes_no_outliers(tmp_path):
    run = the_run(xcpd_study(tmp_path, slice(None), None))
    np.testing.assert_allclose(run.timing.times, 0.9 + 2 * np.arange(3, 43))


def test_xcpds_events_can_be_put_beside_the_table(tmp_path):
    root = xcpd_study(tmp_path, slice(None), ())
    place(tmp_path, "sub-1_task-a_bold.nii").unlink()
    run = the_run(root)
    assert run.events is None
    assert "put events beside" in run.notes[0]
    events = write_events(place(root, "sub-1_task-a_events.tsv"), 3)
    assert the_run(root).events == events


def test_rows_that_are_missing_throughout_are_censored(tmp_path):
    frame = bold_series()
    frame.iloc[[4, 9]] = np.nan
    add_table(derivative(tmp_path), frame)
    assert the_run(tmp_path).censored == (4, 9)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"time": np.arange(40) * 1.5}, "steps by 1.5"),
        ({"time": np.delete(np.arange(42) * 2.0, [5, 6])}, "rows had been deleted"),
        ({"index": np.delete(np.arange(42), [5, 6])}, "rows had been deleted"),
    ],
)
def test_a_column_that_contradicts_the_sidecar_is_refused(tmp_path, column, cause):
    add_table(derivative(tmp_path), bold_series().assign(**column))
    with pytest.raises(DataError, match=cause):
        the_run(tmp_path)


def test_a_time_column_that_agrees_is_silent(tmp_path):
    times = np.delete(np.arange(42) * 2.0, [5, 6])
    frame = bold_series().assign(time=times)
    add_table(derivative(tmp_path), frame, sidecar={"VolumeTiming": times.tolist()})
    assert the_run(tmp_path).notes == ()
    add_table(tmp_path, bold_series().assign(time=np.arange(40) * 2.0 + 10))
    assert "StartTime" in the_run(tmp_path).notes[0]


def test_averaging_a_raw_image_warns_that_slice_times_are_lost(tmp_path):
    values, atlas = image_and_atlas(tmp_path, bold_series())
    image = save_image(place(data_set(tmp_path / "raw"), "sub-1_task-a_bold.nii"), values)
    write(image.with_suffix(".json"), {"SliceTiming": [0, 1]})
    run = the_run(tmp_path / "raw", average_within=atlas)
    assert (run.regions, run.entities["seg"], run.timing.slice_offsets) == (REGIONS, "four", None)
    assert "StartTime of 0.5" in run.notes[-1]
    write(image.with_suffix(".json"), {"StartTime": 0.5})
    assert the_run(tmp_path / "raw", average_within=atlas).timing.times[0] == 0.5


def test_a_sampling_frequency_gives_the_times(tmp_path):
    add_table(derivative(tmp_path), bold_series(), sidecar={"SamplingFrequency": 0.5})
    assert the_run(tmp_path).timing.repetition_time == 2
