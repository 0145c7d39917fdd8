"""Contrast PCA of BOLD trial types, of glm effect maps and of --input-maps."""

import nibabel as nib
import numpy as np
import pytest

from fpca_bids.simulate import difference_images as simulated
from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import FLIP_X

QUICK = ("--analysis", "contrast", "--no-report", "--nprocs", "1", "--n-permutations", 39)
SHAPE, AFFINE = (14, 16, 12), np.diag([3.0, 3, 3, 1])
BRAIN = simulated.brain_mask(SHAPE)


def save(root, subject, picture):
    path = root / f"sub-{subject}" / f"sub-{subject}_task-x_contrast-go_stat-effect_statmap.nii"
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.to_filename(path)


@pytest.fixture
def maps(tmp_path):
    rng = np.random.default_rng(0)
    values = simulated.noise(rng, 8, SHAPE, 2.0) + simulated.shared_effect(rng, 8, SHAPE, 4.0, 5.0)
    values = np.float32(values * BRAIN)
    for subject, volume in enumerate(values):
        save(tmp_path / "maps", subject, nib.Nifti1Image(volume, AFFINE))
    return values


def from_maps(tmp_path, *options, status=0):
    folders = (tmp_path / "maps", tmp_path / "out")
    finished = fpca_bids(
        *folders, "group", *QUICK, "--input-maps", "*.nii", *options, status=status
    )
    return " ".join((finished.out + finished.err).split())


def test_maps_are_neither_scaled_nor_thresholded_and_untidy_ones_give_the_same(maps, tmp_path):
    save(tmp_path / "maps", 0, nib.Nifti1Image(maps[0], AFFINE).as_reoriented(FLIP_X))
    save(tmp_path / "maps", 1, nib.Nifti1Image(np.where(BRAIN, maps[1], np.nan), AFFINE))
    save(tmp_path / "maps", 2, nib.Nifti1Image(np.where(BRAIN, maps[2], 7)[..., None], AFFINE))
    from_maps(tmp_path, "--smoothing-fwhm", 0)
    components = image(tmp_path / "out", "task-x_contrast-go_desc-contrast_components.nii.gz")
    loadings = table(tmp_path / "out", "*desc-contrast_mixing.tsv").iloc[:, 1:].to_numpy()
    np.testing.assert_allclose(np.moveaxis(components @ loadings.T, -1, 0), maps, atol=1e-4)


def test_another_grid_and_an_empty_common_mask_name_the_subject(maps, tmp_path):
    save(tmp_path / "maps", 3, nib.Nifti1Image(maps[3], np.diag([2.0, 2, 2, 1])))
    assert "The map of subject 3 has" in from_maps(tmp_path, status=65)
    save(
        tmp_path / "maps",
        3,
        nib.Nifti1Image(np.float32(~BRAIN * np.eye(14, 16)[..., None]), AFFINE),
    )
    message = from_maps(tmp_path, status=65)
    assert "The common mask is empty" in message
    assert "the fewest: sub-3_" in message


def test_a_mask_file_limits_the_analysis_and_poor_coverage_is_reported(maps, tmp_path):
    maps[5, 5:] = 0
    save(tmp_path / "maps", 5, nib.Nifti1Image(maps[5], AFFINE))
    front = np.indices(SHAPE)[1] > 5
    nib.Nifti1Image(np.uint8(front), AFFINE).to_filename(tmp_path / "front.nii")
    assert "the fewest: sub-5_" in from_maps(tmp_path, "--mask", tmp_path / "front.nii")
    np.testing.assert_array_equal(image(tmp_path / "out", "*_mask.nii.gz"), front & (maps[5] != 0))


def test_noise_gives_leading_components_and_a_report_but_no_rotation(maps, tmp_path):
    from_maps(tmp_path)
    assert only(tmp_path / "out", "*contrastrotated_components.nii.gz")
    for subject, volume in enumerate(simulated.noise(np.random.default_rng(0), 8, SHAPE, 2.0)):
        save(tmp_path / "maps", subject, nib.Nifti1Image(np.float32(volume), AFFINE))
    options = ("--analysis", "contrast", "--input-maps", "*.nii", "--n-permutations", 99)
    fpca_bids(tmp_path / "maps", tmp_path / "out", "group", *options, "--alpha", 0.01)
    assert image(tmp_path / "out", "*desc-contrast_components.nii.gz").shape == (*SHAPE, 8)
    assert not list((tmp_path / "out").rglob("*contrastrotated*"))
    assert "No component stands out" in (tmp_path / "out" / "group.html").read_text("utf-8")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    design = TaskStudy(n_subjects=4, voxel_size=12, noise=0.3, motion=0)
    return write_task_study(tmp_path_factory.mktemp("task"), design)


def assert_motion_areas_lead(study, out, pattern):
    """V3A and MT are the areas that respond more to moving than to static stimuli."""
    first = image(out / "group", f"{pattern}desc-contrast_components.nii.gz")[..., 0]
    assert study.labels.flat[np.abs(first).argmax()] in (3, 4, 5, 6)
    assert first.max() > -first.min()
    assert table(out, f"{pattern}desc-contrast_metrics.tsv")["significant"][0]


def test_trial_types_go_through_both_levels(study, tmp_path):
    options = ("--analysis", "contrast", "--conditions", "moving", "static", "--nprocs", 1)
    fpca_bids(study.preprocessed, tmp_path, "participant", *options)
    assert "moving − static" in (tmp_path / "sub-01.html").read_text("utf-8")
    fpca_bids(study.preprocessed, tmp_path, "group", *QUICK)
    assert_motion_areas_lead(study, tmp_path, "task-visual_space-MNI152NLin2009cAsym_")
    grey = image(tmp_path / "sub-01", "*_mask.nii.gz")
    assert (image(tmp_path / "group", "*_mask.nii.gz") <= grey).all()


def test_glm_effect_maps_serve_singly_or_as_a_difference(study, tmp_path):
    options = ("--analysis", "glm", "--mask", "brain", "--no-report", "--nprocs", 1)
    fpca_bids(study.preprocessed, tmp_path, "participant", *options)
    finished = fpca_bids(study.preprocessed, tmp_path, "group", *QUICK)
    assert "smoothed already" in " ".join((finished.out + finished.err).split())
    assert len(list(tmp_path.rglob("*desc-contrast_metrics.tsv"))) == 2
    fpca_bids(study.preprocessed, tmp_path, "group", *QUICK, "--conditions", "moving", "static")
    assert_motion_areas_lead(study, tmp_path, "*contrast-movingMinusstatic_")
    unknown = fpca_bids(
        study.preprocessed, tmp_path, "group", *QUICK, "--conditions", "x", status=66
    )
    assert "'moving'" in unknown.err


@pytest.mark.realdata
def test_reappraisal_gives_a_few_components(real_data, tmp_path):
    fpca_bids(real_data / "emoreg", tmp_path, "group", *QUICK, "--input-maps", "*statmap.nii.gz")
    assert 1 <= table(tmp_path, "*desc-contrast_metrics.tsv")["significant"].sum() <= 8


@pytest.mark.realdata
def test_surface_maps_are_refused(real_data, tmp_path):
    options = ("--input-maps", "*.gii")
    finished = fpca_bids(real_data / "thickness", tmp_path, "group", *QUICK, *options, status=65)
    assert "manifold" in finished.err


@pytest.mark.realdata
@pytest.mark.parametrize("n_subjects", [14, 30])
def test_a_strong_smooth_effect_in_real_images_is_the_first_component(
    real_data, tmp_path, n_subjects
):
    rng = np.random.default_rng(0)
    for subject, path in enumerate(sorted((real_data / "emoreg").rglob("*.nii.gz"))[:n_subjects]):
        real = nib.squeeze_image(nib.load(path)).slicer[::2, ::2, ::2]
        effect = simulated.blob(real.shape, (0.3, 0.2, 0.1), 8.0)
        values = real.get_fdata() + rng.normal(12, 3) * effect
        save(tmp_path / "maps", subject, nib.Nifti1Image(np.float32(values), real.affine))
    from_maps(tmp_path)
    first = image(tmp_path / "out", "*desc-contrast_components.nii.gz")[..., 0]
    assert table(tmp_path / "out", "*desc-contrast_metrics.tsv")["significant"][0]
    assert np.corrcoef(first.ravel(), effect.ravel())[0, 1] > 0.8
