from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.time_schemes import folded, whole_run, windowed

TIMES = np.arange(10) * 2.0
NAN = np.nan


def ramp(t):
    return t[None] + 100


def test_a_scan_is_used_once_per_window_that_holds_it():
    scheme = windowed(TIMES, [2, 5, 99], 0, 4)
    assert_array_equal(scheme.columns, [1, 2, 3, 3, 4])
    assert_array_equal(scheme.times, [0, 2, 4, 1, 3])


def test_a_delay_moves_scans_into_and_out_of_windows():
    scheme = windowed(TIMES, [2, 5], 0, 4).delayed(1.5)
    assert_array_equal(scheme.columns, [1, 2, 2, 3])
    assert_array_equal(scheme.times, [1.5, 3.5, 0.5, 2.5])


def test_rounding_does_not_decide_which_scans_a_window_holds():
    times = np.arange(200) * 0.72
    assert len(windowed(times, times[:150:7].round(2), 0, 7.2).columns) == 22 * 11


def test_functions_are_laid_out_along_the_run():
    at = TIMES[:6]
    assert_allclose(whole_run(TIMES[1:]).at_volumes(ramp, at), [[NAN, 102, 104, 106, 108, 110]])
    assert_allclose(folded(TIMES, 5).at_volumes(ramp, at), [[100, 102, 104, 101, 103, 100]])
    assert_allclose(
        windowed(TIMES, [2, 5], 0, 4).at_volumes(ramp, at), [[NAN, 100, 102, 205, 103, NAN]]
    )


@pytest.mark.parametrize(
    ("make", "arguments", "error", "words"),
    [
        (folded, (3.9,), DataError, "shorter than two scans"),
        (folded, (8000,), DataError, "longer than the run"),
        (folded, (0,), UsageError, "positive"),
        (windowed, ([], 0, 10), DataError, "no events"),
        (windowed, ([NAN], 0, 10), DataError, "not numbers"),
        (windowed, ([5000], 0, 10), DataError, "No scan lies"),
        (windowed, ([2], 0, 8000), DataError, "cover only"),
        (windowed, ([2], 10, 0), UsageError, "later than the start"),
    ],
)
def test_impossible_schemes_are_named(make, arguments, error, words):
    with pytest.raises(error, match=words):
        make(TIMES, *arguments)


def test_a_window_is_trimmed_to_the_lags_that_scans_reach():
    assert windowed(TIMES, [2, 8], -1, 5.9).interval == (0, 4)
    assert windowed(TIMES, [12], 0, 11).interval == (0, 6)
    assert windowed(TIMES, [2, 8], 0, 4.4).interval == (0, 4.4)
    assert windowed(TIMES, [2, 8], 0, 4.6).interval == (0, 4)
    assert windowed(TIMES, [2, 8], 0, 6).covered_by(np.array([0, 0.5, 1.5])).interval == (1.5, 4.5)


def test_cycles_and_windows_have_gaps_where_no_scan_falls():
    cycle = folded(np.arange(5, 30.0), 36)
    assert_array_equal(cycle.gaps, [[-7, 5], [29, 41]])
    assert_allclose(cycle.at_volumes(ramp, [2, 5, 29, 33, 42]), [[NAN, 105, 129, NAN, 106]])
    window = windowed(np.r_[0:6, 15:30], [1], 0, 20)
    assert_array_equal(window.gaps, [[4, 14]])
    assert_allclose(window.at_volumes(ramp, [5, 9, 15]), [[104, NAN, 114]])


def test_long_frames_are_no_gap_but_a_break_in_the_scan_is():
    durations = np.repeat([10.0, 300], [12, 6])
    times = np.cumsum(durations) - durations / 2
    assert not len(replace(whole_run(times), durations=durations).gaps)
    times[-2:] += 3000
    assert_array_equal(replace(whole_run(times), durations=durations).gaps, [times[-3:-1]])
