import pytest

from fpca_bids.config.faults import DataError
from fpca_bids.inputs.participants import read_participants
from tests.inputs.studies import DERIVED, data_set, write

TABLE = "Participant_ID;Age;group\nsub-060;21,5;a\ns060;30;b\nsub-60;n/a;a\nsub-7;forty;b\n"


@pytest.fixture
def participants(tmp_path):
    write(data_set(tmp_path, ["sub-060_task-a_bold.nii"]) / "participants.tsv", TABLE)
    return read_participants(data_set(tmp_path / "derivatives/prep", description=DERIVED))


def test_labels_stay_text_and_the_raw_table_serves_a_derivative(participants, tmp_path):
    assert participants.path == tmp_path / "participants.tsv"
    assert participants.columns == ("Age", "group")
    assert participants.rows == {"060": 0, "s060": 1, "60": 2, "7": 3}
    assert participants.is_numeric("age")
    assert not participants.is_numeric("group")


def test_no_table_and_conflicting_rows(tmp_path):
    assert read_participants(tmp_path) is None
    write(tmp_path / "participants.tsv", "participant_id\tage\nsub-1\t2\n1\t3\n")
    with pytest.raises(DataError, match="Lines 2 and 3"):
        read_participants(tmp_path)
