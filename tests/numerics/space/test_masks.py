import numpy as np

from fpca_bids.numerics.space.masks import intensity_mask, is_mean_free, variance_mask


def test_the_bar_is_80_percent_of_the_mean_above_an_eighth_of_the_mean():
    # The mean is 50.25, so the last four count; their mean is 100.
    image = np.array([0, np.nan, 1, 1, 79, 81, 120, 120])
    assert intensity_mask(image).tolist() == [False] * 5 + [True] * 3
    assert not intensity_mask(np.zeros((2, 2))).any()


def test_quiet_tissue_passes_the_variance_mask():
    deviation = np.array([0, 1, 1, 1, 1, 1, 7, 10, 10, 12, 30])
    assert variance_mask(deviation).tolist() == [False] * 6 + [True] * 5


def test_air_is_not_mistaken_for_mean_free_data():
    noise = np.random.default_rng(0).normal(size=(2, 500, 20))
    air = np.hypot(*noise)
    assert not is_mean_free(air.mean(axis=1), air.std(axis=1))
    assert is_mean_free(noise[0].mean(axis=1), noise[0].std(axis=1))
