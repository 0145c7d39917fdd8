import numpy as np
import pytest

from fpca_bids.analyses.glm.method.fixed_effects import fixed_effects


def test_values_and_runs_that_miss_a_series():
    fit = fixed_effects([[1, 5, 0], [3, np.nan, 0]], [[1, 4, 0], [3, np.nan, 0]], [[2, 7, 0]] * 2)
    np.testing.assert_allclose(fit.effect, [2, 5, 0])
    np.testing.assert_allclose(fit.variance, [1, 4, 0])
    np.testing.assert_allclose(fit.dof, [16 / (1 / 2 + 9 / 2), 7, 1])
    np.testing.assert_allclose(fit.t, [2, 2.5, 0])
    assert fit.z[2] == 0


def test_unequal_runs_keep_the_error_rate():
    rng = np.random.default_rng(0)
    dofs = np.array([[5], [40], [12]]) * np.ones(40_000)
    scale = np.array([[2], [1], [0.5]])
    effects = scale * rng.normal(size=dofs.shape)
    fit = fixed_effects(effects, scale**2 * rng.chisquare(dofs) / dofs, dofs)
    assert np.mean(np.abs(fit.z) > 1.96) == pytest.approx(0.05, abs=0.008)
