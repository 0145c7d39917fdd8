import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.numerics.time.gcv_weights import FactoredWeights
from fpca_bids.numerics.time.long_smoother import natural_smoother


@pytest.mark.parametrize("n_times", [30, 200, 1200])
@pytest.mark.parametrize("grid", [None, np.array([5.0]), np.array([1e-12, 1, 1e20])])
def test_every_weight_keeps_its_digits_however_small(n_times, grid):
    search = natural_smoother(np.arange(n_times) * 0.8).search(grid)
    weights = search.weights[:-1]
    factored = FactoredWeights(weights, search.smoother.d)
    assert_allclose(factored.times(np.eye(len(weights))), weights, rtol=1e-8, atol=0)
