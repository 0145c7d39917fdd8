import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.events import read_events
from fpca_bids.inputs.run import Timing

TIMING = Timing(np.arange(50) * 2.0, 2.0)


def events_of(folder, rows, timing=TIMING, header="onset\tduration\ttrial_type"):
    path = folder / "events.tsv"
    path.write_text("\n".join([header, *("\t".join(map(str, row)) for row in rows)]), "utf-8")
    return read_events(path, timing)


def test_untidy_events_are_sorted_and_what_is_left_out_is_noted(tmp_path):
    rows = [(30, "n/a", "b"), (-2, 40, "a"), (10, 0, "null"), ("n/a", 1, "a"), (5, 1, "n/a")]
    events = events_of(tmp_path, [*rows, (100, 1, "late"), (99, 5, "a")])
    assert events.onsets.tolist() == [-2, 10, 30, 99]
    assert events.durations.tolist() == [40, 0, 0, 5]
    assert events.conditions.tolist() == ["a", "null", "b", "a"]
    assert events.notes == (
        "Events without an onset are left out: 1 of 7.",
        "Events without a trial_type are left out: 1 of 7.",
        "Events after the run's end at 100 s are left out: 1 of 7.",
        "Events without a duration are taken as impulses: 1 of 7.",
    )


def test_onsets_alone_are_impulses_of_one_condition(tmp_path):
    events = events_of(tmp_path, [(1,), (2,)], header="onset")
    assert (events.names, events.durations.tolist()) == (("event",), [0, 0])
    assert "no trial_type" in events.notes[0]


def test_no_rows(tmp_path):
    events = events_of(tmp_path, [])
    assert (len(events), events.names, len(events.select([]))) == (0, (), 0)
    assert "no events" in events.notes[0]


def test_conditions_stay_text(tmp_path):
    names = ["01", "1", "<b>", "a-b/c d", "é"]
    events = events_of(tmp_path, [(onset, 1, name) for onset, name in enumerate(names)])
    assert list(events.names) == names
    assert events.select(["1", "é"]).onsets.tolist() == [1, 4]
    with pytest.raises(DataError, match=r"condition 'x'\. Its conditions are: '01', '1'"):
        events.select(["1", "x"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, 1, "a"), (30_000, 1, "a"), (90_000, 1, "a")], "onsets.*milliseconds"),
        ([(2000, 1, "a")], "onsets.*milliseconds"),
        ([(onset, 500, "a") for onset in (1, 2, 3)], "durations seem to be in milliseconds"),
        ([(1.7e9, 1, "a")], "seconds from the first volume"),
        ([(1, -1, "a")], "Line 2 has the negative duration"),
    ],
)
def test_other_units_are_refused(tmp_path, rows, message):
    with pytest.raises(DataError, match=message):
        events_of(tmp_path, rows)


def test_a_scan_cut_short_is_not_taken_for_milliseconds(tmp_path):
    assert len(events_of(tmp_path, [(onset, 1, "a") for onset in range(0, 1500, 50)])) == 2


@given(st.lists(st.integers(-10, 150), max_size=20), st.integers(-50, 100_000), st.randoms())
def test_row_order_and_a_common_shift_change_nothing(tmp_path_factory, onsets, shift, random):
    folder = tmp_path_factory.getbasetemp()
    rows = [(onset, row % 3, "ab"[row % 2]) for row, onset in enumerate([0, *onsets])]
    plain = events_of(folder, rows)
    random.shuffle(rows)
    moved = [(onset + shift, *rest) for onset, *rest in rows]
    shifted = events_of(folder, moved, Timing(TIMING.times + shift, 2.0))
    assert (shifted.onsets - shift).tolist() == plain.onsets.tolist()
    assert shifted.durations.tolist() == plain.durations.tolist()
    assert shifted.conditions.tolist() == plain.conditions.tolist()


@pytest.mark.realdata
def test_real_events_match_a_plain_reading(real_data):
    paths = [*real_data.glob("odd-files/events/*.tsv"), *real_data.glob("skeletons/*/*events.tsv")]
    assert len(paths) > 8
    for path in paths:
        with path.open() as stream:
            rows = list(csv.DictReader(stream, delimiter="\t"))
        onsets = [float(row["onset"]) for row in rows if row.get("trial_type") not in ("n/a", "")]
        assert read_events(path).onsets.tolist() == sorted(onsets)


def test_one_condition_spelled_two_ways(tmp_path):
    names = ["1", "1.0", "2.0", "Go left", "go_left", "CS+", "CS-"]
    events = events_of(tmp_path, [(12 * row, 1, name) for row, name in enumerate(names)])
    assert events.conditions.tolist() == ["1", "1", *names[2:]]
    (note,) = events.notes
    assert "'Go left', 'go_left' differ only in spelling" in note


def test_repeated_rows_are_counted(tmp_path):
    (note,) = events_of(tmp_path, [(10, 1, "a"), (10, 1, "a"), (10, 1, "b"), (80, 1, "a")]).notes
    assert "repeat an event, and each counts (1)" in note


@pytest.mark.parametrize(
    ("column", "cells", "amplitudes", "note"),
    [
        ("Modulation", [2, -1, "n/a"], [1, -1, 2], "scales each event"),
        ("modulation", [2, "n/a", 3], [3, 1, 2], "get the amplitude 1 (1)"),
        ("modulation", [2, "high", 3], [1, 1, 1], "'high'"),
        ("modulation", ["AM", "FM", "AM"], [1, 1, 1], None),
        ("modulation", [1, 1, 1], [1, 1, 1], None),
        ("amplitude", [2, 1, 3], [1, 1, 1], "call it modulation"),
    ],
)
def test_amplitudes_follow_their_events(tmp_path, column, cells, amplitudes, note):
    rows = zip([80, 40, 10], [1, 1, 1], "aab", cells, strict=True)
    events = events_of(tmp_path, rows, header=f"onset\tduration\ttrial_type\t{column}")
    assert events.amplitudes.tolist() == amplitudes
    assert events.select(["a"]).amplitudes.tolist() == amplitudes[1:]
    assert note in events.notes[0] if note else not events.notes


def test_a_column_that_may_hold_the_conditions_is_named(tmp_path):
    path = tmp_path / "events.tsv"
    path.write_text("onset\tduration\tCondition\n1\t2\tgo\n5\t2\tstop\n")
    assert "'Condition' holds the conditions, call it trial_type" in read_events(path).notes[0]
