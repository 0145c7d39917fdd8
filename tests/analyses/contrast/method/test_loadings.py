from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest

from fpca_bids.analyses.contrast.method.contrast import rotated_components
from fpca_bids.analyses.contrast.method.loadings import loading_outliers, mean_loading_p
from fpca_bids.analyses.contrast.method.svd import decompose


@pytest.mark.parametrize("power", [None, 0, 1])
def test_p_mean_equals_decomposing_every_flipped_set_of_images_afresh(power):
    images = np.random.default_rng(0).laplace(0.3, 1, (6, 40))

    def loadings(signs):
        fit = decompose(images * np.array(signs)[:, None])
        return fit.loadings[:, :3] if power is None else rotated_components(fit, 3, power).loadings

    sums = np.array([abs(loadings(signs).sum(axis=0)) for signs in product([1, -1], repeat=6)])
    expected = np.mean(sums >= sums[0] - 1e-6, axis=0)
    np.testing.assert_array_equal(mean_loading_p(loadings([1] * 6)), expected)


@pytest.mark.parametrize(("n", "positive"), [(3, 3), (10, 5), (19, 14), (36, 36), (60, 37)])
def test_equal_loadings_give_the_sign_test(n, positive):
    loadings = np.where(np.arange(n) < positive, 1.0, -1.0)[:, None]
    expected = binomtest(positive, n).pvalue
    sampling_error = np.sqrt(expected * (1 - expected) / 4999) if n > 36 else 0
    assert mean_loading_p(loadings, 4999)[0] == pytest.approx(expected, abs=3 * sampling_error)


def test_an_outlier_is_flagged_in_its_own_component_only():
    loadings = np.tile(np.linspace(0.1, 0.3, 12)[:, None], 2)
    loadings[4, 1] = -0.5
    assert np.argwhere(loading_outliers(loadings)).tolist() == [[4, 1]]
