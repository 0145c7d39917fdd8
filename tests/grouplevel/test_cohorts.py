"""Who belongs together, on records without files."""

from dataclasses import MISSING, fields
from pathlib import Path

import pytest

from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.names import parse_name
from fpca_bids.grouplevel.cohorts import find_cohorts


def find(*names, suffix="bold", **options):
    blank = {x.name: {} for x in fields(Record) if x.default is x.default_factory is MISSING}
    same = blank | {"path": Path("x"), "analysis": "glm", "scope": "run", "suffix": suffix}
    records = [Record(**same | {"entities": parse_name(name)[0]}) for name in names]
    return find_cohorts(records, "glm", Settings(Path(), Path(), "group", **options))


@pytest.mark.parametrize(
    ("first", "second", "kept", "warned"),
    [
        ("res-2", "res-02", {"res": "2"}, False),
        ("task-Rest", "task-rest", {"task": "Rest"}, False),
        ("seg-Gordon", "atlas-Gordon", {"seg": "Gordon"}, False),
        ("ses-1_task-a", "ses-01_task-a", {"ses": "1", "task": "a"}, False),
        ("task-a_rec-norm", "task-a", {"task": "a"}, True),
        ("task-a_hash-1f", "task-a_hash-c0", {"task": "a"}, True),
    ],
)
def test_one_measurement_under_two_names_is_one_group(first, second, kept, warned):
    (cohort,) = find(f"sub-1_{first}", f"sub-01_{second}")
    assert (list(cohort.people), cohort.entities) == (["1", "01"], kept)
    assert bool(list(cohort.notes())) == warned


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("res-2", "res-3", "res-3 instead of res-2"),
        ("task-a_rec-x", "task-a_rec-y", "rec-y instead of rec-x"),
        ("task-a_space-A", "task-a", "no space instead of space-A"),
        ("task-a", "task-a_part-phase", "part-phase instead of no part"),
    ],
)
def test_a_split_names_the_difference(first, second, words):
    cohort, _ = find(f"sub-1_{first}", f"sub-2_{first}", f"sub-3_{second}")
    (note,) = cohort.notes()
    assert f"sub-3. Theirs have {words}," in note


def test_two_versions_of_one_persons_run_stay_apart():
    assert len(find("sub-1_rec-norm", "sub-1", "sub-2")) == 2


@pytest.mark.parametrize(
    ("sessions", "suffix", "warned"),
    [(("baseline", "blocked"), "bold", True), ("12", "pet", True), ("12", "bold", False)],
)
def test_sessions_worth_comparing_are_not_averaged_in_silence(sessions, suffix, warned):
    names = [f"sub-{who}_ses-{session}" for who in "ab" for session in sessions]
    (cohort,) = find(*names, suffix=suffix)
    assert ["--paired {} {}".format(*sessions) in note for note in cohort.notes()] == [
        True
    ] * warned
    assert not list(find(*names, suffix=suffix, paired=tuple(sessions))[0].notes())


def test_pairs_stay_whole():
    names = [f"sub-{who}_task-{task}_run-{run}" for who in "abc" for task in "xyz" for run in "12"]
    (cohort,) = find(*names, "sub-d_task-y", paired=("task-y", "task-x"))
    assert [len(runs) for runs in cohort.people.values()] == [2] * 6
    assert "only task-y, and are left out of the paired tests: sub-d." in next(cohort.notes())
    fewer = cohort.having(lambda r: (r.subject, r.entities["task"]) != ("b", "x"))
    assert list(fewer.people) == ["a_task-y", "a_task-x", "c_task-y", "c_task-x"]


@pytest.mark.parametrize(
    ("names", "paired", "words"),
    [
        (["sub-a_ses-1", "sub-b_ses-2"], "12", "Nobody has both"),
        (["sub-a_ses-1_task-1", "sub-a_ses-2_task-2"], "12", "--paired ses-1 ses-2"),
        (["sub-a_ses-1"], ("1", "01"), "twice"),
    ],
)
def test_what_cannot_be_paired(names, paired, words):
    with pytest.raises(Fault, match=words):
        find(*names, paired=tuple(paired))
