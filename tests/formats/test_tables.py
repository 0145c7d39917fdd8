import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpca_bids.config.faults import DataError, Fault, NotFoundError
from fpca_bids.formats import tables
from fpca_bids.formats.tables import read_table
from fpca_bids.formats.text import read_json

TIDY = "onset\tduration\ttrial_type\n0.5\t1.25\tcafé noir\n12.125\tn/a\tgo\n"
UNTIDY = {
    "bom": TIDY.encode("utf-8-sig"),
    "utf-16": TIDY.encode("utf-16"),
    "utf-16 unmarked": TIDY.encode("utf-16-be"),
    "windows-1252": TIDY.encode("cp1252"),
    "crlf": TIDY.replace("\n", "\r\n").encode(),
    "cr": TIDY.replace("\n", "\r").encode(),
    "decomposed accent": TIDY.replace("é", "e\u0301").encode(),
    "no-break space": TIDY.replace(" ", "\xa0").encode(),
    "padded": TIDY.replace("\t", " \t ").encode(),
    "headers": TIDY.replace("onset", "ONSET").replace("trial_type", "Trial Type").encode(),
    "blank rows": ("\n" + TIDY.replace("\n", "\n\n\t\t\n")).encode(),
    "title": ("Pilot, day 2\t\t\n\n" + TIDY).encode(),
    "commas": TIDY.replace("\t", ",").encode(),
    "semicolons": ("sep=;\n" + TIDY.replace("\t", ";").replace(".", ",")).encode(),
    "decimal commas": TIDY.replace(".", ",").encode(),
    "quotes": b'"onset","duration","trial_type"\n"0,5","1,25","caf\xc3\xa9 noir"\n"12,125",NA,go',
    "header again": TIDY.replace("\n12", "\nonset\tduration\ttrial_type\n12").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("expected", [(), ("onset",)])
@pytest.mark.parametrize("variant", UNTIDY)
def test_untidy_tables_give_the_tidy_values(saved, variant, expected):
    table = read_table(saved(UNTIDY[variant]), expected)
    np.testing.assert_array_equal(table.numbers("onset"), [0.5, 12.125])
    np.testing.assert_array_equal(table.numbers("duration"), [1.25, np.nan])
    assert table.text("trial_type") == ("café noir", "go")
    assert bool(table.notes) == (variant == "windows-1252")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n\n1,500\t2\n", "Line 3 has '1,500'.*decimals or thousands"),
        ("a;b\n1.500;2,5\n", "Line 2 has '1.500'.*decimals or thousands"),
        ("a\tb\n1\t2\n2 s\t3\n", "Line 3 has '2 s'.*not a number"),
        ("a\n1e999\n", "not a number"),
        ("a\n1_000\n", "not a number"),
        ("a,b\n1,5,2\n", "Line 2 has 3 cells, but the header has 2"),
        ("a\ta\n1\t2\n", "2 columns are called 'a'"),
        ("x\ty\n1\t2\n", "no column 'a'; its header reads 'x', 'y'"),
        (" \n", "empty"),
        ("a\tb\n1\tПривет\n".encode("cp1251"), "not text in UTF-8"),
        ("a\tb\n1\té\n2\t".encode() + b"\xe9", "not text in UTF-8"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00", "not text in UTF-8"),
    ],
)
def test_ambiguous_or_broken_tables_are_refused(saved, content, message):
    with pytest.raises(DataError, match=message):
        read_table(saved(content), ["a"]).numbers("a")


def test_globs_match_in_natural_order(saved):
    table = read_table(saved("csf\tCSF 10\tcsf_9\n1\t2\t3\n"))
    assert table.matching("csf_*") == ["csf_9", "CSF 10"]


def test_stray_quotes_swallow_no_rows(saved):
    table = read_table(saved('a\tb\n1\t"\n2\t"\n3\tx\n'))
    assert table.numbers("a").tolist() == [1, 2, 3]


def test_one_column_with_decimal_commas_is_one_column(saved):
    assert read_table(saved("a\n1,5\n2,25\n")).numbers("a").tolist() == [1.5, 2.25]


def test_oversized_table_is_refused(saved, monkeypatch):
    monkeypatch.setattr(tables, "MAX_TABLE_BYTES", 10)
    with pytest.raises(DataError, match="above the limit"):
        read_table(saved(TIDY))


def test_content_that_was_not_fetched_says_how_to_get_it(tmp_path, saved):
    (tmp_path / "link").symlink_to(tmp_path / "annex")
    for path in (tmp_path / "link", saved("/annex/objects/MD5E-s1--0.tsv\n")):
        with pytest.raises(NotFoundError, match="datalad get"):
            read_table(path)


@given(
    rows=st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.text("aé ,;\"'<=-", min_size=1).map("x{}x".format)),
        min_size=1,
        max_size=30,
    ),
    separator=st.sampled_from("\t,;"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_spreadsheet_writes_is_read_back(tmp_path_factory, rows, separator, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("value", "name"), *rows])
    path = tmp_path_factory.getbasetemp() / "round-trip.tsv"
    path.write_bytes(text.getvalue().encode(encoding))
    table = read_table(path, ["value"])
    assert list(zip(table.numbers("value"), table.text("name"), strict=True)) == rows


@given(st.binary(max_size=60) | st.text('a1,;.\t\n" {}[]:', max_size=60).map(str.encode))
def test_any_bytes_are_read_or_refused_by_name(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "noise"
    path.write_bytes(content)
    for read in (read_json, read_table):
        try:
            result = read(path)
        except Fault as fault:
            assert fault.file == str(path)
        else:
            assert read is read_json or all(len(row) == len(result.columns) for row in result.rows)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_json_in_any_usual_encoding(saved, encoding):
    content = '{\r\n"Name ": "café", "TR": 2.5}\r\n'.encode(encoding)
    assert read_json(saved(content)) == {"Name": "café", "TR": 2.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n"a": 2,5}', "broken at line 2"),
        ('{"a": 1, "a": 2}', "given twice"),
        ("[1]", "not an object"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["comma", "twice", "list", "deep"],
)
def test_broken_json_is_refused(saved, content, message):
    with pytest.raises(DataError, match=message):
        read_json(saved(content))
