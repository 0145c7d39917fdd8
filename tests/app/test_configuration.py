import pytest

from fpca_bids.app.configuration import read_configuration
from fpca_bids.config.faults import UsageError


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_any_spelling_of_a_flag_will_do(tmp_path, encoding):
    path = tmp_path / "settings.toml"
    text = 'Conditions = ["café", 2]\n--n-cpus = "3"\nno-slice-timing = true\nno_report = true\n'
    path.write_text(text, encoding, newline="\r\n")
    expected = {"conditions": ("café", "2"), "nprocs": 3, "slice_timing": False, "no_report": True}
    assert read_configuration(path) == expected


def test_a_switch_and_its_opposite_are_refused(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text("slice-timing = true\nno-slice-timing = true\n")
    with pytest.raises(UsageError, match="set twice"):
        read_configuration(path)
