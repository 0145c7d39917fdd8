"""Long runs take other routes through the fit and the PCA, which must give the same results."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.analyses.functional.method.fpca import functional_pca, single_curve, thinned_moments
from fpca_bids.analyses.functional.method.pca import ordinary_pca
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.decompositions import principal_axes
from fpca_bids.numerics.time import long_smoother
from fpca_bids.numerics.time.smoothing_splines import fit_scheme, stored_curves
from fpca_bids.numerics.time.time_schemes import whole_run

EVEN = 0.8 * np.arange(261)
TIMES = {
    "even": EVEN,
    "censored": np.delete(EVEN, [3, 50, 51, 90, 171, 200, 259]),
    "gap": np.delete(EVEN, np.s_[100:120]),
}


@pytest.fixture
def as_long(monkeypatch):
    """A function after whose call these small inputs count as long."""

    def switch():
        monkeypatch.setattr(long_smoother, "_LONG_IF_EVEN", 0)
        monkeypatch.setattr(long_smoother, "_LONG_IF_UNEVEN", 0)
        monkeypatch.setattr(principal_axes, "_SHORT", 100)
        monkeypatch.setattr(principal_axes, "_PRECONDITIONED", 50)

    return switch


def series(n_series, times):
    rng = np.random.default_rng(0)
    courses = np.array([np.sin(times / 2), np.sin(times / 11), 8.0 * (times == times[77])])
    noise = rng.normal(size=(n_series, len(times)))
    return 1000 + rng.exponential(size=(n_series, 3)) @ courses + noise


def assert_same(ours, dense):
    assert_allclose(ours, dense, rtol=0, atol=1e-7 * np.abs(dense).max())


@pytest.mark.parametrize("n_slices", [1, 3])
@pytest.mark.parametrize("n_series", [40, 400])
@pytest.mark.parametrize("case", TIMES)
def test_fits_and_components_equal_those_of_explicit_matrices(as_long, case, n_series, n_slices):
    times, offsets = TIMES[case], 0.1 + np.arange(n_series) % n_slices * 0.25
    Y, t = series(n_series, times), np.r_[-1, np.linspace(1, 75, 30), np.linspace(100, 209, 30)]

    def results():
        curves = pickle.loads(pickle.dumps(fit_scheme(Y, whole_run(times), offsets)))
        fit = functional_pca(curves, 6)
        arrays = [curves.df, curves.gcv, curves(t) - 1000, curves.coefficients() - 1000]
        arrays += [fit.eigenvalues, fit.variance_ratio, fit.eigenfunctions(t), fit.mean(t) - 1000]
        return curves, [*arrays, *fit.scores.T, fit.covariance(t), fit.coefficient_covariance]

    dense, expected = results()
    as_long()
    long, found = results()
    assert not isinstance(long._to_coefficients, np.ndarray)
    assert_array_equal(long.lam, dense.lam)
    for pair in zip(found, expected, strict=True):
        assert_same(*pair)


@pytest.mark.parametrize("n_series", [1, 40, 150, 400])
def test_ordinary_pca_is_the_svd_by_every_route(as_long, n_series):
    Y = series(n_series, EVEN)
    centred = Y - Y.mean(axis=1, keepdims=True)
    centred -= centred.mean(axis=0) * (n_series > 1)
    _, strengths, courses = np.linalg.svd(centred, full_matrices=False)
    as_long()
    fit = ordinary_pca(Y, 6)
    assert_same(np.abs(fit.components), np.abs(courses[:6]))
    assert_same(fit.variance_ratio, (strengths**2 / np.sum(strengths**2))[:6])
    assert_same(fit.covariance, centred[:, fit.shown].T @ centred[:, fit.shown] / n_series)


@pytest.mark.parametrize("n_series", [40, 400])
def test_curves_of_rank_one_have_one_component(as_long, n_series):
    as_long()
    Y = np.outer(np.linspace(1, 2, n_series) ** 3, np.sin(EVEN / 5))
    fit = functional_pca(fit_scheme(Y, whole_run(EVEN), lam=1), 4)
    assert_allclose(fit.variance_ratio, [1, 0, 0, 0], atol=1e-10)
    assert_allclose(fit.coefficients @ fit.basis.gram @ fit.coefficients.T, np.eye(4), atol=1e-8)
    with pytest.raises(DataError, match="do not differ"):
        functional_pca(fit_scheme(Y[:1].repeat(n_series, 0), whole_run(EVEN)), 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_values_are_named(as_long, value):
    as_long()
    Y = series(400, EVEN)
    Y[333, 7] = value
    for work in (lambda: fit_scheme(Y, whole_run(EVEN)), lambda: ordinary_pca(Y, 2)):
        with pytest.raises(DataError, match="NaN"):
            work()


def test_saved_coefficients_and_a_single_curve_keep_their_components(as_long):
    as_long()
    scheme = whole_run(EVEN)
    curves = fit_scheme(series(40, EVEN), scheme)
    again = stored_curves(curves.basis, curves.coefficients(), scheme)
    assert_same(functional_pca(again, 3).scores, functional_pca(curves, 3).scores)
    one = fit_scheme(series(1, EVEN), scheme)
    assert_same(single_curve(one).covariance(EVEN), one(EVEN).T @ one(EVEN))


def test_a_thinned_covariance_holds_smooth_curves(as_long):
    as_long()
    fit = functional_pca(fit_scheme(series(40, EVEN), whole_run(EVEN), lam=1e3), 2)
    basis, mean, covariance = thinned_moments(fit, 80)
    assert covariance.shape == (80, 80)
    assert_allclose(basis(EVEN) @ mean, fit.mean(EVEN), atol=1e-3)
    assert_allclose(basis(EVEN) @ covariance @ basis(EVEN).T, fit.covariance(EVEN), atol=1e-3)
