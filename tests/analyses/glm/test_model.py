from hypothesis import given
from hypothesis import strategies as st

from fpca_bids.derivatives.effects import contrast_labels


def test_ordinary_names_get_readable_labels():
    labels = contrast_labels(["F1", "2", "stop_success", "damier_H"], ())
    assert list(labels.values()) == ["F1", "2", "stopSuccess", "damierH"]


def test_a_label_does_not_depend_on_the_conditions_that_sanitise_like_it():
    names = ["goLeft", "go left", "go-left", "go/left", "gò left", "顔", "家", "a" * 70, "a" * 71]
    together = contrast_labels(names, ())
    assert together == {name: contrast_labels([name], ())[name] for name in names}


@given(st.sets(st.text("aAbé_- 1", min_size=1, max_size=3), max_size=12))
def test_labels_are_safe_and_distinct_even_where_case_is_ignored(names):
    labels = contrast_labels(names | {"ab", "aB", "a_b"}, ()).values()
    assert all(label.isalnum() and label.isascii() for label in labels)
    assert len({label.lower() for label in labels}) == len(labels)
