import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.validate_regional import coloured_noise
from fpca_bids.analyses.regional.method.wavelet_surrogates import wavelet_basis
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time.filtering import cosine_drift


@given(st.integers(12, 150), st.integers(0, 3))
def test_basis_is_orthonormal_and_free_of_the_nuisance(n_times, n_confounds):
    confounds = np.random.default_rng(0).normal(size=(n_times, n_confounds))
    nuisance = np.hstack([cosine_drift(2.0 * np.arange(n_times), 128), confounds])
    vectors = wavelet_basis(np.arange(n_times), nuisance).vectors
    n_free = n_times - 1 - nuisance.shape[1]
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(n_free), atol=1e-9)
    np.testing.assert_allclose(vectors.T @ np.c_[np.ones(n_times), nuisance], 0, atol=1e-9)


def test_surrogates_keep_the_colour_and_lose_the_timing():
    rng = np.random.default_rng(0)
    series = coloured_noise("AR 0.6", 500, 201, rng)
    series -= series.mean(axis=1, keepdims=True)
    basis = wavelet_basis(np.arange(201))
    surrogates = basis.shuffle(series @ basis.vectors, rng) @ basis.vectors.T
    np.testing.assert_allclose(surrogates.var(axis=1), series.var(axis=1))
    lagged = [np.mean(values[:, 1:] * values[:, :-1]) for values in (series, surrogates)]
    assert lagged[1] == pytest.approx(lagged[0], abs=0.02)
    assert abs(np.mean(series * surrogates)) < 0.02


def test_shuffles_stay_within_bands():
    basis = wavelet_basis(np.arange(100))
    orders, signs = basis.shuffles(5, np.random.default_rng(0))
    assert (basis.bands[orders] == basis.bands).all()
    assert (np.sort(orders) == np.arange(99)).all()
    assert len(np.unique(orders, axis=0)) == 5
    assert set(signs.flat) == {-1, 1}


def test_nuisance_of_another_length_is_refused():
    with pytest.raises(DataError, match="50 rows"):
        wavelet_basis(np.arange(50), np.ones((49, 1)))
