import nibabel as nib
import numpy as np
import pytest

from fpca_bids.analyses.contrast.method.contrast import (
    leading_components,
    masked_values,
    permutation_pca,
    rotated_components,
)
from fpca_bids.analyses.contrast.method.svd import decompose
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.correlation import column_correlations
from fpca_bids.simulate import difference_images as simulate

SHAPE = (20, 24, 16)
MASK = simulate.brain_mask(SHAPE)


@pytest.fixture
def images():
    rng = np.random.default_rng(0)
    return simulate.noise(rng, 14, SHAPE, 2) + simulate.shared_effect(rng, 14, SHAPE, 3, 6)


def test_a_shared_effect_is_the_first_component(images):
    fit = permutation_pca(images, MASK, 2, 99)
    assert fit.n_significant == 1
    assert fit.p_values[0] == 0.01
    assert fit.p_mean[0] == 2 / 2**14
    assert (fit.components.shape, fit.loadings.shape) == ((5, *SHAPE), (14, 5))
    truth = simulate.shared_effect(np.random.default_rng(1), 1, SHAPE, 1, 6)[0]
    assert np.corrcoef(fit.components[0][MASK], truth[MASK])[0, 1] > 0.85
    assert not fit.components[:, ~MASK].any()


def test_centring_removes_the_mean_and_its_test(images):
    fit = permutation_pca(images, MASK, 2, 19, center=True)
    np.testing.assert_allclose(fit.loadings.sum(axis=0), 0, atol=1e-9)
    assert np.isnan(fit.p_mean).all()


def test_leading_components_come_even_when_none_is_significant():
    fit = permutation_pca(simulate.noise(np.random.default_rng(0), 4, SHAPE), MASK, 2, 99)
    assert (fit.n_significant, len(fit.p_values), len(fit.components)) == (0, 1, 4)
    assert fit.variance_ratio.sum() == pytest.approx(1)


def test_a_nan_background_and_a_float_mask_change_nothing(images):
    clean = permutation_pca(images, MASK, 2, 19)
    untidy = permutation_pca(np.where(MASK, images, np.nan), np.where(MASK, 2.0, np.nan), 2, 19)
    np.testing.assert_array_equal(untidy.components, clean.components)
    np.testing.assert_array_equal(untidy.p_values, clean.p_values)


def test_a_single_slice_works(images):
    assert permutation_pca(images[..., 8:9], MASK[..., 8:9], 2, 19).n_significant >= 1


def test_bad_images_are_refused(images):
    for n_subjects in (0, 2):
        with pytest.raises(DataError, match="at least three subjects"):
            permutation_pca(images[:n_subjects], MASK, 2)
    with pytest.raises(DataError, match="mask is empty"):
        permutation_pca(images, np.zeros(SHAPE), 2)
    with pytest.raises(DataError, match="grid of the mask"):
        permutation_pca(images, MASK[1:], 2)
    images[2, 10, 12, 8] = np.nan
    with pytest.raises(DataError, match="inside the mask in image 3 of 14"):
        permutation_pca(images, MASK, 2)


def test_rotation_parts_networks_whose_loadings_correlate():
    rng = np.random.default_rng(0)
    maps = masked_values(simulate.network_maps(SHAPE, 2), MASK)
    loadings = rng.normal(size=(20, 2)) @ [[1, 0.6], [0, 0.8]]
    fit = decompose(loadings @ maps + rng.normal(0, 1e-4, (20, MASK.sum())))
    before, after = leading_components(fit, 3), rotated_components(fit, 2)
    assert abs(column_correlations(maps.T, before.maps.T)).max() < 0.9
    assert abs(column_correlations(maps.T, after.maps.T)).max(axis=1).min() > 0.95
    np.testing.assert_allclose(after.loadings @ after.maps, loadings @ maps, atol=1e-3)
    assert after.variance_ratio.sum() == pytest.approx(before.variance_ratio[:2].sum())
    np.testing.assert_allclose(after.loading_correlations, np.corrcoef(after.loadings.T))
    np.testing.assert_allclose(
        after.map_correlations, np.corrcoef(before.maps[:2], after.maps)[:2, 2:]
    )


def load(folder, pattern):
    files = [nib.load(path) for path in sorted(folder.glob(pattern))]
    return np.stack([file.get_fdata().squeeze() for file in files]), files[0].affine


@pytest.mark.realdata
def test_emotion_regulation_gives_a_few_components(real_data):
    images, affine = load(real_data / "emoreg", "sub-*/func/*_statmap.nii.gz")
    mask = np.all(np.isfinite(images) & (images != 0), axis=0)
    fit = permutation_pca(images, mask, 6 / nib.affines.voxel_sizes(affine), 59)
    assert 1 <= fit.n_significant <= 8


@pytest.mark.realdata
def test_hand_movement_peaks_in_right_motor_cortex(real_data):
    motor, affine = load(real_data / "pet-motor", "sub-*/pet/*motor_pet.nii.gz")
    rest, _ = load(real_data / "pet-motor", "sub-*/pet/*rest_pet.nii.gz")
    scans = np.nan_to_num(np.concatenate([motor, rest]))
    mask = np.all([scan > 0.8 * scan[scan > scan.mean() / 8].mean() for scan in scans], axis=0)
    scans /= scans[:, mask].mean(axis=1)[:, None, None, None]
    fit = permutation_pca(scans[:6] - scans[6:], mask, 12 / nib.affines.voxel_sizes(affine), 19)
    consistent = fit.p_mean.argmin()
    peak = np.unravel_index(fit.components[consistent].argmax(), mask.shape)
    assert consistent < 2
    assert fit.p_mean[consistent] < 0.05
    assert np.linalg.norm(nib.affines.apply_affine(affine, peak) - [38, -28, 48]) < 8
