import numpy as np
import pytest

from fpca_bids.analyses.manifold.method.connectivity import average_maps, seed_connectivity
from fpca_bids.config.faults import DataError


@pytest.fixture
def series():
    return np.random.default_rng(0).normal(1000, 5, (3000, 200)).astype(np.float32)


def test_z_is_fishers_transform_of_the_correlation(series):
    course = series[:20].mean(axis=0, dtype=float)
    expected = np.arctanh(np.corrcoef(course, series)[0, 1:])
    np.testing.assert_allclose(seed_connectivity(series, np.arange(3000) < 20), expected, atol=1e-7)


def test_a_perfect_correlation_is_finite(series):
    series[1] = -series[0]
    z = seed_connectivity(series, np.arange(3000) == 0)
    np.testing.assert_allclose(z[:2], [8.664, -8.664], atol=1e-3)


def test_rows_without_a_signal_are_missing_and_leave_the_seed(series):
    expected = seed_connectivity(series[3:], np.arange(2997) < 7)
    series[0], series[1, 5], series[2, 0] = 0.1, np.nan, np.inf
    z = seed_connectivity(series, np.arange(3000) < 10)
    np.testing.assert_allclose(z, [np.nan] * 3 + list(expected), atol=1e-7)


@pytest.mark.parametrize("size", [0, 4])
def test_an_empty_seed_is_refused(series, size):
    series[:4] = 0
    with pytest.raises(DataError, match=f"empty: it covers {size} of the 3000"):
        seed_connectivity(series, np.arange(3000) < size)


def test_a_seed_of_another_mesh_is_refused(series):
    with pytest.raises(DataError, match=r"10 points.*3000"):
        seed_connectivity(series, np.ones(10, bool))


def test_runs_are_averaged_where_they_have_values():
    maps = np.array([[1, np.nan, np.nan], [3, 5, np.nan]])
    np.testing.assert_array_equal(average_maps(maps), [2, 5, np.nan])
