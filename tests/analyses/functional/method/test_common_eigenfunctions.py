import numpy as np
import pytest

from fpca_bids import functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.common_eigenfunctions import (
    RunCovariance,
    common_basis,
    common_eigenfunctions,
)
from fpca_bids.numerics.time.bases import BSplines, Fourier

PERIODIC = BSplines(np.linspace(0, 20, 11), 20.0)
BASES = {
    "equal": [PERIODIC, PERIODIC],
    "shifted knots": [PERIODIC, BSplines(0.7 + np.linspace(0, 20, 9), 20.0)],
    "other spans": [BSplines(np.arange(0.0, 21, 2)), BSplines(np.arange(1.5, 23, 1.5))],
    "waves": [Fourier(0, 20, 9), Fourier(0, 20, 13)],
}


def random_run(basis, seed):
    coefficients = np.random.default_rng(seed).normal(size=(40, basis.size))
    return RunCovariance(basis, np.cov(coefficients.T))


def test_one_run_gives_its_own_components_and_scores():
    times = np.arange(30) * 2.0
    curves = smooth_curves(np.random.default_rng(0).normal(size=(80, 30)).cumsum(axis=1), times)
    own = functional_pca(curves, 3)
    run = RunCovariance(own.basis, own.coefficient_covariance)
    common = common_eigenfunctions([(1, run)], own.basis, 3)
    np.testing.assert_allclose(common.variance_ratio, own.variance_ratio)
    np.testing.assert_allclose(abs(common(times)), abs(own.eigenfunctions(times)), atol=1e-9)
    scores = curves.coefficients() @ common.score_weights(own.basis)
    np.testing.assert_allclose(abs(scores - scores.mean(axis=0)), abs(own.scores), atol=1e-8)
    along, total = common.variances(run)
    np.testing.assert_allclose([*along, total], [*own.eigenvalues, own.total_variance])


@pytest.mark.parametrize("case", BASES)
def test_agrees_with_the_mean_covariance_on_a_dense_grid(case):
    runs = [random_run(basis, seed) for seed, basis in enumerate(BASES[case])]
    common = common_eigenfunctions(zip((1, 3), runs, strict=True), common_basis(BASES[case]), 3)
    edges = np.linspace(*common.basis.interval, 801)
    t, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    dense = sum(
        w * r.basis(t) @ r.matrix @ r.basis(t).T for w, r in zip((0.25, 0.75), runs, strict=True)
    )
    values, vectors = np.linalg.eigh(dense * step)
    np.testing.assert_allclose(common.eigenvalues, values[:-4:-1], rtol=1e-3)
    np.testing.assert_allclose(abs(common(t)), abs(vectors.T[:-4:-1]) / np.sqrt(step), atol=2e-3)
    integrals = runs[1].basis(t).T @ common(t).T * step
    np.testing.assert_allclose(common.score_weights(runs[1].basis), integrals, atol=2e-4)
    assert np.all(common(t).max(axis=1) > -common(t).min(axis=1) - 1e-3)


def test_signs_follow_a_reference():
    common = common_eigenfunctions([(1, random_run(PERIODIC, 0))], PERIODIC, 2)
    t = np.linspace(0, 20, 200)
    first, second = common(t)
    np.testing.assert_allclose(common.facing(t, second - first)(t), [-first, second])


def test_components_beyond_the_rank_are_left_out():
    shapes = np.random.default_rng(0).normal(size=(2, PERIODIC.size))
    run = RunCovariance(PERIODIC, (shapes.T @ shapes).astype(np.float32))
    assert len(common_eigenfunctions([(1, run)], PERIODIC, 50).eigenvalues) == 2


def test_swings_across_a_censored_stretch_do_not_lead():
    rng, times = np.random.default_rng(0), np.delete(np.arange(100) * 2.0, range(40, 60))
    series = np.outer(rng.normal(size=300), np.sin(times / 5)) + rng.normal(size=(300, 80))
    fit = functional_pca(smooth_curves(series, times, lam=0.1), 1)

    def agreement(gaps):
        run = RunCovariance(fit.basis, fit.coefficient_covariance, gaps)
        common = common_eigenfunctions([(1, run)], common_basis([fit.basis], bool(gaps)), 1)
        return abs(np.corrcoef(common(times)[0], np.sin(times / 5))[0, 1])

    assert agreement([(78, 120)]) > 0.98 > agreement([])
