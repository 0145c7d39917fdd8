import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fpca_bids.analyses.contrast.method.condition_means import DELAY, responding, resting

TIMES = np.arange(60) * 2.0


def test_a_block_is_moved_by_the_delay():
    chosen = responding(TIMES, np.array([11.0, 60.0]), np.array([10.0, 4.0]), 2.0)
    assert TIMES[chosen].tolist() == [16, 18, 20, 22, 24, 66, 68]


@given(st.floats(0, 100), st.floats(0, 2))
def test_a_brief_event_gets_the_one_volume_nearest_its_peak(onset, duration):
    (time,) = TIMES[responding(TIMES, np.array([onset]), np.array([duration]), 2.0)]
    assert abs(time - (onset + duration / 2 + DELAY)) <= 1 + 1e-5


def test_nested_and_unsorted_events_give_their_union():
    chosen = responding(TIMES, np.array([15.0, 11.0]), np.array([2.0, 10.0]), 2.0)
    assert TIMES[chosen].tolist() == [16, 18, 20, 22, 24]


def test_rest_keeps_clear_of_a_response():
    clear = resting(TIMES, np.array([20.0]), np.array([4.0]))
    assert TIMES[~clear].tolist() == [22, 24, 26, 28, 30, 32]
