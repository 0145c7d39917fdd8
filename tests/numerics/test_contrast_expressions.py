import contextlib
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpca_bids.config.faults import Fault, UsageError
from fpca_bids.numerics.contrast_expressions import (
    UnknownConditionError,
    default_contrasts,
    parse_contrast,
)

NAMES = ["a", "b", "a-b", "1", "2", "go left", "no-go", "on/off", "café", "it's", "x (y)", "n=3"]


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("a - b", {"a": 1, "b": -1}),
        ("'a-b'", {"a-b": 1}),
        ("-(a + 3*b) / 4 + a*1e1", {"a": 9.75, "b": -0.75}),
        ("1/4*a - -b", {"a": 0.25, "b": 1}),
        ("1-2", {"1": 1, "2": -1}),
        ("(1 + 2)/2", {"1": 0.5, "2": 0.5}),
        ("2*a - 2", {"a": 2, "2": -1}),
        ('2*"1"', {"1": 2}),
        ("go left-no-go", {"go left": 1, "no-go": -1}),
        ("on/off/2 + cafe\u0301", {"on/off": 0.5, "café": 1}),
        ("it's + 'it''s' - (x (y)) + n=3", {"it's": 2, "x (y)": -1, "n=3": 1}),
        ("a + 0.1*b + 0.2*b - 0.3*b", {"a": 1}),
    ],
)
def test_weights(expression, weights):
    contrast = parse_contrast(f" my name = {expression} ", NAMES)
    assert (contrast.name, contrast.weights) == ("my name", weights)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a - b", "NAME=EXPRESSION"),
        ("c= ", "NAME=EXPRESSION"),
        ("=a", "NAME=EXPRESSION"),
        ("c=a-b", "more than one way"),
        ("c=2*1", "more than one way"),
        ("c=a*b", "not linear"),
        ("c=3/a", "not linear"),
        ("c=a/0", "divides by zero"),
        ("c=a - a", "are zero"),
        ("c=(a + b", "not a complete"),
        ("c=2*a +", "not a complete"),
        ("c=__import__('os').getcwd()", "not a complete"),
        ("c=a" + "*1e99" * 4, "too large"),
        pytest.param("c=" + "(" * 2000 + "a" + ")" * 2000, "too deeply", id="deep"),
    ],
)
def test_faults(text, message):
    with pytest.raises(UsageError, match=message):
        parse_contrast(text, NAMES)


@pytest.mark.parametrize(
    ("expression", "name"), [("2*a - go right", "go right"), ("1-3", "3"), ("0*'z' + a", "z")]
)
def test_unknown_names_are_told_apart(expression, name):
    with pytest.raises(UnknownConditionError, match=f"needs '{name}', but") as caught:
        parse_contrast(f"c={expression}", NAMES)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_vector_follows_each_run_and_reports_a_missing_condition():
    contrast = parse_contrast("c=a - 3*b", NAMES)
    assert contrast.vector(["b", "1", "a"], 4).tolist() == [-3, 0, 1, 0]
    with pytest.raises(UnknownConditionError, match="needs 'b'"):
        contrast.vector(["a"], 4)
    assert default_contrasts(["a", "a-b"])[1].vector(NAMES[:3], 3).tolist() == [0, 0, 1]


@given(
    st.dictionaries(
        st.text("ab12 -+*/()'\"=é", min_size=1, max_size=6),
        st.integers(-50, 50).filter(bool),
        min_size=1,
        max_size=6,
    )
)
def test_quoted_sums_read_back(weights):
    quoted = {name: "'" + name.replace("'", "''") + "'" for name in weights}
    terms = " + ".join(f"{weight}.0*{quoted[name]}" for name, weight in weights.items())
    found = parse_contrast(f"c=({terms})/8", list(weights)).weights
    assert found == {name: weight / 8 for name, weight in weights.items()}


@settings(max_examples=300)
@given(st.text("ab120e. -+*/()'", max_size=12))
def test_any_text_gives_known_conditions_or_a_plain_fault(expression):
    with contextlib.suppress(Fault):
        weights = parse_contrast(f"c={expression}", NAMES).weights
        assert weights and set(weights) <= set(NAMES)


def test_long_ambiguous_sums_do_not_explode():
    names = [str(k) for k in range(1, 41)]
    assert len(parse_contrast("c=" + "+".join(names), names).weights) == 40
    with pytest.raises(UsageError, match="more than one way"):
        parse_contrast("c=" + "+".join(f"2*{name}" for name in names), names)
