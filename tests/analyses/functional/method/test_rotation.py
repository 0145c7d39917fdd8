import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids import functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.rotation import rotate_to_independence


def test_ica_separates_maps_with_correlated_courses_and_keeps_the_curves():
    rng, times = np.random.default_rng(0), np.arange(80) * 2.0
    maps = rng.laplace(size=(3000, 3))
    waves = np.sin(times / np.array([[5], [8], [13]]))
    values = maps @ (waves + 0.6 * waves[[1, 2, 0]]) + rng.normal(0, 0.2, (3000, 80))
    fit = functional_pca(smooth_curves(values, times), 3)
    ica = rotate_to_independence(fit)

    def match(scores):
        return np.abs(np.corrcoef(scores.T, maps.T)[:3, 3:]).max(axis=0).min()

    assert match(ica.scores) > 0.99 > 0.9 > match(fit.scores)
    assert_allclose(ica.scores @ ica.coefficients, fit.scores @ fit.coefficients, atol=1e-9)
    assert_allclose(np.diag(ica.coefficients @ fit.basis.gram @ ica.coefficients.T), 1)
    assert_allclose(ica.eigenvalues.sum(), fit.eigenvalues.sum())
    assert (np.diff(ica.eigenvalues) < 0).all()
    assert_array_equal(rotate_to_independence(fit).scores, ica.scores)
