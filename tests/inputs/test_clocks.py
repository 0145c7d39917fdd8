"""A derivative's times against its raw run's, and events in other units or on other clocks."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.inputs.discovery import Selection, find_runs
from fpca_bids.inputs.events import read_events
from fpca_bids.inputs.pet_timing import pet_timing
from fpca_bids.inputs.run import Timing
from fpca_bids.inputs.timing import bold_timing
from tests.inputs.studies import DERIVED, data_set, place, write, write_events, write_image
from tests.region_studies import add_table, bold_series, derivative, the_run

SLICES = {"RepetitionTime": 2, "SliceTiming": [0, 0.5, 1, 1.5]}
NAME = "sub-1_task-a"


def derived_run(tmp_path, sidecar=(), n_volumes=10, version="25.1.0", description=None):
    """A derivative of a raw run of 10 volumes with slice times and events."""
    raw = data_set(tmp_path, [f"{NAME}_bold.nii"])
    write(raw / "bold.json", SLICES)
    write_events(place(raw, f"{NAME}_events.tsv"), 4)
    maker = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": version}]}
    root = data_set(raw / "derivatives/prep", description=description or DERIVED | maker)
    write_image(place(root, f"{NAME}_desc-preproc_bold.nii"), n_volumes=n_volumes)
    write(root / "bold.json", {"RepetitionTime": 2, **dict(sidecar)})
    (run,) = find_runs(root, Selection()).runs
    return run.timing.times[0], " ".join(run.notes)


def test_a_tidy_derivative_has_no_warning(tmp_path):
    assert derived_run(tmp_path) == (0, "")


def test_a_cut_is_reported_and_each_remedy_works(tmp_path):
    start, notes = derived_run(tmp_path, {"StartTime": 0.75}, 8)
    assert start == 0.75 and "has 8 volumes" in notes and '"StartTime": 4.75' in notes
    assert derived_run(tmp_path, {"StartTime": 4.75}, 8) == (4.75, "")
    assert '"StartsWithRawRun": true' in notes
    assert derived_run(tmp_path, {"StartsWithRawRun": True}, 8) == (0, "")


def test_copied_events_keep_the_raw_clock_and_rewritten_ones_do_not(tmp_path):
    beside = place(tmp_path / "derivatives/prep", f"{NAME}_events.tsv")
    write_events(beside, 4.0)
    assert "has 8 volumes" in derived_run(tmp_path, {}, 8)[1]
    write_events(beside, 0)
    assert derived_run(tmp_path, {}, 8) == (0, "")


def test_a_cut_is_seen_when_the_raw_set_lies_inside_the_derivative(tmp_path):
    raw = data_set(tmp_path / "sourcedata/raw", [f"{NAME}_bold.nii"])
    write_events(raw / "task-a_events.tsv", 4)
    data_set(tmp_path, description=DERIVED)
    write_image(place(tmp_path, f"{NAME}_desc-preproc_bold.nii"), n_volumes=8)
    assert '"StartTime": 4' in the_run(tmp_path).notes[0]


def test_a_table_that_is_shorter_than_its_raw_run(tmp_path):
    write_image(place(data_set(tmp_path), f"{NAME}_bold.nii"), n_volumes=43)
    write_events(tmp_path / "task-a_events.tsv", 4)
    root = derivative(tmp_path / "derivatives/means")
    add_table(root, bold_series(40))
    assert '"StartTime": 6' in the_run(root).notes[0]


@pytest.mark.parametrize("ending", ["nii", "dtseries.nii"])
def test_a_start_that_only_the_header_gives(tmp_path, ending):
    path = write_image(place(data_set(tmp_path, (), DERIVED), f"{NAME}_bold.{ending}"))
    image = nib.load(path, mmap=False)
    if ending == "nii":
        image.header["toffset"] = 0.75
    else:
        image.header.matrix.get_index_map(0).series_start = 0.75
    image.to_filename(path)
    assert the_run(tmp_path).notes == ()
    write_events(tmp_path / "task-a_events.tsv", 4)
    assert '"StartTime": 0.75' in the_run(tmp_path).notes[0]
    for start in (0, 0.75):
        write(tmp_path / "bold.json", {"RepetitionTime": 2, "StartTime": start})
        assert (the_run(tmp_path).timing.times[0], the_run(tmp_path).notes) == (start, ())


def test_volumes_that_the_derivative_says_it_discarded_shift_it(tmp_path):
    assert derived_run(tmp_path, {"NumberOfVolumesDiscardedByUser": 2}, 8) == (4, "")


def test_another_repetition_time_than_the_raw_runs(tmp_path):
    assert "but 2 s in the raw" in derived_run(tmp_path, {"RepetitionTime": 2.5})[1]


def test_old_fmriprep_moved_the_slices_to_their_mean_time(tmp_path):
    start, notes = derived_run(tmp_path, version="20.2.3")
    assert start == 0.75 and "fMRIPrep 20.2.3" in notes
    before_bids_1_4 = {"PipelineDescription": {"Name": "fMRIPrep", "Version": "1.5.8"}}
    assert derived_run(tmp_path, description=before_bids_1_4)[0] == 0.75
    assert derived_run(tmp_path, {"StartTime": 0}, version="20.2.3") == (0, "")
    assert derived_run(tmp_path, version="20.2.4") == (0, "")


@pytest.mark.parametrize(("methods", "start"), [("fMRIPrep, 3dTshift", 0.75), ("fMRIPrep", 0)])
def test_old_fmripreps_methods_text_settles_it(tmp_path, methods, start):
    write(tmp_path / "derivatives/prep/logs/CITATION.md", methods)
    assert derived_run(tmp_path, version="20.1.1") == (start, "")


def test_the_header_names_the_slice_axis(tmp_path):
    path = place(data_set(tmp_path), f"{NAME}_bold.nii")
    image = nib.Nifti1Image(np.ones((4, 4, 4, 10), np.float32), np.eye(4))
    image.header.set_dim_info(slice=0)
    path.parent.mkdir(parents=True)
    image.to_filename(path)
    write(tmp_path / "bold.json", SLICES)
    assert find_runs(tmp_path, Selection()).runs[0].timing.slice_axis == 0


def test_a_header_axis_that_is_stale_or_contradicted():
    timing, notes = bold_timing(SLICES, 3, 2.0, (3, 4, 4), 0)
    assert (timing.slice_axis, notes) == (2, [])
    timing, notes = bold_timing(SLICES | {"SliceEncodingDirection": "k"}, 3, 2.0, (3, 4, 4), 1)
    assert timing.slice_axis == 2 and "along j and the sidecar along k" in notes[0]


STARTS, LENGTHS = np.array([0, 30, 60, 180, 600, 1800]), np.array([30, 30, 120, 420, 1200, 1800])


def frames(starts, lengths, **keys):
    sidecar = {"FrameTimesStart": list(starts), "FrameDuration": list(lengths), **keys}
    return pet_timing(sidecar, len(starts))


@pytest.mark.parametrize(("a", "b"), [(1000, 1000), (1, 1000), (1000, 1)])
def test_frames_in_milliseconds_give_the_same_times(a, b):
    timing, notes = frames(a * STARTS, b * LENGTHS)
    assert_allclose([timing.times, timing.durations], [STARTS + LENGTHS / 2, LENGTHS])
    assert len(notes) == 1 and "milliseconds" in notes[0]


def test_frames_in_minutes_are_told_from_a_short_water_scan():
    assert "minutes" in frames(STARTS / 60, LENGTHS / 60)[1][0]
    assert "minutes" in frames(STARTS, LENGTHS / 60)[1][0]
    assert frames(STARTS / 30, LENGTHS / 30, TracerRadionuclide="O15")[1] == []


def events_of(tmp_path, onsets, durations, timing):
    rows = [f"{a}\t{b}\tgo" for a, b in np.broadcast(onsets, durations)]
    path = write(tmp_path / "events.tsv", "\n".join(["onset\tduration\ttrial_type", *rows]))
    events = read_events(path, timing)
    return events.onsets.tolist(), " ".join(events.notes)


@pytest.mark.parametrize(
    ("first", "injection", "written", "onsets", "note"),
    [
        (0, 30, [60, 300], [30, 270], ""),
        (60, 0, [60, 300], [120, 360], "subtract 60"),
        (1800, 0, [60, 300], [1860, 2100], ""),
        (1800, 100, [1860, 2100], [1760, 2000], "counted from TimeZero"),
    ],
)
def test_pet_events_join_the_frames_clock(tmp_path, first, injection, written, onsets, note):
    timing, _ = frames(first + 10.0 * np.arange(60), [10] * 60, InjectionStart=injection)
    assert timing.times[0] == first + 5 - injection
    found, notes = events_of(tmp_path, written, 30, timing)
    assert found == onsets and (note in notes if note else not notes)


ONSETS = np.arange(20, 580, 40)


@pytest.mark.parametrize(
    ("onsets", "durations", "step", "start", "note"),
    [
        (ONSETS, 20, 2, 0, ""),
        (ONSETS[:9], 20, 2, 0, ""),
        ([100], 500, 2, 0, ""),
        (ONSETS / 60, 0.3, 2, 0, "minutes"),
        (ONSETS / 2, 10, 2, 0, "volumes, not seconds. If so, multiply onsets and durations by 2"),
        (ONSETS * 2, 40, 0.5, 0, "by 0.5"),
        (ONSETS, 500, 2, 0, "milliseconds"),
        (ONSETS, 100, 2, 0, "milliseconds"),
        ([20, 300], 20_000, 2, 0, "milliseconds"),
        (ONSETS, ONSETS + 20, 2, 0, "end times"),
        (ONSETS, 20, 2, 875, "StartTime"),
    ],
)
def test_times_that_fit_another_unit_better(tmp_path, onsets, durations, step, start, note):
    _, notes = events_of(tmp_path, onsets, durations, Timing(start + np.arange(0, 600, step), step))
    assert note in notes if note else not notes


def test_an_injection_given_as_a_time_of_day():
    timing, notes = frames(STARTS, LENGTHS, TimeZero="10:00:00", InjectionStart="10:00:30")
    assert (timing.times[0], notes) == (-15, [])
    timing, (note,) = frames(STARTS, LENGTHS, InjectionStart="10:00:30")
    assert timing.times[0] == 15 and "count from TimeZero" in note
