"""Recognising filters, and resampling to what they leave."""

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.signal import lfilter

from benchmarks.filtered_noise import FILTERS, kept_scans
from fpca_bids.numerics.time.pass_band import BandSampler, _Gaps, emptied_directions, find_pass_band

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def noise(n_series, n_scans=200, correlation=0.3):
    white = np.random.default_rng(0).normal(size=(n_series, n_scans + 200))
    return lfilter([1], [1, -correlation], white)[:, 200:]


def scans_of(n_scans, censored):
    return kept_scans(np.random.default_rng(1), n_scans, censored)


@pytest.mark.parametrize("censored", [0, 0.2])
@pytest.mark.parametrize("n_series", [1, 200])
@pytest.mark.parametrize("name", FILTERS)
def test_usual_filters_are_recognised(name, n_series, censored):
    scans = scans_of(200, censored)
    band = find_pass_band(100 + FILTERS[name](noise(n_series), 2.0)[:, scans], 7 + 2.0 * scans)
    assert band.low < 0.025 and 0.05 < band.high < 0.125


@pytest.mark.parametrize("censored", [0, 0.2])
def test_the_edges_of_an_ideal_filter_are_found(censored):
    scans, cosines = scans_of(200, censored), np.arange(200)
    values = idct(dct(noise(100)) * ((cosines >= 8) & (cosines <= 64)))
    band = find_pass_band(values[:, scans], 2.0 * scans)
    assert (band.low, band.high) == pytest.approx((0.01, 0.08))
    assert (band.n_cosines, str(band)) == (57, "band-passed to about 0.01–0.08 Hz")


@pytest.mark.parametrize("censored", [0, 0.4])
@pytest.mark.parametrize("spacing", [0.4, 2.0, 3.0])
@pytest.mark.parametrize("correlation", [0, 0.6, 0.95])
def test_unfiltered_noise_is_not_taken_for_filtered(correlation, spacing, censored):
    scans = scans_of(200, censored)
    assert find_pass_band(noise(30, 200, correlation)[:, scans], spacing * scans) is None


@pytest.mark.parametrize("size", [0, 0.001])
def test_the_design_tells_a_clean_response_from_a_filter(size):
    times = 2.0 * np.arange(200)
    response = FILTERS["Gaussian, σ 2.8 s"](noise(1), 2.0)[0]
    values = response + size * noise(5)
    assert find_pass_band(values, times) is not None
    assert find_pass_band(values, times, np.column_stack([response, np.ones(200)])) is None


def test_a_filter_is_recognised_above_a_floor_of_rounding():
    values = np.round(3 * FILTERS["Butterworth 5"](noise(100, 400), 0.8))
    assert find_pass_band(values, 0.8 * np.arange(400)).high == pytest.approx(0.085, abs=0.01)


def test_runs_that_cannot_be_judged_give_none():
    values, scans = FILTERS["Ideal, FFT"](noise(5), 2.0), np.arange(200.0)
    assert find_pass_band(values[:, :30], 2 * scans[:30]) is None
    assert find_pass_band(values, 10 * scans) is None
    assert find_pass_band(values, scans**1.2) is None
    assert find_pass_band(np.ones((3, 200)), 2 * scans) is None


@pytest.mark.parametrize("censored", [0, 0.2])
def test_samples_of_filtered_white_noise_are_white_and_keep_a_signal(censored):
    scans, cosines = scans_of(200, censored), np.arange(200)
    values = idct(dct(noise(4000, correlation=0)) * ((cosines >= 8) & (cosines <= 64)))[:, scans]
    sampler = BandSampler(find_pass_band(values, 2.0 * scans))
    samples = sampler.series(50 + values)
    np.testing.assert_allclose(np.cov(samples.T), np.eye(sampler.n_samples), atol=0.1)
    wave = np.cos(np.pi * 20 * (scans + 0.5) / 200)
    found, expected = sampler.series(wave[None])[0], sampler.regressors(wave[:, None])[:, 0]
    assert found @ expected / (expected @ expected) == pytest.approx(1, abs=0.05)


def test_gaps_are_integrated_out_as_by_the_dense_formulas():
    scans, spectrum = scans_of(61, 0.2), np.geomspace(1, 1e-3, 61)
    M = np.delete(dct(np.eye(61), norm="ortho"), scans, axis=0)
    covariance = M.T @ np.linalg.solve(M / spectrum @ M.T, M)
    gaps, coefficients = _Gaps(scans, spectrum), noise(3, 61)
    expected = coefficients - coefficients / spectrum @ covariance
    np.testing.assert_allclose(gaps.expected(coefficients), expected, atol=1e-9)
    np.testing.assert_allclose(gaps.variances(), covariance.diagonal())
    shares, directions = gaps.hidden_directions(slice(4, 30))
    scaled = covariance / np.sqrt(np.outer(spectrum, spectrum))
    np.testing.assert_allclose(directions * shares @ directions.T, scaled[4:30, 4:30], atol=1e-9)


def test_shares_inside_the_band():
    cosines = np.arange(200)
    band = find_pass_band(idct(dct(noise(50)) * ((cosines >= 8) & (cosines <= 64))), 2.0 * cosines)
    slow, inside = np.cos(np.pi * np.outer([3, 20], cosines + 0.5) / 200)
    design = np.column_stack([slow, inside, slow + inside, np.ones(200)])
    np.testing.assert_allclose(band.kept_shares(design), [0, 1, 0.5, 0], atol=1e-9)


def test_confounds_that_were_regressed_out_are_found_given_enough_series():
    values = noise(400, 40, 0)
    removed = np.linalg.qr(np.column_stack([np.ones(40), noise(6, 40, 0.5).T]))[0]
    values -= values @ removed @ removed.T
    found = emptied_directions(values)
    np.testing.assert_allclose(found @ found.T, removed @ removed.T, atol=1e-8)
    assert emptied_directions(values[:50]).shape == (40, 0)
