import numpy as np
import pytest

from fpca_bids.analyses.contrast.method.svd import decompose, residual_shares
from fpca_bids.config.faults import DataError


@pytest.mark.parametrize("center", [False, True])
def test_matches_a_plain_svd(center):
    images = np.random.default_rng(0).normal(0.3, 1, (7, 9000)).astype(np.float32)
    fit = decompose(images, center)
    matrix = images.astype(float) - center * images.mean(axis=0, dtype=float)
    expected = np.linalg.svd(matrix, compute_uv=False)[: 7 - center]
    np.testing.assert_allclose(fit.singular_values, expected)
    np.testing.assert_allclose(fit.variance_ratio, expected**2 / np.sum(matrix**2))
    np.testing.assert_allclose(fit.loadings * fit.singular_values @ fit.maps, matrix, atol=1e-9)
    np.testing.assert_allclose(fit.maps @ fit.maps.T, np.eye(7 - center), atol=1e-9)
    assert np.all(np.sum(fit.loadings**3, axis=0) >= 0)


def test_gives_the_papers_residual_shares():
    printed = [37.73, 10.05, 7.61, 6.44, 4.70]
    rest = np.full(14, (100 - sum(printed)) / 14)
    shares = 100 * residual_shares(np.concatenate([printed, rest]))
    np.testing.assert_allclose(shares[:5], [37.73, 16.13, 14.57, 14.44, 12.32], atol=0.011)


def test_a_repeated_image_adds_no_component():
    images = np.random.default_rng(1).normal(size=(4, 50))
    assert len(decompose(images[[0, 1, 2, 3, 3]]).singular_values) == 4


def test_images_without_variance_are_refused():
    with pytest.raises(DataError, match="all zero"):
        decompose(np.zeros((4, 10)))
    with pytest.raises(DataError, match="all the same"):
        decompose(np.ones((4, 10)), center=True)
