import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix, spm_hrf

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.design import (
    HRF_MODELS,
    build_design,
    is_estimable,
    response_function,
    task_regressors,
)

TIMES = np.arange(120) * 2.0
ONSETS = np.array([100.3, -6.0, 30.0, 170.0, 61.7, 200.0])
DURATIONS = np.array([10.0, 12, 20, 5, 8, 15])
LABELS = ["a", "b", "a", "b", "b", "a"]


@pytest.mark.parametrize("hrf", ["spm", "glover"])
@pytest.mark.parametrize(("duration", "area"), [(12.0, 1), (0.0, 2 / 500)])
def test_regressors_match_nilearn(hrf, duration, area):
    events = ONSETS, np.full(6, duration), np.ones(6)
    expected = compute_regressor(events, hrf, TIMES, oversampling=500)[0] / area
    _, found = task_regressors(TIMES, *events[:2], ["a"] * 6, hrf)
    np.testing.assert_allclose(found, expected, atol=0.005 * expected.max())


def test_the_spm_response_is_nilearns():
    response = response_function("spm")[1]
    np.testing.assert_allclose(response / response.sum(), spm_hrf(1.0, 500), rtol=0, atol=1e-16)


@pytest.mark.parametrize("hrf", ["spm", "glover"])
@pytest.mark.parametrize("drift", ["cosine", "polynomial"])
def test_the_design_matches_nilearns(hrf, drift):
    events = pd.DataFrame({"onset": ONSETS, "duration": DURATIONS, "trial_type": LABELS})
    confounds = np.random.default_rng(0).normal(size=(len(TIMES), 2))
    peer = make_first_level_design_matrix(
        TIMES, events, hrf, drift, 1 / 128, drift_order=3, add_regs=confounds, oversampling=500
    ).to_numpy()
    ours = build_design(TIMES, ONSETS, DURATIONS, LABELS, hrf=hrf, drift=drift, confounds=confounds)
    assert ours.matrix.shape == peer.shape
    np.testing.assert_allclose(ours.matrix[:, :2], peer[:, :2], atol=0.005)
    # The other columns differ in order and scale, which no contrast of conditions depends on.
    nuisance = ours.matrix[:, 2:]
    spanned = nuisance @ np.linalg.lstsq(nuisance, peer[:, 2:])[0]
    np.testing.assert_allclose(spanned, peer[:, 2:], atol=1e-9)


@pytest.mark.parametrize("hrf", HRF_MODELS)
def test_shifting_and_censoring_change_no_value(hrf):
    _, whole = task_regressors(TIMES, ONSETS, DURATIONS, LABELS, hrf)
    kept = np.random.default_rng(0).random(120) > 0.3
    _, moved = task_regressors(TIMES[kept] - 777.7, ONSETS - 777.7, DURATIONS, LABELS, hrf)
    np.testing.assert_allclose(moved, whole[kept], atol=1e-11)


def test_any_text_names_a_condition_and_long_blocks_level_off_at_one():
    names, matrix = task_regressors(TIMES, [-500, 0, 9], [900, 1, 1], ["constant", 2, "é/ <b>"])
    assert names == ["2", "constant", "é/ <b>"]
    np.testing.assert_allclose(matrix[:, 1], 1)
    design = build_design(TIMES, [20], [10], ["constant"], drift="polynomial")
    assert design.names == ("constant", "constant_", "drift_1", "drift_2", "drift_3")


def test_two_gamma_effect_is_the_sum_of_both_amplitudes():
    since = np.maximum(TIMES - 21, 0)
    signal = (2 * since**4 / 24 + 5 * since**8 / 40320) * np.exp(-since)
    design = build_design(TIMES, [21], [0], ["a"], hrf="two-gamma", high_pass_period=0)
    assert np.linalg.lstsq(design.matrix, signal)[0][0] == pytest.approx(7, rel=1e-4)


def test_redundant_confounds_and_unseen_conditions_are_dropped_with_notes():
    x = np.random.default_rng(0).normal(size=120)
    design = build_design(
        TIMES,
        [20, 999],
        [10, 10],
        ["a", "late"],
        confounds=np.column_stack([1e-9 * x, 3 * x + 1, 0 * x, 0 * x + 4]),
        confound_names=["tiny", "copy", "zero", "flat"],
    )
    assert design.conditions == ("a",)
    assert design.names == ("a", "constant", "drift_1", "drift_2", "drift_3", "tiny")
    assert "'late'" in design.notes[0]
    assert "'copy', 'zero', 'flat'" in design.notes[1]
    assert design.rank_warning is None


def test_rank_deficiency_names_the_columns_and_leaves_other_contrasts_estimable():
    design = build_design(TIMES, [20, 20, 90], [10] * 3, ["a", "b", "c"], high_pass_period=0)
    assert "columns 'a', 'b' depend" in design.rank_warning
    assert is_estimable(design.matrix, [1, 1, -2, 0])
    assert not is_estimable(design.matrix, [1, -1, 0, 0])


@pytest.mark.parametrize(
    ("events", "options", "error", "message"),
    [
        (([], [], []), {}, DataError, "no events"),
        (([5000], [1], ["a"]), {}, DataError, "within the scans"),
        (([5], [-1], ["a"]), {}, DataError, "negative duration"),
        (([5, 6], [1], ["a"]), {}, DataError, "differ in number"),
        (([5], [1], ["a"]), {"confounds": np.ones((3, 1))}, DataError, "120 rows"),
        (([5], [1], ["a"]), {"hrf": "fir"}, UsageError, "two-gamma"),
        (([5], [1], ["a"]), {"drift": "linear"}, UsageError, "polynomial"),
    ],
)
def test_faults(events, options, error, message):
    with pytest.raises(error, match=message):
        build_design(TIMES, *events, **options)
