import numpy as np
import pytest
from scipy.fft import dct

from fpca_bids.analyses.contrast.method.contrast import masked_values
from fpca_bids.analyses.contrast.method.nulls import (
    SignFlipper,
    VoxelNull,
    cosine_matrix,
    noise_ceiling,
    noise_weights,
    subject_and_voxel_sds,
)
from fpca_bids.analyses.contrast.method.svd import residual_shares
from fpca_bids.numerics.space.gaussian import MaskedGaussian
from fpca_bids.simulate.difference_images import brain_mask


def test_cosine_matrix_is_scipys_transform():
    np.testing.assert_allclose(cosine_matrix(13), dct(np.eye(13), axis=0, norm="ortho"), atol=1e-7)


def test_signs_are_fair_and_independent():
    values = np.full((7, 11, 1001), 2, dtype=np.float32)
    signs = SignFlipper()(values, np.random.default_rng(0)).ravel() / 2
    assert set(signs) == {-1, 1}
    means = [signs.mean(), *(np.mean(signs[lag:] * signs[:-lag]) for lag in (1, 8, 64))]
    assert np.abs(means).max() < 4 / np.sqrt(signs.size)


def test_a_voxel_surrogate_is_flipped_then_smoothed_then_decomposed():
    mask = brain_mask((21, 18, 14))
    smoother = MaskedGaussian(mask, (3, 2, 1))
    values = masked_values(np.random.default_rng(0).normal(size=(6, *mask.shape)), mask)
    flipped = SignFlipper()(smoother.box.embed(values), np.random.default_rng(1))
    smoothed = smoother.smooth(flipped[:, smoother.box.inside])
    expected = residual_shares(np.linalg.svd(smoothed, compute_uv=False) ** 2)
    null = VoxelNull(values, smoother, np.eye(6), n_components=5)
    np.testing.assert_allclose(null.draw(np.random.default_rng(1)), expected[:5], rtol=1e-5)


def test_only_eigenvalues_well_above_the_noise_are_capped():
    noise = np.linalg.eigvalsh(np.cov(np.random.default_rng(0).normal(size=(40, 400))))[::-1]
    assert noise_ceiling(noise) == noise[0]
    edge = (1 + np.sqrt(40 / 400)) ** 2
    assert noise_ceiling(np.r_[50, 40, 9, noise]) == pytest.approx(edge, rel=0.05)


def test_more_subjects_need_a_wider_margin():
    assert noise_ceiling(np.r_[2, np.ones(19)]) == 1
    assert noise_ceiling(np.r_[2, np.ones(79)]) == 2


def test_a_loud_subject_stays_in_the_noise_and_a_shared_effect_leaves_it():
    rng = np.random.default_rng(0)
    noise, effect = rng.normal(size=(12, 500)), rng.normal(size=500)
    loud = noise * np.r_[10, np.ones(11)][:, None]
    weights, lengths = noise_weights(loud @ loud.T, np.eye(12))
    np.testing.assert_allclose(weights @ loud * lengths[:, None], loud, atol=1e-9)

    images = noise + 3 * effect
    weights, lengths = noise_weights(images @ images.T, np.eye(12))
    np.testing.assert_allclose(lengths, np.linalg.norm(noise, axis=1), rtol=0.1)
    assert np.mean((weights @ images @ effect) ** 2) < 0.15 * np.sum(effect**2)


def test_sds_that_are_a_product_are_recovered():
    sds = np.outer([1, 2, 5], np.linspace(1, 4, 30))
    by_subject, by_voxel = subject_and_voxel_sds(sds * np.resize([1, -1], sds.shape))
    np.testing.assert_allclose(np.outer(by_subject, by_voxel), sds)
