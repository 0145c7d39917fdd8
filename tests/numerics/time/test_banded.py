import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.numerics.time.banded import in_tiles


@pytest.mark.parametrize(("fading", "tiled"), [(0.27, True), (0.8, False)])
@pytest.mark.parametrize("n_results", [157, 160, 162])
def test_only_a_local_function_is_tiled_and_either_keeps_its_results(fading, tiled, n_results):
    rng = np.random.default_rng(0)
    distance = np.abs(np.arange(160)[:, None] - np.arange(n_results))
    matrix, rows = rng.normal(size=distance.shape) * fading**distance, rng.normal(size=(5, 160))

    def function(block):
        return block @ matrix

    quick = in_tiles(function, 160)
    assert (quick is not function) == tiled
    assert_allclose(quick(rows), rows @ matrix, atol=1e-12)
