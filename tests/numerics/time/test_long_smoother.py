import numpy as np
import pytest

from fpca_bids.numerics.time.bases import knot_at_each
from fpca_bids.numerics.time.long_smoother import LongSmoother, natural_smoother
from fpca_bids.numerics.time.smoother import Smoother, diagonalise

EVEN = 10 + 0.72 * np.arange(401)
TIMES = {
    "even": EVEN,
    "censored": np.delete(EVEN, np.random.default_rng(0).choice(401, 20, replace=False)),
    "joined": EVEN + 900 * (np.arange(401) > 250),
    "jittered": EVEN + np.random.default_rng(1).uniform(0, 0.6, 401),
}
N_EXACT = 12


@pytest.fixture(scope="module", params=TIMES)
def pair(request):
    times = TIMES[request.param]
    return LongSmoother(times, N_EXACT), diagonalise(knot_at_each(times), times)


def series(times):
    rng = np.random.default_rng(2)
    waves = np.sin(times / rng.uniform(0.5, 60, (60, 1))) * rng.exponential(size=(60, 1)) ** 3
    return 1e4 + 0.3 * times + waves + rng.normal(size=waves.shape)


def test_gcv_chooses_and_fits_as_with_explicit_eigenvectors(pair):
    Y, results = series(pair[0].times), []
    for smoother in pair:
        search = smoother.search()
        coordinates, index, gcv = search.select(Y)
        residuals = Y - smoother.combine(coordinates * search.shrinkage[index])
        results.append((search.grid, index, search.df, gcv, residuals))
    assert len(set(results[0][1])) > 15
    for ours, dense in zip(*results, strict=True):
        np.testing.assert_allclose(ours, dense, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("lam", [1e-3, 1, 1e4, 1e9])
def test_the_rough_part_is_accurate_however_small_its_gains(pair, lam):
    Y, results = np.random.default_rng(3).normal(size=(4, len(pair[0].times))), []
    for smoother in pair:
        gains = 1 / (1 + lam * smoother.d)
        gains[:N_EXACT] = 0
        traces = [smoother.signs @ gains**power for power in (1, 2, 4)]
        results.append((traces, smoother.combine(smoother.project(Y) * gains)))
    (traces, values), (dense_traces, dense_values) = results
    np.testing.assert_allclose(traces, dense_traces, rtol=1e-7)
    np.testing.assert_allclose(values, dense_values, atol=1e-7 * np.abs(dense_values).max())


def test_lines_are_called_smooth(pair):
    search, times = pair[0].search(), pair[0].times
    lines = np.array([0 * times, 0 * times + 5, 3 - times])
    assert (search.select(lines)[1] == len(search.grid) - 1).all()


@pytest.mark.parametrize("step", np.geomspace(0.3, 0.36, 5))
def test_the_grid_starts_at_the_same_step(step):
    times = step * TIMES["censored"][:200]
    dense = diagonalise(knot_at_each(times), times)
    np.testing.assert_array_equal(LongSmoother(times).default_grid(), dense.default_grid())


def test_size_chooses_the_smoother():
    times = np.arange(500.0)
    assert isinstance(natural_smoother(times), LongSmoother)
    assert isinstance(natural_smoother(times[:100]), Smoother)
