"""Splines through PET frames: weighted by frame length, and smooth in log time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from fpca_bids.numerics.time.smoothing_splines import fit_scheme
from fpca_bids.numerics.time.time_schemes import whole_run

DURATIONS = np.repeat([10.0, 30, 120, 600], [6, 4, 4, 8])
TIMES = np.cumsum(DURATIONS) - DURATIONS / 2


def frames(times=TIMES, durations=DURATIONS):
    return replace(whole_run(times), durations=durations)


def uptake(t):
    return np.exp(-t / 3000) + 2 * np.exp(-t / 150) - 3 * np.exp(-t / 40)


def noisy(n_series):
    noise = np.random.default_rng(0).normal(size=(n_series, len(TIMES)))
    return uptake(TIMES) + 0.3 * noise / np.sqrt(DURATIONS)


@pytest.mark.parametrize("n_basis", [None, 9])
def test_the_fit_solves_the_weighted_normal_equations(n_basis):
    Y, lam = noisy(3), 0.02
    curves = fit_scheme(Y, frames(), n_basis=n_basis, lam=lam)
    splines = BSpline(np.pad(curves.basis.breaks, 3, "edge"), np.eye(curves.basis.size), 3)
    t = np.geomspace(TIMES[0], TIMES[-1], 40_001)
    bends = splines(t, 2)
    penalty = bends.T @ (bends * (t**3 * np.gradient(t))[:, None])
    design, weights = splines(TIMES), DURATIONS / DURATIONS.mean()
    hat = design @ np.linalg.solve(design.T * weights @ design + lam * penalty, design.T * weights)
    assert_allclose(curves(TIMES), Y @ hat.T, atol=1e-4)
    rss = (Y - Y @ hat.T) ** 2 @ weights
    assert_allclose(curves.gcv, len(TIMES) * rss / (len(TIMES) - hat.trace()) ** 2, rtol=1e-3)


def test_log_time_keeps_the_peak_and_calms_the_tail():
    Y, t = noisy(200), np.linspace(TIMES[0], TIMES[-1], 2000)
    errors = [np.std(fit_scheme(Y, s)(t) - uptake(t)) for s in (frames(), whole_run(TIMES))]
    assert errors[0] < errors[1]


def test_the_unit_of_time_changes_nothing():
    Y = noisy(5)
    seconds, minutes = fit_scheme(Y, frames()), fit_scheme(Y, frames(TIMES / 60, DURATIONS / 60))
    assert_allclose(minutes.lam, seconds.lam)
    assert_allclose(minutes(TIMES / 60), seconds(TIMES), atol=1e-8)


@pytest.mark.parametrize("start", [-35, 1800])
def test_frames_may_start_before_or_long_after_the_injection(start):
    times = TIMES + start
    truth = 1 - np.exp(-times.clip(0) / 500)
    curves = fit_scheme(truth[None], frames(times))
    assert curves.basis.interval == (times[0], times[-1])
    assert_allclose(curves(times)[0], truth, atol=0.01)


@pytest.mark.parametrize("scheme", [frames(), whole_run(np.arange(300) * 0.5), whole_run(TIMES)])
def test_a_wider_grid_of_lambda_would_change_no_curve(scheme):
    Y = np.random.default_rng(1).normal(size=(4, len(scheme.times)))
    grid = fit_scheme(Y, scheme).grid
    for end, beyond in (grid[0], grid[0] / 1e4), (grid[-1], grid[-1] * 1e4):
        at_end, further = (fit_scheme(Y, scheme, lam=lam)(scheme.times) for lam in (end, beyond))
        assert np.abs(at_end - further).max() < 0.02
