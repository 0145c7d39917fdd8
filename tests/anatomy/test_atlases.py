import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.anatomy.downloads import lay_out
from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.formats.images import read_header
from tests.formats.image_files import SHAPE, flat, save_gifti, save_nifti

LABELS = np.indices(SHAPE)[0] // 2


@pytest.fixture
def grid(tmp_path):
    return read_header([save_nifti(tmp_path / "grid.nii", LABELS)], "MNI152Lin").geometry


def test_a_flipped_atlas_with_an_untidy_table(tmp_path, grid):
    path = tmp_path / "atlas-A_res-2_dseg.nii.gz"
    save_nifti(path, LABELS[..., None], orientation=[[0, -1], [1, 1], [2, 1]])
    assert read_atlas(str(path), grid).names == {1: "label-1", 2: "label-2"}
    (tmp_path / "atlas-B_dseg.tsv").write_text("index\tname\n1\twrong\n")
    table = tmp_path / "atlas-A_dseg.tsv"
    table.write_text("Index;Name\r\n2; Précuneus \r\n1;V1\r\n9;Elsewhere\r\n", "utf-8-sig")
    atlas = read_atlas(str(path), grid)
    assert_array_equal(atlas.labels, flat(LABELS))
    assert atlas.names == {1: "V1", 2: "Précuneus"}
    assert atlas.sources == (path, table)
    assert [atlas.find(region) for region in ("v1", "2", 1, "Précuneus")] == [1, 2, 1, 2]
    with pytest.raises(NotFoundError, match="nearest names are Précuneus"):
        atlas.find("precuneus")
    with pytest.raises(NotFoundError, match=r"V1 \(1\)"):
        atlas.find(9)


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("0\tA\n1\tB", ["A", "B"]),
        ("0\tBackground\n1\tA", ["A", "label-2"]),
        ("0\tAir\n1\tA\n2\tB", ["A", "B"]),
    ],
)
def test_tables_that_count_from_zero(tmp_path, grid, rows, names):
    (tmp_path / "grid.tsv").write_text(f"index\tname\n{rows}\n")
    assert list(read_atlas(tmp_path / "grid.nii", grid).names.values()) == names


def test_unusable_atlases(tmp_path, grid):
    with pytest.raises(DataError, match="not whole numbers"):
        read_atlas(save_nifti(tmp_path / "a.nii", LABELS / 3), grid)
    with pytest.raises(DataError, match="No region"):
        read_atlas(save_nifti(tmp_path / "a.nii", 0 * LABELS), grid)
    with pytest.raises(NotFoundError, match="does not exist"):
        read_atlas("absent.nii.gz", grid)
    (tmp_path / "grid.tsv").write_text("index\tname\n1\tA\n1\tB\n")
    with pytest.raises(DataError, match="line 3"):
        read_atlas(tmp_path / "grid.nii", grid)
    (tmp_path / "grid.tsv").write_text("index\tname\n1\tA\n2\tA\n")
    with pytest.raises(UsageError, match="1, 2 are all called"):
        read_atlas(tmp_path / "grid.nii", grid).find("A")


@pytest.mark.parametrize(
    ("right", "labels", "names"),
    [
        ({1: "a", 2: "b"}, [0, 1, 2, 0, 1, 2], ["a", "b"]),
        ({1: "c", 2: "d"}, [0, 1, 2, 0, 3, 4], ["a", "b", "c", "d"]),
    ],
)
def test_both_hemispheres_are_found(tmp_path, right, labels, names):
    files = [
        save_gifti(tmp_path / f"hemi-{side}_dseg.label.gii", [[-1, 1, 2]], labels=table)
        for side, table in (("L", {1: "a", 2: "b"}), ("R", right))
    ]
    atlas = read_atlas(files[1], read_header(files).geometry)
    assert (atlas.labels.tolist(), list(atlas.names.values())) == (labels, names)
    assert read_atlas(files[0], read_header(files[1:]).geometry).names == right


def test_templateflow_atlases_by_name(tmp_path, monkeypatch, grid):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    lay_out(tmp_path)
    with pytest.raises(NotFoundError, match="fpca-bids-templates --atlas HOCPAL:th25"):
        read_atlas("HOCPAL:th25", grid)
    stem = tmp_path / "tpl-MNI152NLin2009cAsym" / "tpl-MNI152NLin2009cAsym_res-02_atlas"
    for name in ("HOCPAL_desc-th25", "HOCPAL_desc-th50", "Schaefer2018_desc-100Parcels7Networks"):
        save_nifti(
            stem.with_name(f"{stem.name}-{name}_dseg.nii.gz"), np.where(LABELS == 2, 96, LABELS)
        )
    assert read_atlas("Schaefer2018:100Parcels7Networks", grid).names[1] == "7Networks_LH_Vis_1"
    names = read_atlas("hocpal:th25", grid).names
    assert names == {1: "Left Frontal Pole", 96: "Right Occipital Pole"}
    with pytest.raises(UsageError, match="HOCPAL:th25, HOCPAL:th50"):
        read_atlas("HOCPAL", grid)


def test_a_surface_atlas_by_name(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    name = "tpl-fsaverage/tpl-fsaverage_hemi-{}_den-10k_atlas-Yeo2011_seg-7n_dseg.label.gii"
    keys = np.arange(10242) % 2
    files = [save_gifti(tmp_path / name.format(side), [keys], labels={1: "V"}) for side in "LR"]
    atlas = read_atlas("Yeo2011:7n", read_header(files, "fsaverage5").geometry)
    assert_array_equal(atlas.labels, np.tile(keys, 2))
    with pytest.raises(NotFoundError, match="standard space"):
        read_atlas("Yeo2011:7n", read_header(files, "fsnative").geometry)


@pytest.mark.realdata
def test_real_cifti_atlases_with_zero_pixdim(real_data):
    geometry = read_header(list(real_data.glob("cifti/sub-01/func/*.nii"))).geometry
    gordon, schaefer = (
        read_atlas(path, geometry) for path in sorted(real_data.glob("fslr32k/*.dlabel.nii"))
    )
    assert (len(gordon.names), len(schaefer.names)) == (333 + 19, 100)
    for part in geometry.surfaces:
        keys = set(schaefer.labels[part.points].tolist()) - {0}
        assert {schaefer.names[key].split("_")[1] for key in keys} == {f"{part.hemisphere}H"}
