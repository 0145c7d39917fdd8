import numpy as np
import pytest
from scipy import stats

from benchmarks.validate_group import enhancement
from fpca_bids.grouplevel.method.leave_one_out import still_significant, t_without_each
from fpca_bids.grouplevel.method.permutation import permutation_test

RNG = np.random.default_rng(0)
VALUES, AGE = RNG.normal(size=(14, 512)), RNG.normal(size=14)
COLUMNS = {"age": AGE, "group": np.resize(["a", "b"], 14)}


def test_t_is_that_of_a_fit_without_the_subject():
    found = t_without_each(VALUES, permutation_test(VALUES, COLUMNS, "age").model)
    for row in (0, 13):
        columns = {name: np.delete(column, row) for name, column in COLUMNS.items()}
        refit = permutation_test(np.delete(VALUES, row, axis=0), columns, "age")
        np.testing.assert_allclose(found[row], refit.t)


@pytest.mark.parametrize("tfce", [False, True])
def test_survival_is_that_of_refits_at_the_whole_studys_threshold(tfce):
    if tfce:
        pytest.importorskip("tfce")
    enhance = enhancement() if tfce else None
    values = np.c_[VALUES[::-1], VALUES - np.linspace(0, 2, 512)]
    test = permutation_test(values, enhance=enhance, n_permutations=99)
    columns = np.flatnonzero(test.p_fwe <= 0.05)
    passes = still_significant(values, test, columns, enhance)
    assert 0.5 < passes.all(axis=0).mean() < 1
    for row in (0, 13):
        refit = permutation_test(np.delete(values, row, axis=0), enhance=enhance, n_permutations=1)
        expected = stats.t.sf(np.abs(refit.t), 12) < stats.t.sf(test.critical, 13)
        expected = np.abs(refit.tfce) > test.critical if tfce else expected
        np.testing.assert_array_equal(passes[row], expected[columns])
