from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.analyses.functional.method.pca import ordinary_pca
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time.time_schemes import folded, whole_run, windowed

TIMES = np.arange(40) * 2.0
Y = 1e4 + np.random.default_rng(0).exponential(size=(2500, 40)).cumsum(axis=1)


@pytest.mark.parametrize(
    ("scheme", "averaged", "times"),
    [
        (None, Y, np.arange(40)),
        (folded(TIMES + 0.5, 16), Y.reshape(-1, 5, 8).mean(axis=1), TIMES[:8] + 0.5),
        (windowed(TIMES, [4, 10], 0, 10), (Y[:, 2:8] + Y[:, 5:11]) / 2, TIMES[:6]),
    ],
)
def test_it_is_the_svd_of_the_double_centred_averages(scheme, averaged, times):
    centred = averaged - averaged.mean(axis=1, keepdims=True)
    centred -= centred.mean(axis=0)
    u, s, vt = np.linalg.svd(centred, full_matrices=False)
    signs = np.sign((u[:, :3] ** 3).sum(axis=0))
    fit = ordinary_pca(Y, 3, scheme)
    assert_allclose(fit.times, times)
    assert_allclose(fit.components, vt[:3] * signs[:, None], atol=1e-9)
    assert_allclose(fit.scores, u[:, :3] * s[:3] * signs, atol=1e-8)
    assert_allclose(fit.eigenvalues, s[:3] ** 2 / len(Y))
    assert_allclose(fit.variance_ratio, s[:3] ** 2 / (s**2).sum())
    assert_allclose(fit.covariance, centred.T @ centred / len(Y), atol=1e-9)


def test_components_follow_the_phase_off_a_grid():
    wave = np.cos(2 * np.pi * TIMES / 17.3)
    fit = ordinary_pca(np.outer(Y[:, 0] - 1e4, wave), 100, folded(TIMES, 17.3))
    assert fit.components.shape == (8, 9)
    assert np.corrcoef(fit.at_volumes(TIMES)[0], wave)[0, 1] > 0.97


def test_censored_volumes_have_no_value():
    kept = np.delete(np.arange(40), [0, 7])
    fit = ordinary_pca(Y[:, kept], 2, whole_run(TIMES[kept]))
    courses = fit.at_volumes(TIMES)
    assert np.isnan(courses[:, [0, 7]]).all()
    assert_allclose(courses[:, kept], fit.components)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (np.where(Y.max() == Y, np.nan, Y), "NaN"),
        (np.where(Y.max() == Y, np.inf, Y), "infinite"),
        (np.ones((5, 40)), "do not differ"),
    ],
)
def test_bad_input_is_named(data, words):
    with pytest.raises(DataError, match=words):
        ordinary_pca(data, 2)


def test_frames_count_by_their_length_and_keep_their_level():
    repeats = np.tile([1, 3], 20)
    fit = ordinary_pca(Y, 3, replace(whole_run(TIMES), durations=10.0 * repeats))
    expanded = np.repeat(Y - Y.mean(axis=0), repeats, axis=1)
    _, strengths, courses = np.linalg.svd(expanded, full_matrices=False)
    assert_allclose(fit.variance_ratio, (strengths**2 / np.sum(strengths**2))[:3])
    repeated = np.repeat(fit.components, repeats, axis=1) / np.sqrt(repeats.mean())
    assert_allclose(np.abs(repeated), np.abs(courses[:3]), atol=1e-8)


def test_a_single_series_is_its_own_component():
    fit = ordinary_pca(Y[:1], 5)
    assert_allclose(fit.scores @ fit.components, Y[:1] - Y[0].mean(), atol=1e-8)
