import gzip
import itertools

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from fpca_bids.anatomy.aligned import read_aligned, read_onto
from fpca_bids.anatomy.resampling import same_geometry
from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats import cifti
from fpca_bids.formats.images import read_header, read_maps, stream_volumes
from tests.formats.image_files import (
    AFFINE,
    SHAPE,
    flat,
    save_cifti,
    save_gifti,
    save_mesh,
    save_nifti,
)

DATA = np.random.default_rng(0).integers(-400, 400, (*SHAPE, 4)) / 4 + 50
FLIP_X = [[0, -1], [1, 1], [2, 1]]
ORIENTATIONS = [
    list(zip(axes, signs, strict=True))
    for axes in itertools.permutations(range(3))
    for signs in [(1, 1, 1), (-1, 1, 1), (1, -1, -1)]
]


def patch_header(path, **fields):
    content = path.read_bytes()
    kind = nib.Nifti1Header if content[:2] == b"\x5c\x01" else nib.Nifti2Header
    header = kind(content[: kind.sizeof_hdr], check=False)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + content[kind.sizeof_hdr :])
    return path


@pytest.fixture
def grid(tmp_path):
    return read_header([save_nifti(tmp_path / "grid.nii", DATA)]).geometry


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", ["a b é.nii", "a.nii.gz"])
def test_scaled_integers_give_the_same_values_however_stored(tmp_path, kind, order, name):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(np.int16)
    image = kind(((DATA - 50) * 4).astype(np.int16), AFFINE, header)
    image.header.set_slope_inter(0.25, 50)
    image.to_filename(tmp_path / name)
    values, geometry = read_maps([tmp_path / name], "T1w")
    assert values.dtype == np.float32
    assert_array_equal(values, flat(DATA))
    assert_array_equal(geometry.volume.affine, AFFINE)
    assert geometry.space == "T1w"


def test_one_oblique_slice(tmp_path):
    oblique = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2, 0.1, 0.3)) @ AFFINE
    values, geometry = read_maps([save_nifti(tmp_path / "a.nii", DATA[:, :, :1], oblique)])
    assert_array_equal(values, flat(DATA[:, :, :1]))
    assert_allclose(geometry.volume.coordinates()[7], (oblique @ [1, 1, 0, 1])[:3], atol=1e-5)


@pytest.mark.parametrize(
    ("step", "units", "seconds"),
    [
        (0.4, 10, 0.4),
        (2000, 18, 2.0),
        (2e6, 26, 2.0),
        (2000, 10, 2000),
        (0, 10, None),
        (2, 34, None),
    ],
)
def test_repetition_time_follows_the_headers_unit(tmp_path, step, units, seconds):
    path = save_nifti(tmp_path / "a.nii", DATA)
    patch_header(path, pixdim=[1, 2, 3, 4, step, 1, 1, 1], xyzt_units=units)
    header = read_header([path])
    assert (header.n_volumes, header.repetition_time) == (4, seconds)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dim": [4, 30000, 30000, 30000, 4, 1, 1, 1]}, "27,000,000,000,000 points"),
        ({"dim": [4, 6, 7, 5, 5, 1, 1, 1]}, "truncated"),
        ({"dim": [4, 6, -7, 5, 4, 1, 1, 1]}, "impossible shape"),
        ({"dim": [5, 6, 7, 5, 2, 2, 1, 1]}, "more than one axis"),
        ({"datatype": 32}, "not real numbers"),
        ({"datatype": 999}, "damaged"),
        ({"srow_x": 0}, "singular"),
    ],
)
def test_bad_headers_are_refused_at_once(tmp_path, fields, message):
    path = patch_header(save_nifti(tmp_path / "a.nii", DATA), **fields)
    with pytest.raises(DataError, match=message) as caught:
        read_header([path])
    assert caught.value.file == str(path)


def test_too_many_volumes(tmp_path):
    nib.Nifti2Image(np.zeros((1, 1, 1, 50_001), np.uint8), AFFINE).to_filename(tmp_path / "a.nii")
    with pytest.raises(DataError, match=r"50,001 volumes; 1 to 50,000"):
        read_header([tmp_path / "a.nii"])


def test_a_small_gzip_cannot_claim_a_large_image(tmp_path):
    path = patch_header(save_nifti(tmp_path / "a.nii", DATA), dim=[4, 300, 300, 300, 900, 1, 1, 1])
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(DataError, match="truncated"):
        read_header([tmp_path / "a.nii.gz"])


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.func.gii", "a.dtseries.nii"])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.98])
def test_empty_and_truncated_files_are_named(tmp_path, name, share):
    path = tmp_path / name
    if name.endswith(".gii"):
        save_gifti(path, flat(DATA).T)
    elif "dtseries" in name:
        save_cifti(path, flat(DATA)[:7])
    else:
        save_nifti(path, DATA)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DataError, match="truncated" if share else "empty") as caught:
        list(stream_volumes([path]))
    assert caught.value.file == str(path)


def test_a_changed_byte_fails_the_checksum(tmp_path):
    content = bytearray(gzip.compress(save_nifti(tmp_path / "a.nii", DATA).read_bytes(), 0))
    content[1000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(content)
    with pytest.raises(DataError, match="damaged"):
        read_maps([tmp_path / "a.nii.gz"])


def test_links_missing_files_and_other_formats(tmp_path):
    link = tmp_path / "link.nii.gz"
    link.symlink_to(tmp_path / "content.nii.gz")
    with pytest.raises(NotFoundError, match="datalad get"):
        read_header([link])
    with pytest.raises(NotFoundError):
        read_header([tmp_path / "content.nii.gz"])
    save_nifti(tmp_path / "content.nii.gz", DATA)
    assert_array_equal(read_maps([link])[0], flat(DATA))
    (tmp_path / "text.nii").write_text("not an image\n" * 100)
    with pytest.raises(DataError, match="not a NIfTI"):
        read_header([tmp_path / "text.nii"])


@pytest.mark.parametrize(
    "options",
    [{}, {"encoding": "ASCII"}, {"encoding": "B64BIN"}, {"ordering": "F"}],
)
@pytest.mark.parametrize("one_array", [False, True])
def test_gifti_layouts_and_encodings(tmp_path, options, one_array):
    left, right = flat(DATA)[:30], flat(DATA)[30:50]
    paths = [
        save_gifti(
            tmp_path / f"hemi-{side}_bold.func.gii", [half] if one_array else half.T, **options
        )
        for side, half in (("R", right), ("L", left))
    ]
    values, geometry = read_maps(paths)
    assert_array_equal(values, flat(DATA)[:50])
    assert [(part.hemisphere, part.n_vertices) for part in geometry.surfaces] == [
        ("L", 30),
        ("R", 20),
    ]


def test_one_gifti_array_with_time_first(tmp_path):
    values = np.random.default_rng(0).normal(size=(2562, 5)).astype(np.float32)
    assert_array_equal(read_maps([save_gifti(tmp_path / "a.gii", [values.T])])[0], values)


def test_hemispheres_must_match(tmp_path):
    left = save_gifti(tmp_path / "a.gii", np.ones((3, 5)), "CortexLeft")
    with pytest.raises(DataError, match="3 volumes and the right has 4"):
        read_header([left, save_gifti(tmp_path / "b.gii", np.ones((4, 5)))])
    with pytest.raises(DataError, match="not one per hemisphere"):
        read_header([left, save_gifti(tmp_path / "lh.c.gii", np.ones((3, 5)))])
    with pytest.raises(DataError, match="holds a mesh"):
        read_header([save_mesh(tmp_path / "d.gii", 5)])


def test_cifti_with_zero_pixdim_is_read_in_passes_and_in_silence(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(cifti, "_VALUES_PER_PASS", 21)
    monkeypatch.setattr(cifti, "_VALUES_PER_READ", 8)
    path = patch_header(save_cifti(tmp_path / "a.dtseries.nii", flat(DATA)[:7]), pixdim=0)
    capfd.readouterr()
    values, geometry = read_maps([path])
    assert_array_equal(values, flat(DATA)[:7])
    assert read_header([path]).repetition_time == 0.8
    assert [part.vertices.tolist() for part in geometry.surfaces] == [[1, 2, 4], [0, 3]]
    assert geometry.volume.indices().tolist() == [[1, 2, 3], [4, 0, 1]]
    assert capfd.readouterr() == ("", "")


def test_cifti_1_says_how_to_convert(tmp_path):
    path = save_cifti(tmp_path / "a.dtseries.nii", np.ones((7, 2)))
    path.write_bytes(path.read_bytes().replace(b'Version="2', b'Version="1'))
    with pytest.raises(DataError, match="cifti-version-convert"):
        read_header([path])


@pytest.mark.parametrize("orientation", ORIENTATIONS)
def test_any_orientation_with_a_fourth_axis_of_one(tmp_path, grid, orientation):
    path = save_nifti(tmp_path / "a.nii", DATA[..., :1], orientation=orientation)
    for interpolation in ("nearest", "linear"):
        assert_array_equal(read_onto([path], grid, interpolation=interpolation), flat(DATA)[:, 0])


@pytest.mark.parametrize(("interpolation", "order"), [("nearest", 0), ("linear", 1)])
def test_another_grid_agrees_with_scipy(tmp_path, grid, interpolation, order):
    source = np.random.default_rng(0).normal(size=(20, 20, 20)).astype(np.float32)
    turn = nib.eulerangles.euler2mat(0.1, 0.2, 0.05) * 1.7
    affine = nib.affines.from_matvec(turn, turn @ [-9.3, -9.3, -9.3])
    result = read_onto(
        [save_nifti(tmp_path / "a.nii", source, affine)], grid, interpolation=interpolation
    )
    expected = ndimage.affine_transform(
        source, np.linalg.solve(affine, AFFINE), output_shape=SHAPE, order=order, cval=np.nan
    )
    assert_allclose(result, flat(expected), atol=1e-4, equal_nan=False)


def test_ties_do_not_depend_on_a_flip_and_the_outside_is_zero(tmp_path, grid):
    shifted = AFFINE.copy()
    shifted[0, 3] += 5
    plain, flipped = (
        read_onto([save_nifti(tmp_path / "a.nii", DATA[..., 0], shifted, orientation)], grid)
        for orientation in (None, FLIP_X)
    )
    assert_array_equal(plain, flipped)
    assert_array_equal(grid.volume.to_grid(plain)[2:], DATA[:4, ..., 0])
    assert not grid.volume.to_grid(plain)[:2].any()


def test_between_gifti_cifti_and_volumes(tmp_path, grid):
    dense = save_cifti(tmp_path / "a.dtseries.nii", np.arange(1, 8)[:, None])
    halves = [
        save_gifti(tmp_path / f"a_hemi-{side}_mask.gii", [start + np.arange(5)])
        for side, start in (("L", 10), ("R", 20))
    ]
    grayordinates, vertices = read_header([dense]).geometry, read_header(halves).geometry
    assert read_onto(halves, grayordinates).tolist() == [11, 12, 14, 20, 23, 0, 0]
    assert read_onto(halves[1:], grayordinates).tolist() == [0, 0, 0, 20, 23, 0, 0]
    assert read_onto([dense], vertices).tolist() == [0, 1, 2, 0, 3, 4, 0, 0, 5, 0]
    volume = save_nifti(tmp_path / "v.nii", DATA[..., 0], orientation=FLIP_X)
    expected = [0, 0, 0, 0, 0, DATA[1, 2, 3, 0], DATA[4, 0, 1, 0]]
    assert read_onto([volume], grayordinates).tolist() == expected
    assert grid.volume.to_grid(read_onto([dense], grid))[4, 0, 1] == 7
    with pytest.raises(DataError, match=r"v\.nii.*voxels.*5 left and 5 right vertices"):
        read_onto([volume], vertices)
    with pytest.raises(DataError, match="has 9 vertices, but the data have 5"):
        read_onto([save_gifti(tmp_path / "lh.b.gii", [np.ones(9)])], grayordinates)
    with pytest.raises(DataError, match="which hemisphere"):
        read_onto([save_gifti(tmp_path / "c.gii", [np.ones(5)])], vertices)
    with pytest.raises(DataError, match="4 maps"):
        read_onto([tmp_path / "grid.nii"], grid)


def test_subjects_are_aligned_by_affine(tmp_path, grid):
    maps = {
        str(index): [save_nifti(tmp_path / f"{index}.nii", DATA + index, orientation=orientation)]
        for index, orientation in enumerate([*ORIENTATIONS[::-1], None])
    }
    seen = []
    for subject, values, geometry in read_aligned(maps):
        assert same_geometry(geometry, grid)
        assert_array_equal(values, flat(DATA) + int(subject))
        seen.append(subject)
    assert seen == list(maps)


def test_the_subject_on_another_grid_is_named_even_when_first(tmp_path):
    shifted = AFFINE.copy()
    shifted[1, 3] += 3
    maps = {
        name: [save_nifti(tmp_path / f"{name}.nii", DATA, affine)]
        for name, affine in (("odd", shifted), ("b", AFFINE), ("c", AFFINE))
    }
    with pytest.raises(DataError, match=r"odd\.nii.*subject odd.*-6, -6, -8.*2 of the 3"):
        next(read_aligned(maps))


@pytest.mark.realdata
def test_real_odd_files(real_data):
    odd = real_data / "odd-files"
    volumes = sorted((odd / "nifti").iterdir())
    assert volumes
    for path in volumes:
        expected = flat(nib.load(path).get_fdata())
        assert_allclose(read_maps([path])[0].squeeze(), expected, rtol=1e-7)
    patch = odd / "gifti" / "one_array_bold.gii"
    values, _ = read_maps([patch])
    assert len(values) == len(nib.load(odd / "gifti" / "one_array_mesh.gii").darrays[0].data)
    assert_array_equal(values, nib.load(patch).darrays[0].data.T)
    with pytest.raises(DataError, match="CIFTI-1"):
        read_header([next((odd / "cifti1").iterdir())])
    series = next(real_data.glob("cifti/sub-01/func/*.nii"))
    assert_array_equal(read_maps([series])[0], nib.load(series).get_fdata(dtype=np.float32).T)
