from itertools import product
from math import comb

import numpy as np
import pytest

from fpca_bids.analyses.contrast.method.stopping import first_look, stopped_p_value


def run(exceeds, alpha=0.05):
    return stopped_p_value(lambda count: exceeds[:count], len(exceeds), alpha)


def test_every_p_value_is_the_null_probability_of_one_as_small():
    # At this alpha the first look has 10 of 13 permutations, so that all outcomes can be listed.
    outcomes = np.array(list(product([False, True], repeat=13)))
    kinds, counts = np.unique(
        np.c_[outcomes[:, :10].sum(axis=1), outcomes.sum(axis=1)], axis=0, return_counts=True
    )
    chances = counts / [14 * comb(13, total) for total in kinds[:, 1]]
    ranks = np.arange(13)
    sequences = [np.r_[ranks[:10] < early, ranks[:3] < total - early] for early, total in kinds]
    p = np.array([run(exceeds, 0.95)[0] for exceeds in sequences])
    assert first_look(13, 0.95) == 10
    np.testing.assert_allclose(p, [chances[p <= own].sum() for own in p], rtol=1e-4)


def test_p_values_are_uniform_and_verdicts_are_those_of_all_permutations():
    rng = np.random.default_rng(0)
    # The chance of exceeding is uniform under the null.
    exceeds = rng.random((4000, 999)) < (np.arange(4000)[:, None] + 0.5) / 4000
    p, drawn = np.transpose([run(row) for row in exceeds])
    for level in (0.005, 0.01, 0.05, 0.1, 0.2, 0.5):
        assert np.mean(p <= level) == pytest.approx(level, rel=0.05, abs=0.002)
    assert np.count_nonzero((p <= 0.05) != (exceeds.sum(axis=1) < 50)) <= 1
    assert drawn.mean() < 160


@pytest.mark.parametrize(("n", "alpha"), [(399, 0.05), (999, 0.05), (4999, 0.01), (999, 0.1)])
def test_a_close_case_draws_all_and_keeps_its_verdict(n, alpha):
    most = round(alpha * (n + 1)) - 1
    for total, passes in ((most, True), (most + 1, False)):
        p, drawn = run(np.isin(np.arange(n), np.linspace(0, n - 1, total, dtype=int)), alpha)
        assert (p <= alpha, drawn) == (passes, n)
        assert p == pytest.approx((1 + total) / (1 + n), rel=0.002)


@pytest.mark.parametrize(
    ("n", "alpha", "look"), [(99, 0.05, 99), (999, 0.05, 199), (4999, 0.05, 999), (999, 0.01, 999)]
)
def test_more_permutations_or_a_lower_alpha_give_finer_p_values(n, alpha, look):
    assert run(np.zeros(n, dtype=bool), alpha) == (1 / (1 + look), look)
