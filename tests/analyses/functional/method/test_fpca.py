import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

from fpca_bids import functional_pca, smooth_curves
from fpca_bids.analyses.functional.method.fpca import max_components
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.time.smoothing_splines import fit_scheme
from fpca_bids.numerics.time.time_schemes import whole_run

TIMES = np.arange(40) * 2.0
PEER_BASES = {
    "bspline_full": {},
    "bspline_irregular": {"n_basis": 24},
    "fourier": {"basis": "fourier", "n_basis": 31},
}


def planted(n_series=150, seed=0):
    rng = np.random.default_rng(seed)
    waves = np.array([3 * np.sin(TIMES / 6), np.cos(TIMES / 4)])
    return rng.exponential(size=(n_series, 2)) @ waves + 0.5 * rng.normal(size=(n_series, 40))


def assert_agrees(ours, theirs):
    assert_allclose(ours, theirs, rtol=0, atol=1e-7 * np.abs(theirs).max())


def assert_same_pca(fit, peer, prefix="pca"):
    exact = {name.removeprefix(f"{prefix}_exact_"): peer[name] for name in peer}
    signs = np.sign((fit.scores * exact["scores"]).sum(axis=0))
    assert_allclose(fit.eigenvalues, exact["values"][:4], rtol=1e-7)
    assert_allclose(fit.variance_ratio, exact["varprop"], rtol=1e-7)
    assert_allclose(fit.total_variance, exact["values"].sum(), rtol=1e-7)
    assert_agrees(fit.scores * signs, exact["scores"])
    assert_agrees(fit.coefficients * signs[:, None], exact["harmonic_coefs"])
    assert_agrees(fit.eigenfunctions(peer["grid"]) * signs[:, None], exact["harmonics"])
    assert_agrees(fit.mean(peer["grid"]), peer[f"{prefix}_mean"])


def load_peer(reference, name):
    folder = reference / "r-fda"
    return {"Y": np.load(folder / "bspline_full.npz")["Y"], **np.load(folder / f"{name}.npz")}


@pytest.mark.parametrize("name", PEER_BASES)
def test_fits_and_components_agree_with_r_fda(reference, name):
    peer = load_peer(reference, name)
    for number, lam in enumerate(peer["lambdas"]):
        curves = smooth_curves(peer["Y"][:12], peer["t"], lam=lam, **PEER_BASES[name])
        assert_agrees(curves(peer["t"]), peer["fitted"][number])
        assert_agrees(curves.coefficients(), peer["coefs"][number])
        assert_allclose(curves.df, peer["df"][number], rtol=1e-7)
        assert_allclose(curves.gcv, peer["gcv"][number], rtol=1e-7)
    assert_agrees(curves.basis(peer["t"]), peer["basis_at_t"])
    assert_agrees(curves.basis.gram, peer["gram"])
    assert_agrees(curves.basis.penalty, peer["penalty"])
    curves = smooth_curves(peer["Y"], peer["t"], lam=peer["pca_lambda"], **PEER_BASES[name])
    assert_same_pca(functional_pca(curves, 4), peer)


def test_gcv_per_series_agrees_with_r_fda(reference):
    peer = load_peer(reference, "bspline_full")
    grid, index = peer["pergcv_lambda_grid"], peer["pergcv_index"]
    curves = smooth_curves(peer["Y"], peer["t"], lam=grid)
    assert_array_equal(curves.lam, grid[index])
    assert_allclose(curves.df, peer["pergcv_df_grid"][index], rtol=1e-7)
    assert_allclose(curves.gcv, peer["pergcv_min"], rtol=1e-7)
    assert_same_pca(functional_pca(curves, 4), peer, "pergcv_pca")


@pytest.mark.realdata
def test_canadian_weather(real_data):
    peer = np.load(real_data / "canadian-weather" / "temperature.npz")
    fit = functional_pca(smooth_curves(peer["Y"], peer["t"], "fourier", 65, 365, lam=0), 4)
    assert (100 * fit.variance_ratio).round(2).tolist() == [88.44, 8.48, 2.01, 0.53]
    assert_same_pca(fit, peer)


@pytest.mark.parametrize("options", [{}, {"period": 17.3}, {"basis": "fourier"}])
def test_all_components_rebuild_the_curves_and_their_covariance(options):
    curves = smooth_curves(1000 + planted(2500), TIMES, **options)
    fit, t = functional_pca(curves, max_components(curves)), np.linspace(0, 78, 55)
    assert_allclose(fit.mean(t) + fit.scores @ fit.eigenfunctions(t), curves(t), rtol=1e-10)
    assert_agrees(fit.covariance(t), np.cov(curves(t).T, bias=True))
    assert_agrees(np.cov(fit.scores.T, bias=True), np.diag(fit.eigenvalues))
    products = fit.coefficients @ fit.basis.gram @ fit.coefficients.T
    assert_agrees(products, np.eye(len(products)))
    assert fit.variance_ratio.sum() == pytest.approx(1)


@given(st.integers(0, 1000), st.floats(-8, 8), st.floats(-1e6, 1e6))
def test_units_clock_and_voxel_order_do_not_matter(seed, exponent, shift):
    Y, scale = planted(seed=seed), 10**exponent
    order = np.random.default_rng(seed).permutation(len(Y))
    curves, changed = smooth_curves(Y, TIMES), smooth_curves(scale * Y[order], TIMES + shift)
    assert_array_equal(changed.lam, curves.lam[order])
    fit, other = functional_pca(curves, 2), functional_pca(changed, 2)
    assert_agrees(other.scores / scale, fit.scores[order])
    assert_agrees(other.eigenfunctions(TIMES + shift), fit.eigenfunctions(TIMES))


def test_threads_do_not_change_the_result():
    scores = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            scores.append(functional_pca(smooth_curves(planted(3000), TIMES), 3).scores)
    assert_array_equal(*scores)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_strongest_series_score_positively(sign):
    response = sign * np.exp(-(((TIMES - 30) / 8) ** 2))
    amplitudes = np.r_[np.full(5, 10), np.zeros(45)]
    fit = functional_pca(smooth_curves(np.outer(amplitudes, response), TIMES), 1)
    assert (fit.scores[:5] > 0).all()
    assert sign * fit.eigenfunctions(30)[0, 0] > 0

    symmetric = functional_pca(smooth_curves(np.outer([-2, -1, 1, 2], response), TIMES), 1)
    assert symmetric.eigenfunctions(30)[0, 0] > 0


@pytest.mark.parametrize("options", [{}, {"n_basis": 40}, {"offsets": np.arange(150) % 2}])
def test_the_swing_across_a_censored_stretch_is_no_component(options):
    kept = np.r_[:12, 28:40]
    Y, scheme = planted(), whole_run(TIMES[kept])
    curves = fit_scheme(Y[:, kept], scheme, lam=0.01, **options)
    fit = functional_pca(curves, 2)
    course = scheme.at_volumes(fit.eigenfunctions, TIMES)[0]
    assert np.isnan(course[12:28]).all()
    assert np.corrcoef(course[kept], np.sin(TIMES[kept] / 6))[0, 1] > 0.95
    spans = np.linspace(curves.basis.interval[0], 22, 2000), np.linspace(56, 78, 2000)
    variance = sum(np.trapezoid(curves(t).var(axis=0), t) for t in spans)
    assert fit.total_variance == pytest.approx(variance, rel=1e-4)


def test_bad_requests_are_named():
    curves = smooth_curves(planted(5), TIMES)
    with pytest.raises(DataError, match="at most 4 components"):
        functional_pca(curves, 5)
    with pytest.raises(DataError, match="at most 6 components"):
        functional_pca(smooth_curves(planted(), TIMES, n_basis=6), 7)
    with pytest.raises(UsageError, match="at least 1"):
        functional_pca(curves, 0)
    with pytest.raises(UsageError, match="smooth_curves"):
        functional_pca(planted(), 2)
    with pytest.raises(DataError, match="do not differ"):
        functional_pca(smooth_curves(planted(1).repeat(7, axis=0), TIMES), 1)
