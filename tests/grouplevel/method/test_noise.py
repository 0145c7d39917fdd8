import pytest

from benchmarks.validate_group import CASES, EXTREMES, SKEWED, outcomes
from fpca_bids.grouplevel.method.noise import dominant_subjects, is_lopsided


def null_tests(study):
    return [test for _, test in outcomes(study, "max-t", False, 40, n_permutations=19)]


@pytest.mark.parametrize("study", EXTREMES.values(), ids=EXTREMES)
def test_only_the_noisy_subject_at_an_extreme_is_named(study):
    named = [dominant_subjects(test.noise, test.model).tolist() for test in null_tests(study)]
    assert named.count([0] if study.extreme else []) >= 36


def test_only_groups_that_are_both_skewed_and_unequal_are_lopsided():
    studies = (*SKEWED.values(), CASES["10 against 20, twice the SD, heavy tails"])
    found = [sum(is_lopsided(t.noise, t.model, t.groups) for t in null_tests(x)) for x in studies]
    assert found == [0, 40, 0]
