import numpy as np
import pytest

from fpca_bids.analyses.regional.method.pooling import (
    Verdict,
    combine_verdicts,
    subject_distance_test,
    tally,
)


@pytest.mark.parametrize(("counts", "expected"), [([2], 2), ([1, 2], 1), ([2, 1, 2], 2)])
def test_a_person_has_the_median_of_their_runs_and_a_tie_is_the_lower(counts, expected):
    combined = combine_verdicts([Verdict(k, k > 1, 10.0 * k, 0.5) for k in counts])
    assert combined == Verdict(expected, expected > 1, pytest.approx(10 * np.mean(counts)), 0.5)


def test_tally_separates_two_nodes_from_a_split():
    verdicts = [Verdict(k, split, 0, 0) for k, split in [(1, 0), (2, 0), (2, 1), (5, 1)]]
    assert tally(verdicts).tolist() == [1, 2, 1, 2]


def test_people_are_the_unit_however_many_pairs_they_have():
    # Five people agree in sign, so the exact p is 2 / 2**5. The sixth has one kind of pair only.
    subjects = np.repeat(np.arange(6), 40)
    counts = np.where(subjects < 5, np.tile([1, 2], 120), 1)
    result = subject_distance_test(50.0 + (counts - 1) * (subjects + 1), counts, subjects)
    assert (result.n_subjects, result.median_difference) == (5, 3)
    assert result.p_subjects == pytest.approx(2 / 2**5)
