import numpy as np
import pytest
from numpy.testing import assert_allclose

from fpca_bids.numerics.time.bases import knot_at_each
from fpca_bids.numerics.time.smoother import diagonalise


def full_smoother(times):
    return diagonalise(knot_at_each(times), times)


@pytest.mark.parametrize("gap", [0, 400])
def test_columns_are_orthonormal_and_diagonalise_the_penalty(gap):
    times = np.arange(80) * 2.0 + gap * (np.arange(80) > 30)
    smoother = full_smoother(times)
    assert_allclose(smoother.columns.T @ smoother.columns, np.eye(80), atol=1e-9)
    roughness = smoother.basis.roughness(smoother.to_coefficients)
    assert_allclose(roughness, np.diag(smoother.d), atol=1e-9)
    assert smoother.d[:2].tolist() == [0, 0]
    assert smoother.d[2] > 0


def test_the_smoothest_modes_of_a_long_run_are_those_of_a_free_beam():
    smoother = full_smoother(np.arange(1000.0))
    roots = np.array([4.730040745, 7.853204624, 10.99560784])  # of cos x cosh x = 1
    assert_allclose(smoother.d[2:5], (roots / 1000) ** 4, rtol=1e-4)


@pytest.mark.parametrize("spacing", [0.001, 0.1, 2, 600])
def test_the_default_grid_runs_from_interpolation_to_a_straight_line(spacing):
    search = full_smoother(np.arange(100) * spacing).search()
    assert_allclose(np.diff(np.log10(search.grid)), 0.1)
    assert search.grid[0] <= 1e-3
    assert search.grid[-1] >= 1e6
    assert search.df[0] > 99
    assert search.df[-1] < 2.02


@pytest.mark.parametrize(
    "times", [np.arange(3.0), np.arange(50.0), np.arange(51) * 0.72, np.arange(20.0) ** 2]
)
def test_projection_is_the_product_with_the_columns(times):
    smoother = full_smoother(times).by_symmetry()
    block = np.random.default_rng(0).normal(size=(4, len(times)))
    assert_allclose(smoother.project(block), block @ smoother.columns, atol=1e-10)
