import numpy as np
import pandas as pd
import pytest

from fpca_bids.config.faults import DataError
from fpca_bids.formats.number_tables import read_tidy
from fpca_bids.formats.region_tables import read_region_table
from tests.inputs.studies import write
from tests.region_studies import REGIONS, add_table, bold_series, pet_curves, with_frames

TIDY = bold_series()
ROWS = np.arange(len(TIDY))


def read(tmp_path, frame, **to_csv):
    return read_region_table(add_table(tmp_path, frame, **to_csv))


def assert_tidy(table):
    assert table.names == REGIONS
    np.testing.assert_array_equal(table.values, TIDY.to_numpy().T)


@pytest.mark.parametrize(
    "to_csv", [{}, {"index": True}, {"sep": ","}, {"sep": ";", "decimal": ","}], ids=str
)
def test_ways_of_saving_give_the_same_series(tmp_path, to_csv):
    table = read(tmp_path, TIDY, **to_csv)
    assert_tidy(table)
    assert table.notes == ()


@pytest.mark.parametrize("place", [0, 4])
@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("time", ROWS * 2.0),
        ("Time (s)", ROWS * 0.735),
        ("time_ms", ROWS * 2000),
        ("t", ROWS * 2.0),
        ("Unnamed: 0", ROWS),
        ("volume", ROWS + 1),
        ("Zeit", (ROWS * 0.735).round(2)),
        ("nr", np.delete(np.arange(43), [3, 4, 20])),
        ("subject", ["sub-1"] * 40),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_stray_column_is_no_region(tmp_path, header, values, place):
    frame = TIDY.copy()
    frame.insert(place, header, values)
    assert_tidy(read(tmp_path, frame))


def test_regions_with_names_like_clocks_stay(tmp_path):
    names = ("T", "S1", "NA", "TR", "Temporal", "V")
    assert read(tmp_path, bold_series(names=names)).names == names
    assert read(tmp_path, bold_series(names=("17", "53"))).names == ("17", "53")


def test_a_tracer_that_only_accumulates_is_a_region(tmp_path):
    frame = pd.DataFrame({"Cortex": np.sqrt(ROWS + 1.0), "Pons": np.log(ROWS + 2.0)})
    assert read(tmp_path, frame).names == ("Cortex", "Pons")


@pytest.mark.parametrize("corner", [None, "region", "ROI name"])
def test_a_row_per_region_is_transposed(tmp_path, corner):
    table = read(tmp_path, TIDY.T, index=True, index_label=corner)
    assert_tidy(table)
    assert "transposed" in table.notes[0]


def test_numbered_regions_in_rows(tmp_path):
    numbered = TIDY.set_axis([17, 53, 60, 61], axis=1).T
    table = read(tmp_path, numbered, index=True, index_label="roi")
    np.testing.assert_array_equal(table.values, TIDY.to_numpy().T)
    assert "row per region" in read(tmp_path, numbered).notes[0]


@pytest.mark.parametrize(
    ("frame", "to_csv", "cause"),
    [
        (TIDY, {"header": False}, "header is missing"),
        (TIDY.T, {"header": False, "index": True}, "row per region"),
        (TIDY.melt(), {}, "long format"),
        (TIDY.set_axis(["a", "b", "a", "c"], axis=1), {}, "columns are called 'a'"),
        (TIDY.assign(time=ROWS % 20), {}, "does not increase"),
        (TIDY.set_axis(["a", "", "b", "c"], axis=1), {}, "no header"),
        (TIDY.assign(kind=["go", "stop"] * 20), {}, "'go' in the column 'kind'"),
        (TIDY[:0], {}, "no rows"),
    ],
)
def test_a_table_that_cannot_be_read_names_the_cause(tmp_path, frame, to_csv, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, frame, **to_csv)


def test_an_empty_line_among_the_rows_is_pointed_out(tmp_path):
    frame = TIDY.copy()
    frame.iloc[7] = np.nan
    assert "after line 8" in read(tmp_path, frame, na_rep="").notes[0]
    alone = write(tmp_path / "a_tacs.tsv", "MT\n\n1.5\n0.5\n0.7\n")
    assert "after line 1 " in read_region_table(alone).notes[0]


def test_frame_times_are_in_seconds(tmp_path):
    frame = with_frames(pet_curves(), unit=60).rename(columns={"frame_end": "End [min]"})
    table = read(tmp_path, frame)
    assert table.names == REGIONS
    assert table.clock("end")[:2] == pytest.approx([10, 20])


@pytest.mark.parametrize(
    "text",
    [
        "A\tB\n1,200\t(0.5)\n1,100.25\t2.5-\n",
        "A;B\n1.200;-0,5\n1 100,25;-2,5\n",
        "A\tB\n[Bq/mL]\t-\n\uff11200\t-0.5\n1100.25\t-2.5\n```\n",
    ],
)
def test_a_spreadsheets_notations_give_the_same_numbers(tmp_path, text):
    table = read_region_table(write(tmp_path / "a_tacs.tsv", text))
    assert (table.names, table.values.tolist()) == (("A", "B"), [[1200, 1100.25], [-0.5, -2.5]])


def test_titles_units_and_error_cells(tmp_path):
    path = tmp_path / "a_tacs.tsv"
    single = read_region_table(write(path, "Report\nMT\n1.5\n#DIV/0!\n0.5\n"))
    assert single.names == ("MT",)
    np.testing.assert_array_equal(single.values, [[1.5, np.nan, 0.5]])
    assert "taken for a title" in single.notes[0]
    assert read_region_table(write(path, "MT\ninf\n1.5\n0.5\n")).values.shape == (1, 3)
    with pytest.raises(DataError, match=r"'about 2[.]5' in the column 'MT'"):
        read_region_table(write(path, "MT\nabout 2.5\n1.5\n0.5\n"))
    timed = read_region_table(write(path, "start\tA\nmin\tBq/mL\n0\t5\n2\t3\n"))
    assert timed.clock("start").tolist() == [0, 120]


def test_the_quick_reader_agrees_with_the_tolerant_one(tmp_path):
    frame = with_frames(pet_curves()).assign(Absent=np.nan)
    path = add_table(tmp_path, frame)
    assert read_tidy(path) is not None
    quick = read_region_table(path)
    write(path, "A title\n" + path.read_text())
    assert read_tidy(path) is None
    tolerant = read_region_table(path)
    assert quick.names == tolerant.names == (*REGIONS, "Absent")
    np.testing.assert_array_equal(quick.values, tolerant.values)
    np.testing.assert_array_equal(quick.clock("end"), tolerant.clock("end"))
