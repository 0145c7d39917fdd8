"""Headers, masks and atlases that do not say where, or what, they are."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.anatomy.downloads import choose_files
from fpca_bids.anatomy.overlays import read_marks
from fpca_bids.anatomy.resampling import describe_geometry, same_geometry, same_points
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.images import read_header
from tests.formats.image_files import AFFINE, FLIP_X, SHAPE, flat, save_gifti, save_nifti

LEFT = np.zeros(SHAPE, np.float32)
LEFT[:3, 1:6, 1:4] = 1


@pytest.fixture
def grid(tmp_path):
    return read_header([save_nifti(tmp_path / "grid.nii", LEFT)], "MNI152Lin").geometry


def header_of(tmp_path, affine, unit="mm", qform=None):
    image = nib.Nifti1Image(LEFT, affine)
    image.header.set_xyzt_units(unit)
    if qform is not None:
        image.header.set_qform(qform, 1)
    image.to_filename(tmp_path / "a.nii")
    return read_header([tmp_path / "a.nii"])


@pytest.mark.parametrize(
    ("unit", "stored", "read", "note"),
    [
        ("micron", 1e3, 1, ""),
        ("meter", 1e-3, 1, ""),
        ("meter", 1, 1, "21 metres across"),
        ("mm", 1e3, 1e3, "which no brain is"),
        ("unknown", 1e-3, 1e-3, "which no brain is"),
    ],
)
def test_lengths_are_read_in_mm(tmp_path, unit, stored, read, note):
    header = header_of(tmp_path, np.diag([stored] * 3 + [1]) @ AFFINE, unit)
    assert_allclose(header.geometry.volume.affine[:3], read * AFFINE[:3], rtol=1e-6)
    assert note in header.notes[0] if note else not header.notes


def test_missing_or_contradictory_orientation(tmp_path):
    assert "no orientation" in header_of(tmp_path, None).notes[0]
    mirrored = np.diag([-1, 1, 1, 1]) @ AFFINE
    assert "disagree on left and right" in header_of(tmp_path, AFFINE, qform=mirrored).notes[0]
    assert not header_of(tmp_path, mirrored, qform=mirrored).notes


def test_grids_that_differ_by_rounding_are_one_and_others_read_differently(tmp_path, grid):
    rounded = header_of(tmp_path, AFFINE @ np.diag([1.004, 1.004, 1.004, 1])).geometry
    assert same_geometry(grid, rounded) and same_points(grid, rounded)
    tilt = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1) @ AFFINE[:3, :3], AFFINE[:3, 3])
    tilted = header_of(tmp_path, tilt).geometry
    assert not same_points(grid, tilted)
    assert describe_geometry(tilted) != describe_geometry(grid)


@pytest.mark.parametrize("affine", [None, np.eye(4)])
def test_a_bare_array_is_matched_voxel_for_voxel(tmp_path, grid, affine):
    marked, (note,) = read_marks([save_nifti(tmp_path / "m.nii", LEFT, affine)], grid)
    assert_array_equal(marked, flat(LEFT))
    assert "voxel for voxel" in note


def test_data_without_orientation_take_a_mask_of_their_shape(tmp_path):
    geometry = header_of(tmp_path, None).geometry
    assert_array_equal(read_marks([save_nifti(tmp_path / "m.nii", LEFT)], geometry)[0], flat(LEFT))


@pytest.mark.parametrize(
    ("values", "note"),
    [
        (255 * LEFT + 1e-5, ""),
        (LEFT * (1 + 2034 * (np.indices(SHAPE)[1] > 2)), ""),
        (LEFT * (3.1 + np.indices(SHAPE)[1]), ""),
        (0.25 * LEFT, ""),
        (ndimage.shift(LEFT, 0.2, order=3, mode="nearest"), "from 0.5 up"),
        (LEFT * (0.3 + np.indices(SHAPE)[1] / 10), "all of them count"),
    ],
    ids=["residue", "labels", "thresholded map", "scaled", "interpolated", "probabilities"],
)
def test_masks_that_are_not_zeros_and_ones(tmp_path, grid, values, note):
    marked, notes = read_marks([save_nifti(tmp_path / "m.nii", values)], grid)
    assert_array_equal(marked, flat(LEFT))
    assert note in notes[0] if note else not notes


@pytest.mark.parametrize(
    ("name", "warned"),
    [("space-T1w_mask", True), ("tpl-MNIInfant_mask", True), ("space-MNI152NLin6Asym_mask", False)],
)
def test_a_mask_of_another_space(tmp_path, grid, name, warned):
    _, notes = read_marks([save_nifti(tmp_path / f"{name}.nii", LEFT)], grid)
    assert ["no warp" in note for note in notes] == [True] * warned


def atlas_of(tmp_path, grid, labels, rows, affine=AFFINE):
    (tmp_path / "a_dseg.tsv").write_text(f"index\tname\n{rows}\n")
    return read_atlas(save_nifti(tmp_path / "a_dseg.nii", labels, affine), grid)


SIDES = 1 + (np.indices(SHAPE)[0] > 2)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("0\tClear Label\n1\tLeft-Putamen\n2\tRight-Putamen\n9\tOf another atlas", ""),
        ("1\tA\n2\tB\n3\tC", "lacks C (3). Check that it is this atlas's table"),
        ("1\tctx-rh-cuneus\n2\tctx-lh-cuneus", "named left lie on the right"),
        ("0\tCaudate\n1\tPutamen\n2\tPons", "off by one"),
        ("1\tCaudate\n3\tPons", "no row for the image's labels 2"),
    ],
)
def test_an_atlas_against_its_own_table(tmp_path, grid, rows, note):
    notes = atlas_of(tmp_path, grid, SIDES, rows).notes
    assert [note in text for text in notes] == [True] * bool(note)


def test_regions_outside_the_data_are_named(tmp_path, grid):
    wider = np.concatenate([SIDES, np.full(SHAPE, 3)])
    (note,) = atlas_of(tmp_path, grid, wider, "1\tA\n2\tB\n3\tCerebellum").notes
    assert "lost" in note and "Cerebellum" in note


def test_a_table_is_inherited_only_within_a_data_set(tmp_path, grid):
    path = tmp_path / "sub-1/ses-1/anat/sub-1_ses-1_desc-aseg_dseg.nii"
    save_nifti(path, SIDES, orientation=FLIP_X)
    (tmp_path / "desc-aseg_dseg.tsv").write_text("index\tname\n1\tA\n2\tB\n")
    (tmp_path / "sub-1/desc-aparc_dseg.tsv").write_text("index\tname\n1\tX\n2\tY\n")
    assert read_atlas(path, grid).names[1] == "label-1"
    (tmp_path / "dataset_description.json").write_text("{}")
    assert read_atlas(path, grid).names == {1: "A", 2: "B"}


def test_a_download_is_advised_only_where_it_helps(grid):
    with pytest.raises(NotFoundError, match=r"`fpca-bids-templates --atlas HOSPA:th25`"):
        read_atlas("HOSPA:th25", grid)
    assert any("MNI152NLin6Asym" in path.name for path in choose_files(atlases=["HOSPA:th25"]))
    for spec, message in (("Yeo2011:7n", "for fsaverage, but not"), ("Shaefer", "Schaefer2018")):
        with pytest.raises(NotFoundError, match=message) as caught:
            read_atlas(spec, grid)
        assert "fpca-bids-templates" not in str(caught.value)


def test_a_region_between_the_voxel_centres_is_named(tmp_path, grid):
    fine = SIDES.repeat(3, axis=0)
    fine[2] = 3
    affine = AFFINE @ nib.affines.from_matvec(np.diag([1 / 3, 1, 1]), [-1 / 3, 0, 0])
    atlas = atlas_of(tmp_path, grid, fine, "1\tA\n2\tB\n3\tHabenula", affine)
    assert_array_equal(atlas.labels, flat(SIDES))
    assert ["Habenula" in note for note in atlas.notes] == [True]


@pytest.mark.parametrize(
    ("name", "code", "warned"),
    [("Schaefer_FSLMNI152_2mm", 2, True), ("aal", 4, True), ("insomnia", 2, False)],
)
def test_a_published_atlas_on_data_that_were_never_warped(tmp_path, grid, name, code, warned):
    image = nib.Nifti1Image(LEFT[:5], None)
    image.set_sform(AFFINE, code)
    image.to_filename(path := tmp_path / f"{name}.nii")
    native = read_header([tmp_path / "grid.nii"], "T1w").geometry
    assert ["no warp" in note for note in read_marks([path], native)[1]] == [True] * warned
    assert not read_marks([path], grid)[1]


def test_a_hemisphere_whose_name_and_metadata_disagree(tmp_path):
    path = save_gifti(tmp_path / "hemi-L_bold.func.gii", [np.ones(5)], "CortexRight")
    assert "named as the left hemisphere" in read_header([path]).notes[0]
    assert not read_header([path.rename(tmp_path / "hemi-R_bold.func.gii")]).notes
