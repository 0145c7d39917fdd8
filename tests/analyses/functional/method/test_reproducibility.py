import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.validate_verdicts import Case, share_called_real
from fpca_bids.analyses.functional.method import verdicts
from fpca_bids.analyses.functional.method.reproducibility.run_halves import across_run_halves
from fpca_bids.analyses.functional.method.reproducibility.shared_axis import across_repeats
from fpca_bids.analyses.functional.method.verdicts import Evidence, global_likeness, judge
from fpca_bids.numerics.time.time_schemes import folded


@pytest.mark.parametrize(
    "case",
    [
        Case("run", (20, 20), 2, 0.6, n_scans=100),
        Case("run", (30,), 0, 0.4, "unequal"),
        Case("run", (100,), 0, 0.9),
        Case("period", (12, 12), 3, 0.6),
        Case("dense windows", (9,), 0, 0.4, "censored"),
        Case("PET", (40,), 0, 0, "unequal"),
    ],
    ids=lambda case: f"{case.axis}-{case.shape}",
)
def test_noise_is_seldom_called_real_and_a_planted_component_is(case):
    assert share_called_real(case, 0, 20) <= 0.05
    assert share_called_real(case, 3, 3) == 1


def test_reproducibility_is_the_correlation_of_projections_on_each_half():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(300, 2))
    values = scores @ rng.normal(0, 0.3, (2, 160)) + rng.normal(size=(300, 160))
    values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    halves = np.split(values - values.mean(axis=0), 2, axis=1)
    leading = [np.linalg.svd(half, full_matrices=False)[0][:, :10] for half in halves]
    expected = [np.corrcoef([u @ (u.T @ s) for u in leading])[0, 1] for s in scores.T]
    assert_allclose(across_run_halves(values, scores, smooth=False).values, expected, atol=1e-8)

    units = rng.lognormal(size=(300, 1))
    rescaled = across_run_halves(values * units + 500, scores * units, smooth=False)
    assert_allclose(rescaled.values, expected, atol=1e-8)


def test_a_pattern_in_one_half_only_does_not_repeat():
    rng = np.random.default_rng(1)
    scores, courses = rng.normal(size=(400, 2)), rng.normal(size=(2, 120))
    courses[1, 60:] = 0
    halves = across_run_halves(scores @ courses + rng.normal(size=(400, 120)), scores, False)
    assert (halves.values > halves.thresholds).tolist() == [True, False]


def test_data_that_cannot_be_split_get_no_number():
    values, times = np.random.default_rng(2).normal(size=(4, 60)), np.arange(60.0)
    assert np.isnan(across_run_halves(values, values[:, :2], smooth=False).values).all()
    one_cycle = across_repeats(values, folded(times, 58), values[:, :1], lambda t: t[None])
    assert np.isnan(one_cycle.values).all()


@pytest.mark.parametrize(
    ("split", "value", "facts", "verdict", "words"),
    [
        ("run", 0.8, {"task_r": -0.7, "motion_r": 0.6}, verdicts.TASK, "-0.70"),
        ("run", 0.8, {"task_r": 0.5, "motion_r": 0.8}, verdicts.MOTION, "motion"),
        ("run", 0.8, {"condition": "<b>", "condition_r": 0.6}, verdicts.TASK, "<b>"),
        ("run", 0.8, {"global_r": 0.9, "global_share": 0.95}, verdicts.GLOBAL, "95%"),
        ("run", 0.8, {"global_r": 0.9, "global_share": 0.6}, verdicts.UNEXPLAINED, "no known"),
        ("run", 0.3, {"task_r": 0.9}, verdicts.NOISE, "0.90"),
        ("run", np.nan, {"task_r": 0.9}, verdicts.UNKNOWN, "too few"),
        ("run", 0.3, {"few_scans": True}, verdicts.UNKNOWN, "too few"),
        ("run", 0.8, {"few_scans": True}, verdicts.UNEXPLAINED, "repeats"),
        ("repeats", 0.8, {}, verdicts.TASK, "locked"),
        ("frames", 0.8, {}, verdicts.KINETICS, "odd and even"),
    ],
)
def test_verdicts(split, value, facts, verdict, words):
    found, reason = judge(Evidence(split, value, 0.6, **facts))
    assert found == verdict
    assert words in reason


@pytest.mark.parametrize(("n_waves", "few"), [(15, True), (60, False)])
def test_a_slow_run_is_too_short_to_call_anything_noise(n_waves, few):
    rng = np.random.default_rng(0)
    waves = np.cos(np.pi * np.outer(np.arange(1, n_waves + 1), np.arange(100) + 0.5) / 100)
    values = rng.normal(size=(400, n_waves)) @ waves
    assert across_run_halves(values, values[:, :3], smooth=True).few_scans == few


def test_one_strong_region_is_not_global():
    rng = np.random.default_rng(3)
    courses = rng.normal(size=(2, 200))
    maps = np.column_stack([np.full(500, 0.5), 5.0 * (np.arange(500) < 50)])
    shares = [
        global_likeness(maps[:, [i]] * courses[i] + rng.normal(size=(500, 200)), courses[[i]])
        for i in (0, 1)
    ]
    assert all(r[0] > 0.9 for r, _ in shares)
    assert shares[0][1][0] > 0.99
    assert shares[1][1][0] < 0.65


def test_a_small_table_can_hold_two_real_components():
    rng = np.random.default_rng(4)
    scores = np.column_stack([np.tile([1, -1], 6), np.repeat([0.6, -0.6], 6), rng.normal(size=12)])
    values = scores[:, :2] @ rng.normal(size=(2, 300)) + rng.normal(0, 0.6, (12, 300))
    scores[:, 2] -= scores[:, :2] @ np.linalg.lstsq(scores[:, :2], scores[:, 2])[0]
    halves = across_run_halves(values, scores, smooth=False)
    assert (halves.values > halves.thresholds).tolist() == [True, True, False]
