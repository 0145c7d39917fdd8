import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.space.gaussian import FWHM_PER_SIGMA, MaskedGaussian


def masked(images, mask):
    return np.stack([image.ravel(order="F")[mask.ravel(order="F")] for image in images])


@pytest.mark.parametrize("shape", [(13, 11, 9), (12, 10, 1), (40, 45, 38)])
@pytest.mark.parametrize("fwhm", [(2, 3, 1.5), (0, 2.5, 0), (0, 0, 0), (0.35, 0.5, 30)])
def test_matches_scipy_normalised_within_the_mask(shape, fwhm):
    rng = np.random.default_rng(0)
    mask = rng.random(shape) < 0.7
    mask[:2] = mask[:, -1] = False
    images = rng.normal(size=(5, *shape))

    def blur(image):
        return gaussian_filter(image * mask, np.divide(fwhm, FWHM_PER_SIGMA), mode="constant")

    expected = masked(map(blur, images), mask) / masked([blur(np.ones(shape))], mask)
    smoothed = MaskedGaussian(mask, fwhm).smooth(masked(images, mask))
    assert smoothed.dtype == np.float32
    np.testing.assert_allclose(smoothed, expected, atol=2e-6)


def test_edges_do_not_darken_and_smoothing_works_in_place():
    mask = np.random.default_rng(1).random((9, 8, 7)) < 0.4
    values = np.full((2, mask.sum()), 700, dtype=np.float32)
    assert MaskedGaussian(mask, 3).smooth(values, out=values) is values
    np.testing.assert_allclose(values, 700, rtol=1e-6)


def test_an_impulse_falls_to_half_at_half_the_width():
    impulse = np.eye(41)[[20]]
    response = MaskedGaussian(np.ones((41, 1, 1), bool), 6).smooth(impulse)[0]
    assert response[23] / response[20] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("fwhm", [-1, (1, 2), np.nan])
def test_bad_widths_are_refused(fwhm):
    with pytest.raises(UsageError, match="smoothing width"):
        MaskedGaussian(np.ones((3, 3, 3), bool), fwhm)


def test_bad_masks_are_refused():
    with pytest.raises(DataError, match="empty"):
        MaskedGaussian(np.zeros((3, 3, 3), bool), 2)
    with pytest.raises(DataError, match="2 dimensions"):
        MaskedGaussian(np.ones((3, 3), bool), 2)
    with pytest.raises(DataError, match="27 voxels"):
        MaskedGaussian(np.ones((3, 3, 3), bool), 2).smooth(np.ones((2, 26)))
