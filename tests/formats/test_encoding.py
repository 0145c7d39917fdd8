import io
import shutil
import subprocess
import time

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.anatomy.atlases import read_atlas
from fpca_bids.anatomy.resampling import same_geometry
from fpca_bids.formats import encoding
from fpca_bids.formats.encoding import encode_maps
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.images import read_header, read_maps
from tests.formats.image_files import AFFINE, SHAPE, flat, save_cifti, save_gifti, save_nifti

NAMES = {1: "<a> & é", 3: "b"}


@pytest.fixture(params=["volume", "gifti", "cifti"])
def domain(request, tmp_path):
    if request.param == "volume":
        paths = [save_nifti(tmp_path / "in.nii", np.ones(SHAPE))]
    elif request.param == "gifti":
        paths = [save_gifti(tmp_path / f"{side}.in.gii", [np.ones(6)]) for side in "LR"]
    else:
        paths = [save_cifti(tmp_path / "in.dtseries.nii", np.ones((7, 1)))]
    geometry = read_header(paths).geometry
    return Domain(geometry, np.arange(geometry.n_points) % 3 != 1)


def write(folder, files):
    paths = [folder / f"out_hemi-{file.hemisphere}_x{file.extension}" for file in files]
    for file, path in zip(files, paths, strict=True):
        with path.open("wb") as stream:
            file.write(stream)
    return paths


def read_by_nibabel(paths):
    images = [nib.load(path) for path in paths]
    if isinstance(images[0], nib.GiftiImage):
        return np.vstack([np.column_stack([a.data for a in image.darrays]) for image in images])
    values = np.asanyarray(images[0].dataobj)
    return values.T if isinstance(images[0], nib.Cifti2Image) else flat(values)


@pytest.mark.parametrize("step", [None, 0.8])
def test_masked_rows_come_back_as_whole_float32_maps(tmp_path, monkeypatch, domain, step):
    monkeypatch.setattr(encoding, "_VALUES_PER_WRITE", 9)
    rows = np.random.default_rng(0).normal(size=(domain.size, 3))
    paths = write(tmp_path, encode_maps(domain, rows, fill=np.nan, repetition_time=step))
    expected = domain.expand(rows, np.nan).astype(np.float32)
    assert_array_equal(read_by_nibabel(paths), expected, strict=True)
    assert same_geometry(read_maps(paths)[1], domain.geometry)
    if step and domain.geometry.form != "gifti":
        assert read_header(paths).repetition_time == step


def test_labels_keep_their_numbers_and_names(tmp_path, domain):
    keys = np.resize([1, 3, 0], domain.size)
    paths = write(tmp_path, encode_maps(domain, keys, labels=NAMES))
    assert_array_equal(read_by_nibabel(paths).ravel(), domain.expand(keys))
    if domain.geometry.form != "volume":
        assert read_atlas(paths[0], domain.geometry).names == NAMES


def test_an_oblique_mask_has_a_correct_header(tmp_path):
    oblique = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2, 0.1, 0.3)) @ AFFINE
    mask = np.indices(SHAPE)[1] > 2
    geometry = read_header([save_nifti(tmp_path / "in.nii", mask, oblique)]).geometry
    image = nib.load(*write(tmp_path, encode_maps(geometry, flat(mask))))
    assert_array_equal(np.asanyarray(image.dataobj), mask.astype(np.uint8), strict=True)
    assert_allclose([image.get_sform(), image.get_qform()], [oblique, oblique], atol=1e-5)
    assert (image.header["sform_code"], image.header.get_xyzt_units()[0]) == (2, "mm")


def test_bytes_depend_on_neither_the_clock_nor_the_name(tmp_path, monkeypatch, domain):
    files = encode_maps(domain, np.ones(domain.size), names=["one"])
    first = write(tmp_path, files)[0].read_bytes()
    monkeypatch.setattr(time, "time", lambda: 1e9)
    files[0].write(again := io.BytesIO())
    assert again.getvalue() == first


@pytest.mark.skipif(not shutil.which("wb_command"), reason="Connectome Workbench is not installed")
@pytest.mark.parametrize("options", [{"names": ["a"]}, {"repetition_time": 2}, {"labels": NAMES}])
def test_workbench_reads_the_same_values(tmp_path, domain, options):
    rows = np.resize([1, 3], (domain.size, 1))
    tool = {"volume": "-volume-stats", "gifti": "-metric-stats", "cifti": "-cifti-stats"}
    total = 0
    for path in write(tmp_path, encode_maps(domain, rows, **options)):
        command = ["wb_command", tool[domain.geometry.form], path, "-reduce", "SUM"]
        if path.name.endswith(".label.gii"):
            roi = tmp_path / "roi.func.gii"
            subprocess.run(
                ["wb_command", "-gifti-label-to-roi", path, roi, "-key", "3"], check=True
            )
            command[2], rows = roi, np.resize([0, 1], domain.size)
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "WARNING" not in done.stderr
        total += float(done.stdout)
    assert total == rows.sum()


@pytest.mark.realdata
def test_real_grayordinates_are_written_like_their_source(tmp_path, real_data):
    (source,) = real_data.glob("cifti/sub-01/func/*.nii")
    values, geometry = read_maps([source])
    (path,) = write(tmp_path, encode_maps(geometry, values, repetition_time=2))
    assert nib.load(path).header.get_axis(1) == geometry.brain_models
    assert_array_equal(read_by_nibabel([path]), values)
