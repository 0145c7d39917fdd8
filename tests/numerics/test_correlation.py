import numpy as np

from fpca_bids.numerics.correlation import column_correlations


def test_correlations_are_pearsons_and_undefined_for_a_constant():
    first, second = np.random.default_rng(1).normal(2, 1, (2, 15, 3))
    expected = np.corrcoef(first.T, second.T)[:3, 3:]
    np.testing.assert_allclose(column_correlations(first, second), expected)
    assert np.isnan(column_correlations(np.full((15, 1), 0.1), second)).all()
