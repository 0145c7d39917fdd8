import pytest

from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.config.settings import Settings
from fpca_bids.grouplevel.input_maps import find_input_maps
from tests.inputs.studies import write


def find_maps(root, glob, participants=()):
    options = {"input_maps": glob, "participant_label": tuple(participants)}
    return find_input_maps(Settings(root, root / "results", "group", **options)).files


@pytest.fixture
def root(tmp_path):
    for label in ("060", "s060"):
        for ending in ("map.nii.gz", "map.json", "hemi-R_map.shape.gii", "hemi-L_map.shape.gii"):
            write(tmp_path / f"sub-{label}/func/sub-{label}_{ending}")
        write(tmp_path / f"sub-{label}/func/._sub-{label}_map.nii.gz")
        write(tmp_path / f"out/sub-{label}/func/sub-{label}_map.nii.gz")
    write(tmp_path / "out/dataset_description.json", {"GeneratedBy": [{"Name": "fpca-bids"}]})
    return tmp_path


@pytest.mark.parametrize("glob", ["*map.nii.gz", "**/*.gz", "sub-*/func/*0_map.*", "{}/*/*/*.gz"])
def test_one_map_a_subject(root, glob):
    assert find_maps(root, glob.format(root)) == {
        label: (root / f"sub-{label}/func/sub-{label}_map.nii.gz",) for label in ("060", "s060")
    }


def test_hemispheres_pair_left_first(root):
    (pair,) = find_maps(root, "*.gii", ["sub-060"]).values()
    assert [path.name for path in pair] == [f"sub-060_hemi-{side}_map.shape.gii" for side in "LR"]


def test_anything_else_is_an_error(root):
    with pytest.raises(DataError, match="3 maps match for the subject 060"):
        find_maps(root, "*map*")
    with pytest.raises(NotFoundError, match="No NIfTI"):
        find_maps(root, "*.json")
    with pytest.raises(NotFoundError, match=r"no subject 60 among.*060, s060"):
        find_maps(root, "*.gz", ["60"])
    with pytest.raises(UsageError, match="not a pattern below"):
        find_maps(root / "out", f"{root}/*.gz")
    write(root / "mean.nii")
    with pytest.raises(DataError, match="whose it is"):
        find_maps(root, "*.nii")
