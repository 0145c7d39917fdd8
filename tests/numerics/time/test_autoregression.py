import numpy as np
import pytest
from scipy.linalg import solve_toeplitz, toeplitz

from fpca_bids.numerics.time import autoregression as ar


def test_yule_walker_matches_scipy_and_flags_the_impossible():
    lags = ar.lag_products(np.random.default_rng(0).normal(size=(60, 1)).cumsum(axis=0))[0]
    filters, innovation = ar.yule_walker(np.array([lags, np.r_[1, 0.9, np.zeros(7)], 0 * lags]))
    np.testing.assert_allclose(-filters[0, 1:], solve_toeplitz(lags[:-1], lags[1:]))
    np.testing.assert_allclose(innovation, [filters[0] @ lags, 0, 0])
    np.testing.assert_allclose(filters[1:, :3], [[1, -0.9, 0], [1, 0, 0]])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_correction_recovers_the_process_from_expected_residuals(correlation):
    slots = np.delete(np.arange(128), [5, 6, 40, 77])
    basis = np.linalg.qr(np.cos(np.outer(slots + 0.5, np.arange(6)) * np.pi / 128))[0]
    former = ar.on_slots(np.eye(len(slots)) - basis @ basis.T, slots)
    covariance = former @ toeplitz(correlation ** np.arange(128))[np.ix_(slots, slots)] @ former.T
    products = np.array([[np.trace(covariance, lag) for lag in range(9)]])
    truth = np.r_[1, -correlation, np.zeros(7)]
    assert np.abs(ar.yule_walker(products)[0] - truth).max() > 0.04
    np.testing.assert_allclose(ar.corrected_filters(products, basis, slots)[0], truth, atol=0.005)


def test_expected_lag_products_equal_the_dense_traces():
    slots = np.delete(np.arange(90), [1, 5, 6, 40, 77])
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(len(slots), 35)))[0]
    former, lags = np.eye(len(slots)) - basis @ basis.T, slots[:, None] - slots
    forms = [former @ (lags == lag) @ former for lag in range(4)]
    expected = [[form[np.abs(lags) == lag].sum() for lag in range(51)] for form in forms]
    np.testing.assert_allclose(ar._expected_products(basis, slots, 3), expected, atol=1e-10)


def test_slots_survive_jitter_and_heavy_censoring():
    slots = np.array([0, 1, 3, 5, 6, 9, 11, 12])
    jitter = np.random.default_rng(0).uniform(-0.01, 0.01, 8)
    assert np.array_equal(ar.scan_slots(7 + 0.72 * slots + jitter), slots)


def test_whitened_correlations_are_those_of_the_filtered_series():
    values = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=0)
    filters = np.array([[1, -0.5, 0.2, 0.1], [1, 0.3, 0, -0.4]])
    found = ar.whitened_correlations(ar.lag_products(values, 6), filters)
    for series, taps, row in zip(values.T, filters, found, strict=True):
        products = ar.lag_products(np.convolve(series, taps)[:, None], 3)[0]
        np.testing.assert_allclose(row, products[1:] / products[0])
