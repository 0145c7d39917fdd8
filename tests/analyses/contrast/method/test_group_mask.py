import numpy as np

from fpca_bids.analyses.contrast.method.group_mask import common_mask

SHAPE = (12, 10, 8)


def head(background):
    image = np.full(SHAPE, background, dtype=np.float32)
    image[2:10, 2:8, 2:6] = 100
    return image


def mask_of(images, fwhm):
    common, sizes = common_mask(np.array([x.ravel(order="F") for x in images]), SHAPE, fwhm)
    return common.reshape(SHAPE, order="F"), sizes


def test_a_voxel_must_be_bright_in_every_image_whatever_its_scale():
    dim = head(1)
    dim[2] = 50
    common, sizes = mask_of([head(1), 1000 * dim], [0, 0, 0])
    expected = head(0) > 0
    expected[2] = False
    assert np.array_equal(common, expected)
    assert sizes.tolist() == [192, 168]


def test_smoothing_keeps_a_lone_dark_voxel():
    noisy = head(1)
    noisy[5, 5, 4] = 40
    assert not mask_of([noisy], [0, 0, 0])[0][5, 5, 4]
    assert mask_of([noisy], [2, 2, 2])[0][5, 5, 4]


def test_nan_and_zero_backgrounds_are_alike():
    for fwhm in (None, [2, 2, 2]):
        assert np.array_equal(mask_of([head(np.nan)], fwhm)[0], mask_of([head(0)], fwhm)[0])


def test_without_thresholds_negative_values_are_data():
    assert np.array_equal(mask_of([-head(0), head(np.nan)], None)[0], head(0) > 0)
