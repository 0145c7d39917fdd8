import numpy as np

from fpca_bids.numerics.outliers import outlying


def test_far_values_are_marked_with_their_side():
    values = np.array([10, 11, 9, 10, 12, 8, 30, -10, np.nan])
    assert outlying(values, 0.1).tolist() == [0, 0, 0, 0, 0, 0, 1, -1, 0]


def test_trifles_and_tiny_studies_are_not_marked():
    assert not outlying(np.array([120, 120, 120, 120, 118.0]), 3).any()
    assert not outlying(np.array([1, 1, 1, 100.0]), 1).any()


def test_a_second_protocol_is_no_outlier():
    frames = np.array([27.0] * 14 + [33.0] * 5 + [12.0])
    assert outlying(frames, 1).tolist() == [0] * 19 + [-1]
