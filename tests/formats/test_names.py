import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpca_bids.formats.names import parse_name, safe_labels


@pytest.mark.parametrize(
    ("name", "entities", "suffix", "extension"),
    [
        ("a.b/sub-060_run-01_bold.nii.gz", {"sub": "060", "run": "01"}, "bold", ".nii.gz"),
        ("space-X+2_pvc-G_pet.func.gii", {"space": "X+2", "pvc": "G"}, "pet", ".func.gii"),
        ("sub-1_hemi-L.func.gii", {"sub": "1", "hemi": "L"}, "", ".func.gii"),
        ("task-a_b_acq-1.5mm_bold.nii", {"task": "a_b", "acq": "1.5mm"}, "bold", ".nii"),
    ],
)
def test_names_are_taken_apart(name, entities, suffix, extension):
    parsed = parse_name(name)
    assert parsed == (entities, suffix, extension)
    assert list(parsed[0]) == list(entities)


def test_labels_stay_readable():
    labels = safe_labels(["go/stop", "go stop", "goStop", "café", "1", "顔"])
    assert list(labels.values()) == ["goStopV3", "goStopV2", "goStop", "cafe", "1", "label"]


@given(st.lists(st.text("aAV2 -/é顔", max_size=4) | st.text(max_size=80), max_size=30))
def test_labels_are_safe_distinct_and_independent_of_order(texts):
    labels = safe_labels(texts)
    assert all(re.fullmatch("[A-Za-z0-9]+", label) for label in labels.values())
    assert len({label.lower() for label in labels.values()}) == len(set(texts))
    assert safe_labels(reversed(texts)) == labels
