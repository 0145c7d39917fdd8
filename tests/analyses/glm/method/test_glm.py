"""The fast paths against the formulas, written out with dense matrices."""

import numpy as np
import pytest
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import fpca_bids
from benchmarks.filtered_noise import kept_scans
from fpca_bids.analyses.glm.method.bias import is_too_liberal, variance_bias
from fpca_bids.analyses.glm.method.diagnostics import spline_diagnostics
from fpca_bids.analyses.glm.method.glm import (
    NOISE_MODELS,
    fit_contrasts,
    smoothed_glm,
)
from fpca_bids.analyses.glm.method.prewhitening import prewhitened_fit
from fpca_bids.analyses.glm.method.problem import InestimableContrastError, checked_problem
from fpca_bids.analyses.glm.method.smoothing import SMOOTHING_MODELS, hrf_kernel
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.bases import knot_at_each
from fpca_bids.numerics.time.design import build_design, response_function
from fpca_bids.numerics.time.long_smoother import is_long
from fpca_bids.numerics.time.smoother import diagonalise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WHOLE = np.arange(100)
CENSORED = np.delete(WHOLE, [1, 20, 21, 23, 29, *range(50, 62), 98])
both_samplings = pytest.mark.parametrize("scans", [WHOLE, CENSORED], ids=["whole", "censored"])


def study(scans=WHOLE, n_series=24, correlations=(0, 0.4, 0.9)):
    times = 1 + 2.0 * scans
    onsets = np.arange(10, 200, 32)
    design = build_design(times, onsets, [16] * 6, list("ababab")).matrix
    white = np.random.default_rng(0).normal(size=(len(correlations), n_series, 200))
    noise = [lfilter([1], [1, -r], part) for r, part in zip(correlations, white, strict=True)]
    contrast = np.r_[1, -0.5, np.zeros(design.shape[1] - 2)]
    return 100 + np.concatenate(noise)[:, 100 + scans], design, times, contrast


def spline_hat(times, lam):
    """Reinsch's form of the natural cubic smoothing spline."""
    h = np.diff(times)
    Q = np.diff(np.diff(np.eye(len(times)), axis=0) / h[:, None], axis=0).T
    R = np.diag(h[1:] + h[:-1]) / 3 + (np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)) / 6
    d, vectors = np.linalg.svd(np.linalg.solve(np.linalg.cholesky(R), Q.T))[1:]
    return vectors.T / (1 + lam * np.r_[d**2, 0, 0]) @ vectors


def smoother(noise, times, fit, row):
    if noise == "gcv-spline":
        return spline_hat(times, fit.lam[row])
    return hrf_kernel(times) if noise == "hrf" else np.eye(len(times))


def dense_parts(S, design, contrast):
    """The estimator c'(SX)⁺S, and LS."""
    inverse = np.linalg.pinv(S @ design)
    outside = np.linalg.svd(S @ design)[0][:, design.shape[1] :]
    return contrast @ inverse @ S, outside @ outside.T @ S


@both_samplings
@pytest.mark.parametrize("noise", SMOOTHING_MODELS)
def test_smoothed_fits_equal_the_dense_formulas(noise, scans):
    Y, design, times, contrast = study(scans, 8)
    Y = Y - 100  # a baseline would cost the dense formulas their last digits
    fit = fpca_bids.smoothed_glm(Y, design, times, contrast, noise)
    for row, y in enumerate(Y):
        estimator, LS = dense_parts(smoother(noise, times, fit, row), design, contrast)
        G = LS @ LS.T
        variance = np.sum((LS @ y) ** 2) / np.trace(G) * estimator @ estimator
        effect, dof = estimator @ y, np.trace(G) ** 2 / np.trace(G @ G)
        found = fit.effect[row], fit.variance[row], fit.t[row], fit.dof[row]
        np.testing.assert_allclose(found, [effect, variance, effect / variance**0.5, dof], 1e-8)


@both_samplings
@pytest.mark.parametrize("noise", SMOOTHING_MODELS)
def test_bias_equals_the_dense_formula(noise, scans):
    Y, design, times, contrast = study(scans, 4)
    fit = smoothed_glm(Y, design, times, contrast, noise)
    bias = variance_bias(Y, design, times, contrast, noise)[0]
    assert np.array_equal(bias, variance_bias(Y, design, times, contrast, noise, lam=fit.lam)[0])
    for row, y in enumerate(Y):
        r = np.full(100, np.nan)
        r[scans] = y - design @ np.linalg.lstsq(design, y)[0]
        windows = np.array([r[i - 8 : i + 1][::-1] for i in range(8, 100)])
        windows = windows[np.isfinite(windows).all(axis=1)]
        b = np.linalg.lstsq(windows[:, 1:], windows[:, 0])[0]
        K = np.linalg.inv(toeplitz(np.r_[1, -b, np.zeros(91)], np.zeros(100)))[scans]
        estimator, LS = dense_parts(smoother(noise, times, fit, row), design, contrast)
        expected = np.sum((LS @ K) ** 2) / np.sum(LS**2) * estimator @ estimator
        assert 1 - bias[row] == pytest.approx(expected / np.sum((estimator @ K) ** 2), rel=1e-8)


@pytest.mark.parametrize("drift", ["cosine", "polynomial"])
@pytest.mark.parametrize(("n_slots", "censored"), [(520, 0), (960, 0.05)])
def test_long_runs_equal_the_dense_formulas(n_slots, censored, drift):
    rng = np.random.default_rng(0)
    scans = kept_scans(rng, n_slots, censored)
    times, onsets = 2.0 * scans, np.arange(10, 2 * n_slots, 40)
    assert is_long(times)
    events = onsets, [20] * len(onsets), ["a"] * len(onsets)
    confound = rng.normal(size=(len(scans), 1))
    design = build_design(times, *events, drift=drift, confounds=confound).matrix
    contrast = np.r_[1, np.zeros(design.shape[1] - 2), 0.5]
    # The impulse response of the first dies away early, and that of the second never does.
    filters = np.array([[1, -0.5, 0.1], [1, -0.999, 0]])
    Y = np.array([lfilter([1], [1, -r], rng.normal(size=len(scans))) for r in (0.1, 0.8)])
    fit = smoothed_glm(Y, design, times, contrast)
    bias = variance_bias(Y, design, times, contrast, filters=filters)[0]
    assert fit.lam[0] > 1e3 * fit.lam[1]
    dense = diagonalise(knot_at_each(times), times)
    assert np.array_equal(fit.lam, dense.search().grid[dense.search().select(Y)[1]])
    for row, y in enumerate(Y):
        S = dense.columns / (1 + fit.lam[row] * dense.d) @ dense.columns.T
        estimator, LS = dense_parts(S, design, contrast)
        G = LS @ LS.T
        factor = estimator @ estimator / np.trace(G)
        K = lfilter([1], filters[row], np.eye(n_slots), axis=0)[scans]
        expected = (
            estimator @ y,
            factor * np.sum((LS @ y) ** 2),
            np.trace(G) ** 2 / np.sum(G**2),
            factor * np.sum((LS @ K) ** 2) / np.sum((estimator @ K) ** 2),
        )
        found = fit.effect[row], fit.variance[row], fit.dof[row], 1 - bias[row]
        np.testing.assert_allclose(found, expected, 1e-7)
    kernel = spline_diagnostics(Y[1], times).kernel
    np.testing.assert_allclose(kernel, S[len(times) // 2], atol=1e-9)


@both_samplings
def test_prewhitening_equals_dense_generalised_least_squares(scans):
    Y, design, times, contrast = study(scans, 2)
    rng = np.random.default_rng(1)
    roots = rng.uniform(0.2, 0.9, (6, 4)) * np.exp(1j * rng.uniform(0, np.pi, (6, 4)))
    filters = np.array([np.poly(np.r_[half, half.conj()]).real for half in roots])
    effects, variances = prewhitened_fit(checked_problem(Y, design, times, [contrast]), filters)
    for y, taps, effect, variance in zip(Y, filters, effects[0], variances[0], strict=True):
        h = lfilter([1], taps, np.eye(1, 1000)[0])
        V = toeplitz(np.correlate(h, h, "full")[999:1099])[np.ix_(scans, scans)]
        W = np.linalg.inv(np.linalg.cholesky(V))
        estimator, LW = dense_parts(W, design, contrast)
        noise = np.sum((LW @ y) ** 2) / (len(y) - design.shape[1])
        expected = estimator @ y, noise * estimator @ V @ estimator
        np.testing.assert_allclose([effect, variance], expected, rtol=1e-8)


def test_no_smoothing_equals_nilearn_ols():
    Y, design, times, contrast = study()
    fit = smoothed_glm(Y, design, times, contrast, "none")
    peer = compute_contrast(*run_glm(Y.T, design, noise_model="ols"), contrast)
    expected = peer.effect_size(), peer.effect_variance(), peer.stat(), peer.z_score()
    np.testing.assert_allclose([fit.effect, fit.variance, fit.t, fit.z], expected, rtol=1e-8)


def test_lambda_minimises_gcv_and_the_diagnostics_show_it():
    Y, design, times, contrast = study(CENSORED, 1)
    shown = spline_diagnostics(Y[2], times)
    hats = [spline_hat(times, lam) for lam in shown.grid]
    n, best = len(times), np.argmin(shown.gcv)
    gcv = [n * np.sum((Y[2] - S @ Y[2]) ** 2) / (n - np.trace(S)) ** 2 for S in hats]
    np.testing.assert_allclose(shown.gcv, gcv, rtol=1e-6)
    assert shown.lam == shown.grid[best] == smoothed_glm(Y, design, times, contrast).lam[2]
    np.testing.assert_allclose(shown.kernel, hats[best][shown.lags == 0][0], atol=1e-9)


def test_the_hrf_kernel_has_the_gain_of_the_response():
    lags, response = response_function("spm")
    times = np.arange(201.0) - 100
    for frequency in (0.01, 0.05, 0.1):
        gain = abs(np.trapezoid(response * np.exp(2j * np.pi * frequency * lags), lags))
        found = hrf_kernel(times)[100] @ np.exp(2j * np.pi * frequency * times)
        assert found == pytest.approx(gain, rel=0.01)


@both_samplings
@pytest.mark.parametrize("correlation", [0, 0.4, 0.8])
def test_ar_keeps_its_error_rate(correlation, scans):
    z = smoothed_glm(*study(scans, 6000, [correlation]), "ar").z
    assert 0.035 < np.mean(np.abs(z) > 1.96) < 0.065


@pytest.mark.parametrize(("correlation", "liberal"), [(0, False), (0.2, False), (0.7, True)])
def test_the_advice_follows_the_error_rate(correlation, liberal):
    arguments = study(WHOLE, 2000, [correlation])
    assert (np.mean(np.abs(smoothed_glm(*arguments).z) > 1.96) > 0.065) == liberal
    assert is_too_liberal(variance_bias(*arguments)[0]) == liberal


def test_the_advice_survives_scattered_censoring():
    scans = np.sort(np.random.default_rng(0).permutation(100)[:80])
    assert is_too_liberal(variance_bias(*study(scans, 1000, [0.7]))[0])


def test_neighbours_make_the_order_of_rows_irrelevant():
    Y, design, times, contrast = study(WHOLE, 100)
    rng = np.random.default_rng(2)
    positions, order = rng.normal(size=(300, 3)), rng.permutation(300)
    z = smoothed_glm(Y, design, times, contrast, "ar", neighbours=positions).z
    mixed = smoothed_glm(Y[order], design, times, contrast, "ar", neighbours=positions[order])
    np.testing.assert_allclose(mixed.z, z[order], rtol=1e-8)


@pytest.mark.parametrize("noise", NOISE_MODELS)
def test_storage_units_clock_and_other_contrasts_change_nothing(noise):
    Y, design, times, contrast = study(CENSORED, 700)
    stored = np.asfortranarray(Y, dtype=np.float32)
    stored.flags.writeable = False
    z = smoothed_glm(np.array(stored, float, order="C"), design, times, contrast, noise).z
    units = np.logspace(-8, 8, design.shape[1])
    contrasts = np.array([np.ones_like(contrast), contrast]) * units
    fit = fit_contrasts(stored, design * units, times + 1000, contrasts, noise)[1]
    np.testing.assert_allclose(fit.z, z, atol=1e-7)


@pytest.mark.parametrize("noise", NOISE_MODELS)
def test_series_without_noise(noise):
    Y, design, times, contrast = study()
    Y[0], Y[1], Y[2], Y[3] = 0, 1234.5, 100 + 3 * design[:, 0], np.eye(100)[-1]
    for rows in (slice(3), slice(None)):
        fit = smoothed_glm(Y[rows], design, times, contrast, noise)
        assert np.isfinite([fit.effect, fit.variance, fit.t, fit.dof, fit.z]).all()
        assert not np.any([fit.effect[:2], fit.variance[:2], fit.z[:2]])
        assert fit.effect[2] == pytest.approx(3) and fit.z[2] > 5
    if noise != "ar":
        bias = variance_bias(Y, design, times, contrast, noise)[0]
        assert np.isfinite(bias).all()
        np.testing.assert_allclose(bias[:3], 0, atol=1e-8)


@pytest.mark.parametrize("noise", NOISE_MODELS)
@pytest.mark.parametrize(
    "times",
    [np.arange(4.0), np.arange(12.0), 40.0 * np.arange(30), np.cumsum(np.tile([1, 9.3], 20))],
    ids=["four", "twelve", "sparse", "paired"],
)
def test_short_and_uneven_runs_recover_a_strong_effect(noise, times):
    design = np.column_stack([times > np.median(times), np.ones(len(times))])
    y = 5 * design[:, 0] + 0.01 * np.random.default_rng(0).normal(size=len(times))
    fit = smoothed_glm(y, design, times, [1, 0], noise)
    assert fit.effect == pytest.approx([5], abs=0.1) and fit.z > 2
    assert noise == "ar" or np.isfinite(variance_bias(y, design, times, [1, 0], noise))


@pytest.mark.parametrize("noise", NOISE_MODELS)
def test_a_rank_deficient_design_serves_its_estimable_contrasts(noise):
    Y, design, times, contrast = study()
    doubled = np.column_stack([design, design[:, 0]])
    fit = smoothed_glm(Y, doubled, times, np.r_[contrast, 1], noise)
    np.testing.assert_allclose(fit.z, smoothed_glm(Y, design, times, contrast, noise).z, atol=1e-8)
    with pytest.raises(InestimableContrastError, match="rank-deficient"):
        smoothed_glm(Y, doubled, times, np.r_[contrast, 0], noise)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"Y": np.ones((100, 7))}, DataError, "7 scans"),
        ({"Y": np.full((2, 100), np.nan)}, DataError, "missing or infinite"),
        ({"times": np.zeros(100)}, DataError, "do not increase"),
        ({"design": np.eye(100)}, DataError, "too few"),
        ({"design": np.full((100, 6), np.nan)}, DataError, "design is empty or holds"),
        ({"contrast": [1]}, UsageError, "one weight per regressor"),
        ({"contrast": np.zeros(6)}, UsageError, "only zeros"),
        ({"noise": "ar1"}, UsageError, "gcv-spline"),
        ({"noise": "ar", "neighbours": np.ones((2, 3))}, DataError, "neighbours"),
    ],
)
def test_faults(change, error, message):
    arguments = dict(zip(["Y", "design", "times", "contrast"], study(), strict=True))
    with pytest.raises(error, match=message):
        smoothed_glm(**arguments | change)
