import tracemalloc
from itertools import product

import numpy as np
import pytest
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from benchmarks.validate_group import CASES, enhancement, rate
from fpca_bids.config.faults import DataError
from fpca_bids.grouplevel.method.permutation import permutation_test

RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(16, 700)).astype(np.float32)
AGE = RNG.normal(40, 10, 16)
GROUP = np.repeat(["patient", "control"], 8)
MODELS = [({}, None), ({"age": AGE}, None), ({"group": GROUP, "age": AGE}, "group")]


def last_t(X, Y):
    beta, squares = np.linalg.lstsq(X, Y)[:2]
    return beta[-1] / np.sqrt(squares / (len(X) - X.shape[1]) * np.linalg.inv(X.T @ X)[-1, -1])


def test_t_and_effects_agree_with_scipy_and_nilearn():
    Y = VALUES.astype(float)
    mean = permutation_test(VALUES)
    np.testing.assert_allclose(mean.t, stats.ttest_1samp(Y, 0).statistic, atol=1e-10)
    np.testing.assert_allclose(mean.effect, Y.mean(axis=0), atol=1e-12)
    groups = permutation_test(VALUES, {"group": GROUP}, "group")
    assert groups.dof == 14
    np.testing.assert_allclose(groups.effect, Y[:8].mean(axis=0) - Y[8:].mean(axis=0), atol=1e-12)
    slope = permutation_test(VALUES, {"age": AGE, "group": GROUP}, "age")
    patient = 1.0 * (GROUP == "patient")[:, None]
    peer = permuted_ols(AGE[:, None], Y, patient, n_perm=0, output_type="dict")
    np.testing.assert_allclose(slope.t, peer["t"][0], atol=1e-8)


@pytest.mark.parametrize("tested", [None, "group"])
@pytest.mark.parametrize("n_covariates", [0, 1])
def test_enumeration_is_freedman_lane_by_brute_force(tested, n_covariates):
    group, Y = np.array([0, 0, 0, 1, 1, 1]), VALUES[:6, :9] + np.linspace(0, 3, 9)
    Z = (AGE[:6] - AGE[:6].mean())[:, None][:, :n_covariates]
    columns = {"age": AGE[:6]} if n_covariates else {}
    if tested:
        columns["group"], Z = group, np.c_[np.ones(6), Z]
    X, residuals = np.c_[Z, group if tested else np.ones(6)], Y - Z @ np.linalg.pinv(Z) @ Y
    relabelled = [residuals * np.c_[list(signs)] for signs in product([1, -1], repeat=6)]
    null = np.array([np.abs(last_t(X, sample)).max() for sample in relabelled])
    result = permutation_test(Y, columns, tested)
    assert result.exhaustive
    assert result.n_permutations == 32
    expected = (null[:, None] >= np.abs(last_t(X, Y)) - 1e-9).mean(axis=0)
    np.testing.assert_allclose(result.p_fwe, expected)


@pytest.mark.parametrize(("columns", "tested"), MODELS)
def test_negated_data_give_the_same_p(columns, tested):
    plain, negated = (permutation_test(Y, columns, tested) for Y in (VALUES, -VALUES))
    np.testing.assert_array_equal(plain.p_fwe, negated.p_fwe)
    np.testing.assert_array_equal(plain.t, -negated.t)
    assert (plain.p_fwe != permutation_test(VALUES, columns, tested, seed=1).p_fwe).any()


@pytest.mark.parametrize(("columns", "tested"), MODELS)
@pytest.mark.parametrize("n_permutations", [999, 2**15])
def test_critical_t_separates_the_significant(columns, tested, n_permutations):
    Y = VALUES[:, :200] + np.outer(GROUP == "patient" if tested else np.ones(16), range(200)) / 30
    result = permutation_test(Y, columns, tested, n_permutations=n_permutations)
    np.testing.assert_array_equal(result.p_fwe <= 0.05, np.abs(result.t) > result.critical_t)
    assert result.p_fwe[-20:].max() <= 0.05 < result.p_fwe[:5].min()
    assert result.p_fwe.min() >= 1 / (n_permutations + 1)


def test_constant_missing_and_perfectly_fitted_columns():
    odd = np.c_[np.zeros(16), np.full(16, 0.1), np.r_[np.nan, np.ones(15)]]
    for columns, tested in MODELS:
        result = permutation_test(np.c_[odd, VALUES], columns, tested)
        np.testing.assert_equal([result.t[:3], result.p_fwe[:3]], [[0, 0, np.nan], [1, 1, np.nan]])
        np.testing.assert_equal(result.p_fwe[3:], permutation_test(VALUES, columns, tested).p_fwe)
    perfect = permutation_test(np.c_[AGE], {"age": AGE}, "age")
    assert np.isfinite(perfect.t[0])
    assert (perfect.effect[0], perfect.p_fwe[0]) == (pytest.approx(1), 0.001)


def test_a_study_too_small_to_reach_alpha():
    result = permutation_test(VALUES[:6], {"site": [*"aaabbb"]}, "site")
    assert result.critical_t == np.inf
    assert "the least is 0.1." in result.notes[0]


def test_memory_stays_well_below_the_input():
    values = np.tile(VALUES, (8, 200))
    tracemalloc.start()
    permutation_test(values, n_permutations=19)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"x": np.ones(16)}, "'x' is the same for every subject"),
        ({"x": AGE, "months": 12 * AGE + 3}, "'x' can be computed from"),
        ({"x": AGE, "name": [*"abcdefghijklmnop"]}, "at least 18 subjects, but has 16"),
    ],
)
def test_faults_are_named(columns, words):
    with pytest.raises(DataError, match=words):
        permutation_test(VALUES, columns, "x")


@pytest.mark.parametrize(
    "case",
    [
        "8 against 22, twice the SD",
        "15 against 15, twice the SD",
        "10 against 20, twice the SD, with a covariate that differs between them",
        "Paired, by age: 20 people",
        "Mean of 16, with a covariate",
    ],
)
def test_family_wise_error(case):
    # Three standard errors about 5%. Shuffling gives 11% to 70% for these groups.
    assert 0.017 <= rate(CASES[case], "max-t", False, 400, n_permutations=99) <= 0.083


def test_unequal_groups_of_equal_noise_keep_the_power_of_shuffling():
    ours, theirs = (rate(CASES["8 against 22"], how, True, 200) for how in ("max-t", "shuffle"))
    assert ours > theirs - 0.03 > 0.4


def test_unequal_groups_of_unequal_noise_are_weighted_by_one_ratio():
    patient = np.arange(16) < 5
    columns = {"age": AGE, "group": np.where(patient, "patient", "control")}
    assert not permutation_test(VALUES, columns, "group").weighted
    Y = VALUES * np.where(patient, 3.0, 1.0)[:, None]
    result = permutation_test(Y, columns, "group")
    weights = result.model.weights[:, None]
    X = np.c_[np.ones(16), AGE, patient] * weights
    np.testing.assert_allclose(result.t, last_t(X, Y * weights))
    np.testing.assert_allclose(result.effect, np.linalg.lstsq(X, Y * weights)[0][-1])
    plain = permutation_test(Y, {"group": columns["group"]}, "group")
    assert plain.model.weights[-1] / plain.model.weights[0] == pytest.approx(3, rel=0.15)
    np.testing.assert_allclose(plain.noise.spread["patient"], Y[:5].std(axis=0, ddof=1), rtol=1e-5)


def test_tfce_of_several_maps_by_brute_force():
    pytest.importorskip("tfce")
    enhance, Z = enhancement(), np.c_[np.ones(7), AGE[:7]]
    Y = np.random.default_rng(1).normal(size=(7, 1024)) + np.outer(range(7), np.arange(1024) > 900)
    result = permutation_test(Y, {"age": AGE[:7], "x": np.arange(7)}, "x", enhance=enhance)
    residuals = Y - Z @ np.linalg.pinv(Z) @ Y
    tfce = [
        enhance(last_t(np.c_[Z, range(7)], residuals * np.c_[[1, *signs]]).reshape(2, -1)).ravel()
        for signs in product([1, -1], repeat=6)
    ]
    np.testing.assert_allclose(result.tfce, tfce[0], rtol=2e-3, atol=1e-4)
    # Values that agree to four digits count as ties.
    expected = (np.abs(tfce).max(axis=1)[:, None] >= 0.9999 * np.abs(tfce[0])).mean(axis=0)
    np.testing.assert_allclose(result.p_fwe, expected)
    np.testing.assert_array_equal(result.p_fwe <= 0.05, np.abs(result.tfce) > result.critical)
    assert result.p_fwe.min() == 1 / 64
