import json

import pytest

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.subject_columns import SubjectTables
from tests.inputs.studies import DERIVED, data_set, write

TABLE = "Participant_ID;Age;group\nsub-060;21,5;a\ns060;30;b\nsub-60;n/a;a\nsub-7;forty;b\n"


def column(root, cells, levels=None, name="x", **options):
    rows = "".join(f"sub-{index}\t{cell}\n" for index, cell in enumerate(cells))
    write(root / "participants.tsv", f"participant_id\t{name}\n{rows}")
    if levels:
        (root / "participants.json").write_text(json.dumps({name.upper(): {"Levels": levels}}))
    return SubjectTables(root, {str(i): () for i in range(len(cells))}).column(name, **options)


def test_values_follow_the_subjects(tmp_path):
    write(tmp_path / "participants.tsv", TABLE)
    found = SubjectTables(tmp_path, {"s060": (), "060": ()}).column("age")
    assert (found.name, found.values.tolist(), found.notes) == ("Age", [30, 21.5], ())


@pytest.mark.parametrize(
    ("name", "subject", "message"),
    [
        ("age", "07", "no row for the subjects 07"),
        ("age", "60", "no value for the subjects 60"),
        ("age", "7", "Line 5 has 'forty'"),
        ("sex", "060", "no column 'sex'.* The columns are"),
    ],
)
def test_what_is_missing_is_named(tmp_path, name, subject, message):
    write(tmp_path / "participants.tsv", TABLE)
    with pytest.raises(DataError, match=message):
        SubjectTables(tmp_path, {"060": (), "s060": (), subject: ()}).column(name)


@pytest.mark.parametrize(
    ("cells", "expected", "n_warnings"),
    [
        (["ill", "Ill", "well", "ill"], ["ill", "ill", "well", "ill"], 1),
        (["well.", "well", "well", "ill"], ["well", "well", "well", "ill"], 1),
        (["F", "f", "F", "M"], ["F", "F", "F", "M"], 1),
        (["low  dose", "low dose", "x", "x"], ["low dose", "low dose", "x", "x"], 1),
        (["1", "1.0", "01", "2"], ["1", "1", "1", "2"], 0),
        (["0,5", "0.50", "none", "none"], ["0.5", "0.5", "none", "none"], 0),
    ],
)
def test_a_group_spelled_in_two_ways_is_one(tmp_path, cells, expected, n_warnings):
    found = column(tmp_path, cells, as_groups=True)
    assert (found.values.tolist(), len(found.notes)) == (expected, n_warnings)


def test_levels_keep_apart_what_differs_in_case(tmp_path):
    found = column(tmp_path, ["Aa", "aa", "aa"], {"Aa": "carrier", "aa": "affected"})
    assert (found.values.tolist(), found.notes) == (["Aa", "aa", "aa"], ())


def test_levels_make_codes_categories_only_if_they_list_them_all(tmp_path):
    levels = {"1": "north", "2": {"Description": "east"}, "3": "south"}
    found = column(tmp_path, ["1", "2.0", "2"], levels)
    assert found.values.tolist() == ["1", "2", "2"]
    assert found.meanings == {"1": "north", "2": "east"}
    found = column(tmp_path, ["31", "999", "45"], {"999": "unknown"})
    assert found.values.tolist() == [31, 999, 45]
    assert "explains 999" in found.notes[0]


def test_a_damaged_sidecar_is_only_a_warning(tmp_path):
    (tmp_path / "participants.json").write_text('{"x": ')
    found = column(tmp_path, ["1", "2", "3"])
    assert found.values.tolist() == [1, 2, 3]
    assert "participants.json" in found.notes[0]


@pytest.mark.parametrize("layout", ["per subject", "sessions.tsv", "participants.tsv", "phenotype"])
def test_values_of_the_analysed_sessions(tmp_path, layout):
    rows = [("a", "01", 20, "x"), ("a", "02", 22, "y"), ("b", "01", 30, "x"), ("b", "02", 31, "x")]
    data_set(tmp_path, ["sub-a_task-a_bold.nii"])
    write(tmp_path / "participants.tsv", "participant_id\tage\nsub-a\tn/a\nsub-b\tn/a\n")
    if layout == "per subject":
        for who in "ab":
            text = "".join(f"ses-{s}\t{age}\t{x}\n" for label, s, age, x in rows if label == who)
            write(tmp_path / f"sub-{who}/sub-{who}_sessions.tsv", f"session_id\tage\tdrug\n{text}")
    else:
        text = "".join("sub-{}\tses-{}\t{}\t{}\n".format(*row) for row in rows)
        name = "phenotype/visits.tsv" if layout == "phenotype" else layout
        write(tmp_path / name, f"participant_id\tsession_id\tage\tdrug\n{text}")
    root = data_set(tmp_path / "derivatives/prep", description=DERIVED)
    one, both = (SubjectTables(root, {"a": own, "b": ["01"]}) for own in (["2"], ["01", "02"]))
    assert one.column("age").values.tolist() == [22, 30]
    assert one.column("drug").values.tolist() == ["y", "x"]
    assert both.column("age").values.tolist() == [21, 30]
    baseline = both.column("age", baseline="01")
    assert baseline.values.tolist() == [20, 30]
    assert "its value in ses-01" in baseline.notes[0]
    with pytest.raises(DataError, match="differs between the sessions of the subjects a"):
        both.column("drug")


def test_sex_may_be_abbreviated_as_in_bids(tmp_path):
    cells = ["M", "male", "F", "Female", "M", "F"]
    assert column(tmp_path, cells, name="sex").values.tolist() == list("MMFFMF")
    assert column(tmp_path, cells, name="strain").values.tolist() == cells


@pytest.mark.parametrize(
    ("name", "cells", "note"),
    [
        ("site", [1, 2, 3, 3], "If these are codes"),
        ("site", [1, 2, 2, 1], ""),
        ("dose", [1, 2, 3, 3], ""),
        ("age", [21, 35, 999, 60], "the value 999"),
        ("iq", [95, 120, -99, 101], "the value -99"),
        ("latency", [640, 820, 999, 1100], ""),
    ],
)
def test_numbers_that_look_like_codes(tmp_path, name, cells, note):
    found = column(tmp_path, cells, name=name)
    assert found.values.tolist() == cells
    assert [note in text for text in found.notes] == [True] * bool(note)


def test_a_derivatives_copy_borrows_columns_and_levels_from_the_raw_set(tmp_path):
    raw = data_set(tmp_path, ["sub-1_task-a_bold.nii"])
    write(raw / "participants.tsv", "participant_id\tage\nsub-1\t20\nsub-2\t30\n")
    write(raw / "participants.json", {"site": {"Levels": {"1": "north", "3": "south"}}})
    root = data_set(raw / "derivatives/prep", description=DERIVED)
    write(root / "participants.tsv", "participant_id\tsite\nsub-1\t1\nsub-2\t3\n")
    tables = SubjectTables(root, {"1": (), "2": ()})
    assert tables.column("age").values.tolist() == [20, 30]
    assert tables.column("site").values.tolist() == ["1", "3"]
