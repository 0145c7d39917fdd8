import tracemalloc
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.cleaning.masking import (
    check_mask,
    describe_mask,
    load_series,
    mask_notes,
    mask_sources,
)
from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats.images import read_header
from fpca_bids.inputs.run import Run, Timing
from tests.formats.image_files import SHAPE, flat, save_cifti, save_gifti, save_nifti

HEAD = np.zeros(SHAPE, bool)
HEAD[1:4, 1:6, 1:4] = True
NOISE = np.random.default_rng(0).normal(size=(*SHAPE, 30))
SCANS = (np.where(HEAD, 1000, 20)[..., None] + NOISE * 5).astype(np.float32)


def make_run(*images, space=None, suffix="bold", **fields):
    header = read_header(images)
    entities = {"sub": "01", **({"space": space} if space else {})}
    timing = Timing(1 + 2.0 * np.arange(header.n_volumes))
    return Run(images, header.geometry.form, entities, suffix, timing, True, **fields)


@pytest.fixture
def load(tmp_path):
    def load(run, mask="auto", volumes=None, threshold=0.1):
        volumes = np.arange(run.timing.times.size) if volumes is None else volumes
        return load_series(run, volumes, mask, threshold, tmp_path / "scratch")

    return load


@pytest.fixture
def run(tmp_path):
    return make_run(save_nifti(tmp_path / "bold.nii.gz", SCANS))


@pytest.mark.parametrize("known", [False, True])
def test_kept_volumes_keep_their_values_and_times(tmp_path, load, known):
    scans = SCANS.copy()
    scans[..., 0] = np.nan
    brain = save_nifti(tmp_path / "mask.nii", HEAD) if known else None
    volumes = np.array([2, 3, 7, 29])
    series = load(
        make_run(save_nifti(tmp_path / "a.nii", scans), brain_mask=brain), "auto", volumes
    )
    assert_array_equal(series.domain.mask, flat(HEAD))
    assert_array_equal(series.values, flat(SCANS)[flat(HEAD)][:, volumes])
    assert series.values.flags.f_contiguous and not series.values.flags.writeable
    assert series.times.tolist() == [5, 7, 15, 59]
    assert_allclose(series.background, flat(SCANS)[:, volumes].mean(axis=1), rtol=1e-6)
    assert (series.mean_free, series.notes, series.offsets) == (False, (), None)
    assert "45 voxels" in series.history[0]
    assert not list(tmp_path.glob("scratch/*"))


@pytest.mark.parametrize("mask", ["brain", "intensity"])
def test_missing_and_constant_voxels_are_left_out(tmp_path, load, mask):
    scans = np.where(HEAD[..., None], SCANS, np.nan)
    scans[1, 1, 1], scans[2, 2, 2, 5], scans[3, 3, 3, 9] = 1000.1, np.nan, np.inf
    brain = save_nifti(tmp_path / "mask.nii", np.where(HEAD, 1, np.nan))
    series = load(make_run(save_nifti(tmp_path / "a.nii", scans), brain_mask=brain), mask)
    expected = HEAD & ~np.isin(np.arange(HEAD.size), [41, 82, 123]).reshape(SHAPE)
    assert_array_equal(series.domain.mask, flat(expected))
    assert_array_equal(series.values, flat(SCANS)[flat(expected)])
    assert np.isfinite(series.background).all()
    assert "2 with missing values and 1 without variation" in series.history[0]
    assert len(series.notes) == 1


def test_mean_free_data_are_masked_by_variance(tmp_path, load):
    scans = NOISE * np.where(HEAD, 10, 1)[..., None]
    series = load(make_run(save_nifti(tmp_path / "a.nii", scans - scans.mean(3, keepdims=True))))
    assert series.mean_free
    assert_array_equal(series.domain.mask, flat(HEAD))
    assert "variance" in series.history[0]


def test_a_single_pet_volume_has_no_constant_voxels(tmp_path, load):
    series = load(make_run(save_nifti(tmp_path / "a.nii", 7.0 * HEAD), suffix="pet"))
    assert_array_equal(series.values, np.full((45, 1), 7))
    assert not series.mean_free


def test_a_mask_file_on_a_flipped_grid(tmp_path, load, run):
    path = save_nifti(tmp_path / "m.nii", HEAD[..., None], orientation=[[0, -1], [1, 1], [2, 1]])
    assert_array_equal(load(run, str(path)).domain.mask, flat(HEAD))
    assert mask_sources(run, path) == (path,)


def test_grey_matter_comes_from_the_subject_then_the_cache(tmp_path, monkeypatch, load, run):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    x, y, _ = np.indices(SHAPE)
    stem = tmp_path / "tpl-Kids" / "cohort-2" / "tpl-Kids_cohort-2"
    save_nifti(stem.with_name(f"{stem.name}_res-2_label-GM_probseg.nii.gz"), y / 10)
    stem.with_name(f"{stem.name}_res-1_label-GM_probseg.nii.gz").touch()
    entities = {"sub": "01", "space": "Kids", "cohort": "2"}
    run = replace(run, entities=entities, brain_mask=save_nifti(tmp_path / "m.nii", HEAD))
    assert_array_equal(load(run, threshold=0.25).domain.mask, flat(HEAD & (y > 2)))
    assert "TemplateFlow" in describe_mask(run, "auto")
    run = replace(run, grey_matter=save_nifti(tmp_path / "gm.nii", x / 10))
    assert_array_equal(load(run, "gm", threshold=0.15).domain.mask, flat(HEAD & (x > 1)))
    assert_array_equal(load(run, "brain").domain.mask, flat(HEAD))
    with pytest.raises(DataError, match="Lower --gm-threshold"):
        load(run, threshold=0.9)


def test_mni_spaces_fall_back_to_nilearns_map(tmp_path, load):
    from nilearn.datasets import load_mni152_gm_template

    affine = nib.affines.from_matvec(np.diag([24.0, 24, 24]), [-60, -90, -30])
    run = make_run(save_nifti(tmp_path / "a.nii", SCANS, affine), space="MNI152NLin6Asym")
    expected = load_mni152_gm_template().get_fdata()[38::24, 44::24, 42::24][:6, :7, :5] > 0.1
    assert 0 < expected.sum() < expected.size
    assert_array_equal(load(run).domain.mask, flat(expected))


def test_faults_known_beforehand(tmp_path, run):
    with pytest.raises(NotFoundError, match="no brain mask"):
        check_mask(run, "brain")
    with pytest.raises(NotFoundError, match="not in a standard space"):
        check_mask(run, "gm")
    infant = replace(run, entities={"sub": "01", "space": "UNCInfant"})
    with pytest.raises(NotFoundError, match="fpca-bids-templates --space UNCInfant"):
        check_mask(infant, "gm")
    assert describe_mask(infant, "auto") == "an intensity mask"
    with pytest.raises(NotFoundError, match="does not exist"):
        check_mask(run, "bran")
    with pytest.raises(DataError, match=r"zero\.nii: The mask is empty"):
        check_mask(run, save_nifti(tmp_path / "zero.nii", np.zeros(SHAPE)))


@pytest.mark.parametrize("level", [0, 100, np.nan])
@pytest.mark.filterwarnings("error")
def test_an_image_without_signal_has_an_empty_mask(tmp_path, load, level):
    with pytest.raises(DataError, match="is empty"):
        load(make_run(save_nifti(tmp_path / "a.nii", np.full((*SHAPE, 3), level))))


def test_each_voxel_gets_its_slices_offset(load, run):
    offsets = np.arange(7)[::-1] / 10
    series = load(replace(run, timing=replace(run.timing, slice_offsets=offsets, slice_axis=1)))
    assert_array_equal(series.offsets, flat(np.broadcast_to(offsets[:, None], SHAPE))[flat(HEAD)])


def test_surfaces_keep_every_vertex_that_varies(tmp_path, load):
    values = flat(SCANS)[:10].copy()
    values[3] = 0
    halves = [
        save_gifti(tmp_path / f"hemi-{side}_bold.gii", half.T)
        for side, half in (("L", values[:5]), ("R", values[5:]))
    ]
    assert_array_equal(load(make_run(*halves)).values, np.delete(values, 3, axis=0))
    dense = make_run(save_cifti(tmp_path / "a.dtseries.nii", values[:7]))
    assert_array_equal(load(dense).values, np.delete(values[:7], 3, axis=0))
    masks = [save_gifti(tmp_path / f"{side}.roi.gii", [[0, 1, 0, 1, 0]]) for side in "LR"]
    assert_array_equal(load(make_run(*halves), masks[0]).values, values[[1, 6, 8]])


@pytest.mark.parametrize("mask", ["brain", "intensity"])
def test_peak_memory_is_about_one_masked_matrix(tmp_path, load, mask):
    head = np.zeros((30, 30, 30), bool)
    head[:, :, :10] = True
    scans = np.random.default_rng(0).random((*head.shape, 300), np.float32) + 100 * head[..., None]
    scans[0, 0, 0] = 100
    brain = save_nifti(tmp_path / "mask.nii", head)
    run = make_run(save_nifti(tmp_path / "a.nii", scans), brain_mask=brain)
    tracemalloc.start()
    series = load(run, mask)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert series.values.shape == (8999, 300)
    assert peak < 1.3 * series.values.nbytes


@pytest.mark.realdata
def test_real_surfaces(real_data, load):
    rest = load(make_run(*sorted(real_data.glob("rest-surface/sub-seg1/func/*.gii"))))
    dense = load(make_run(*real_data.glob("cifti/sub-01/func/*.nii")))
    assert (rest.mean_free, dense.mean_free) == (True, False)
    assert dense.values.shape == (91282 - 618, 16)


@pytest.mark.parametrize("mask", ["brain", "intensity"])
@pytest.mark.parametrize(
    ("volumes", "gains", "kept", "note"),
    [
        ([27, 28, 29], 0.02, slice(27), "end, such as noise scans or padding, are left out (3)"),
        ([0], 0.1, slice(1, None), "Dark volumes at the run's start"),
        ([0, 1], [1.2, 1.04], slice(2, None), "bright volumes (2)"),
        ([9], 0.1, slice(None), "dominate the results: 10"),
        ([9], np.nan, np.arange(30) != 9, "are left out: 10, counting from 1"),
        ([28, 29], 0, slice(28), "Blank volumes"),
    ],
)
def test_volumes_without_signal(tmp_path, load, mask, volumes, gains, kept, note):
    scans = SCANS.copy()
    scans[..., volumes] *= gains
    brain = save_nifti(tmp_path / "mask.nii", HEAD)
    series = load(make_run(save_nifti(tmp_path / "a.nii", scans), brain_mask=brain), mask)
    assert_array_equal(series.values, flat(scans)[flat(HEAD)][:, kept])
    assert_array_equal(series.times, (1 + 2.0 * np.arange(30))[kept])
    assert_allclose(series.background, flat(scans)[:, kept].mean(axis=1), rtol=1e-4)
    assert len(series.notes) == 1 and note in series.notes[0]


def test_bright_volumes_stay_if_the_user_counted_them_and_pet_keeps_its_start(tmp_path, load):
    scans = SCANS * np.r_[1.3, 1.1, 1.05, np.ones(27)]
    run = make_run(save_nifti(tmp_path / "a.nii", scans))
    series = load_series(run, np.arange(1, 30), "auto", 0.1, tmp_path, settle=False)
    assert len(series.times) == 29 and "--dummy-scans 3" in series.notes[0]
    assert not load_series(run, np.arange(3, 30), "auto", 0.1, tmp_path, settle=False).notes
    uptake = save_nifti(tmp_path / "b.nii", SCANS * (np.arange(30) > 2))
    assert len(load(make_run(uptake, suffix="pet")).times) == 30


def test_masks_that_contradict_the_image(tmp_path, load, run):
    inverted = save_nifti(tmp_path / "inverted.nii", ~HEAD)
    assert "where the image is dark" in load(run, inverted).notes[0]
    speck = save_nifti(tmp_path / "speck.nii", HEAD & (np.indices(SHAPE).sum(axis=0) < 5))
    assert "covers only 9%" in load(replace(run, brain_mask=speck)).notes[0]
    assert not load(run, speck).notes
    assert not load(run, save_nifti(tmp_path / "all.nii", np.ones(SHAPE))).notes
    assert "is grey matter" in load(replace(run, grey_matter=speck)).notes[0]


def test_other_tissues_do_not_pass_for_grey_matter(tmp_path):
    from nilearn import datasets

    def coarse(path):
        return nib.load(path).get_fdata()[::4, ::4, ::4] / 255

    grey, white = coarse(datasets.GM_MNI152_FILE_PATH), coarse(datasets.WM_MNI152_FILE_PATH)
    inside, affine = coarse(datasets.MNI152_FILE_PATH) > 0.2, np.diag([4.0, 4, 4, 1])
    brain = save_nifti(tmp_path / "brain.nii", inside, affine)

    def notes(tissue):
        path = save_nifti(tmp_path / "GM_probseg.nii", tissue, affine)
        return mask_notes(make_run(brain, brain_mask=brain, grey_matter=path), "auto", 0.1)

    assert not notes(grey)
    assert "like white matter" in notes(white)[0]
    assert "of the brain is grey matter" in notes(1 - grey - white)[0]


def test_no_download_is_advised_for_a_map_that_does_not_exist(run):
    with pytest.raises(NotFoundError, match="TemplateFlow has no grey-matter map"):
        check_mask(replace(run, entities={"sub": "01", "space": "MNIInfant"}), "gm")


def test_zeros_in_place_of_censored_volumes_or_lost_frames(tmp_path, load):
    residuals = NOISE * (np.arange(30) != 4)
    series = load(make_run(save_nifti(tmp_path / "a.nii", residuals)))
    assert series.mean_free and series.volumes.tolist() == [0, 1, 2, 3, *range(5, 30)]
    aborted = save_nifti(tmp_path / "b.nii", SCANS * np.isin(np.arange(30), range(2, 27)))
    assert load(make_run(aborted, suffix="pet")).volumes.tolist() == list(range(27))


def test_a_brain_that_is_not_where_its_template_is(tmp_path, load):
    shape = (20, 24, 20)
    affine = nib.affines.from_matvec(12 * np.eye(3), [-114, -150, -100])
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))

    def notes(centre, with_mask):
        head = np.linalg.norm((places - centre) / [70, 88, 66], axis=-1) < 1
        scans = np.random.default_rng(0).normal(20 + 980 * head[..., None], 3, (*shape, 10))
        mask = save_nifti(tmp_path / "m.nii", head, affine) if with_mask else None
        path = save_nifti(tmp_path / "a.nii", scans, affine)
        return " ".join(load(make_run(path, space="MNI152Lin", brain_mask=mask)).notes)

    assert notes([0, -18, 10], False) == notes([0, -18, 10], True) == ""
    assert "lies where the image is dark" in notes([60, 60, 60], False)
    assert "By the template of MNI152Lin" in notes([60, 60, 60], True)
