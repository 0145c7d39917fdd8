"""Choosing among saved results."""

import pytest

from fpca_bids.app.saved import selected_records
from fpca_bids.cli.parser import parse_settings
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer

SPACES = {"1": {"space": "Kid+2"}, "2": {"space": "Kid", "cohort": "2"}, "3": {"space": "Kid+3"}}


@pytest.mark.parametrize(
    ("space", "subjects"), [("Kid:cohort-2", "12"), ("Kid+2", "12"), ("kid", "123"), ("native", "")]
)
def test_a_space_selects_both_spellings_of_a_cohort(tmp_path, space, subjects):
    for subject, entities in SPACES.items():
        with Writer(Destination(tmp_path, "functional", "run", {"sub": subject, **entities})):
            pass
    settings = parse_settings([str(tmp_path), str(tmp_path), "group", "--space", space])
    assert "".join(record.subject for record in selected_records(settings, Problems())) == subjects
