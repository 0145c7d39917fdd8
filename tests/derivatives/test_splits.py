"""Names that would part a study into groups are noticed, and spellings of one name are not."""

from dataclasses import MISSING, fields

import pytest

from fpca_bids.derivatives.cohorts import cohorts, group_entities, mixed_units
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.names import parse_name
from tests.commands import fpca_bids
from tests.inputs.studies import DERIVED, data_set


def record(name, **summary):
    blank = {x.name: {} for x in fields(Record) if x.default is x.default_factory is MISSING}
    own = {"suffix": "bold", "entities": parse_name(name)[0], "summary": summary}
    return Record(**blank | own)


def dry_run(root, names, *options):
    data_set(root / "in", [f"{name}_desc-preproc_bold.nii" for name in names], DERIVED)
    done = fpca_bids(root / "in", root / "out", "participant", "--dry-run", *options)
    return " ".join((done.out + done.err).split())


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("res-2", "res-3", "res-2 for sub-1; res-3 for sub-2"),
        ("rec-a", "rec-b", "rec-a for sub-1; rec-b for sub-2"),
        ("space-A", "run-1", "space-A for sub-1; no space for sub-2"),
        ("res-2", "res-02", ""),
        ("rec-norm", "acq-fast", ""),
        ("space-A_cohort-2", "space-A+2", ""),
    ],
)
def test_the_dry_run_foresees_a_split(tmp_path, first, second, words):
    text = dry_run(tmp_path, [f"sub-1_task-a_{first}", f"sub-2_task-a_{second}"])
    assert words in text if words else "Warning" not in text


def test_the_space_that_everyone_has_is_suggested(tmp_path):
    names = ["sub-1_task-a_space-A", "sub-1_task-a_space-B", "sub-2_task-a_space-B"]
    assert "All of them exist in --space B." in dry_run(tmp_path, names)
    assert "Warning" not in dry_run(tmp_path, names, "--space", "B")


def test_a_label_that_is_left_out_for_its_spelling(tmp_path):
    names = ["sub-1_ses-1_task-rest", "sub-2_ses-01_task-rest", "sub-3_ses-1_task-Rest"]
    text = dry_run(tmp_path, names, "--session-label", "1", "--task-id", "rest")
    assert "pass --session-label 1 01" in text and "pass --task-id rest Rest" in text
    text = dry_run(tmp_path, names, "--session-label", "1", "01", "--task-id", "rest", "Rest")
    assert "Runs ready: 3" in text and "Warning" not in text


@pytest.mark.parametrize("order", [1, -1])
def test_both_of_fmripreps_spellings_of_a_cohort_form_one_group(order):
    names = [*["sub-1_space-Kid_cohort-2", "sub-2_space-Kid+2"][::order], "sub-3_space-Kid+3"]
    records = [record(name) for name in names]
    two, three = cohorts(records)
    assert (two, three) == (records[:2], records[2:])
    assert {"sub": records[0].subject, **group_entities(two)} == records[0].entities


def test_results_in_different_units_are_not_pooled_in_silence():
    alike = [record("sub-1", Units="Bq/mL"), record("sub-2", Units="Bq/ml"), record("sub-3")]
    assert mixed_units(alike) is None
    warning = mixed_units([*alike, record("sub-4", Units="kBq/mL")])
    assert "Bq/mL for sub-1, sub-2; kBq/mL for sub-4" in warning
