import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.pet_timing import pet_timing
from fpca_bids.inputs.timing import bold_timing

SHAPE = (2, 3, 4)


@pytest.mark.parametrize("header", [1.0, 2400.0])
def test_sidecar_wins_over_header_with_a_warning(header):
    timing, notes = bold_timing({"RepetitionTime": 2.4}, 3, header)
    assert_allclose(timing.times, [0, 2.4, 4.8])
    assert "sidecar's is used" in notes[0]


def test_plausible_header_alone_is_used():
    timing, notes = bold_timing({}, 3, float(np.float32(0.72)))
    assert timing.repetition_time == 0.72
    assert "header's 0.72 s" in notes[0]


@pytest.mark.parametrize("header", [None, 0.0, 1.0, 2000.0])
def test_implausible_header_alone_is_refused(header):
    with pytest.raises(DataError, match="No sidecar gives a repetition time"):
        bold_timing({}, 3, header)


@pytest.mark.parametrize("stated", [0.4, "0.4", "0,4", [0.4]])
def test_one_time_for_each_volume(stated):
    timing, _ = bold_timing({"RepetitionTime": stated, "StartTime": 0.2}, 493, None)
    assert len(timing.times) == 493
    assert_allclose(timing.times[[0, -1]], [0.2, 197.0])


@pytest.mark.parametrize(
    ("direction", "given", "axis", "offsets"),
    [
        (None, [0, 1, 0, 1], 2, [0, 1, 0, 1]),
        ("k-", [0, 0.5, 1, 1.5], 2, [1.5, 1, 0.5, 0]),
        ("j", [0, 1, 0.5], 1, [0, 1, 0.5]),
    ],
)
def test_slice_offsets_follow_the_slice_index(direction, given, axis, offsets):
    sidecar = {"RepetitionTime": 2, "SliceTiming": given, "SliceEncodingDirection": direction}
    timing, _ = bold_timing(sidecar, 3, 2.0, SHAPE)
    assert (timing.slice_axis, timing.slice_offsets.tolist()) == (axis, offsets)
    assert bold_timing(sidecar, 3, 2.0)[0].slice_offsets is None
    corrected, notes = bold_timing(sidecar | {"SliceTimingCorrected": True}, 3, 2.0, SHAPE)
    assert corrected.slice_offsets is None
    assert "no StartTime" in notes[0]


def test_slice_times_for_another_slice_count_are_not_used():
    timing, notes = bold_timing({"RepetitionTime": 2, "SliceTiming": [0, 1]}, 3, 2.0, SHAPE)
    assert timing.slice_offsets is None
    assert "2 entries for 4 slices" in notes[0]


def test_volume_timing():
    uneven, _ = bold_timing({"VolumeTiming": [0, 1, 6], "StartTime": 0.5}, 3, 1.0)
    assert (uneven.times.tolist(), uneven.repetition_time) == ([0.5, 1.5, 6.5], None)
    assert bold_timing({"VolumeTiming": [1, 3, 5]}, 3, 1.0)[0].repetition_time == 2


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ({"RepetitionTime": 2000}, "milliseconds"),
        ({"RepetitionTime": 0}, "between"),
        ({"RepetitionTime": "2 s"}, "plain numbers"),
        ({"RepetitionTime": True}, "plain numbers"),
        ({"VolumeTiming": [0, 1]}, "2 entries, but the image has 3"),
        ({"VolumeTiming": [0, 2, 1]}, "does not increase"),
        ({"VolumeTiming": [0, 2000, 4000]}, "milliseconds"),
        ({"VolumeTiming": [0, 1, 6], "RepetitionTime": 1}, "disagree"),
        ({"RepetitionTime": 2, "SliceTiming": [0, 500, 1000, 1500]}, "not milliseconds"),
        ({"RepetitionTime": 2, "SliceTiming": [0], "SliceEncodingDirection": "z"}, "i, j or k"),
    ],
)
def test_faulty_sidecars_are_refused(sidecar, message):
    with pytest.raises(DataError, match=message):
        bold_timing(sidecar, 3, 2.0, SHAPE)


@pytest.mark.parametrize(
    ("sidecar", "note"),
    [
        ({"FrameTimesStart": [0, 10, 40], "FrameDuration": [10, 30, 60]}, ""),
        ({"VolumeTiming": [0, 10, 40], "AcquisitionDuration": [10, 30, 60]}, ""),
        ({"FrameTimesStart": [0, 10, 40], "FrameDuration": [10, 40, 100]}, "end times"),
        ({"FrameTimesStart": [0, 10, 40], "FrameDuration": [25, 30, 60]}, "overlap the next"),
    ],
)
def test_pet_frames_have_middles_and_lengths(sidecar, note):
    timing, notes = pet_timing(sidecar, 3)
    assert (timing.times.tolist(), timing.durations.tolist()) == ([5, 25, 70], [10, 30, 60])
    assert note in notes[0] if note else not notes


def test_only_static_pet_may_lack_frame_times():
    assert pet_timing({}, 1)[0].times.tolist() == [0]
    with pytest.raises(DataError, match="3 frames, but no sidecar"):
        pet_timing({}, 3)
