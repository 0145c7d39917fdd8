import csv
import io

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from fpca_bids.derivatives.files import parse_table, table_text

TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1)


@given(st.lists(TEXT, min_size=1))
@example(["=1+1", "+x", "@SUM(A1)", "-a", "'=kept", "060", 'a\t"b"\n', "\rx"])
def test_text_comes_back_as_it_was_and_cannot_act_as_a_formula(cells):
    text = table_text({"=name": cells, "value": np.full(len(cells), -1.5)})
    for row in csv.reader(io.StringIO(text, newline=""), delimiter="\t"):
        assert not row[0].startswith(("=", "+", "@", "-"))
    back = parse_table(text, ["=name"])
    assert back["=name"].tolist() == cells
    assert (back["value"] == -1.5).all()


def test_missing_values_and_booleans():
    text = table_text({"a": [1 / 3, np.nan, None], "b": np.array([True, False, True])})
    assert text == "a\tb\n0.3333333333\ttrue\nn/a\tfalse\nn/a\ttrue\n"
    back = parse_table(text, [])
    np.testing.assert_allclose(back["a"], [1 / 3, np.nan, np.nan])
    assert back["b"].tolist() == [True, False, True]
