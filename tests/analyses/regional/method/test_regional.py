import numpy as np
import pytest

from benchmarks.validate_regional import COUNT_RULES, two_regions
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.config.faults import DataError, UsageError


@pytest.mark.parametrize("rule", COUNT_RULES)
@pytest.mark.parametrize("size", [12, 150])
def test_two_signals_give_two_nodes_and_one_gives_one(rule, size):
    rng = np.random.default_rng(0)
    fit = regional_pca(two_regions(0.1, size, 0.5, rng, 120), count_rule=rule)
    assert fit.n_components == 2
    assert {tuple(set(nodes)) for nodes in fit.nodes.reshape(2, -1)} == {(1,), (2,)}
    assert regional_pca(two_regions(1, size, 0.5, rng, 120), count_rule=rule).n_components == 1


@pytest.mark.parametrize("size", [12, 150])
def test_identities_with_fewer_and_more_series_than_scans(size):
    Y = two_regions(0.1, size, 0.5, np.random.default_rng(1), 120) * 7 + 1000
    fit = regional_pca(Y)
    expected = np.linalg.eigvalsh(np.corrcoef(Y))[::-1][:120]
    np.testing.assert_allclose(fit.eigenvalues, expected, atol=1e-9)
    np.testing.assert_allclose(fit.variance_ratio, expected / len(Y), atol=1e-9)
    np.testing.assert_allclose(np.cov(fit.time_series), np.eye(2), atol=1e-9)
    np.testing.assert_allclose(fit.loadings, np.corrcoef(Y, fit.time_series)[:-2, -2:], atol=1e-9)
    np.testing.assert_allclose((fit.principal_loadings**2).sum(axis=0), expected[:3])
    assert (fit.loadings.sum(axis=0) > 0).all()
    assert np.diff((fit.loadings**2).sum(axis=0)) <= 0


@pytest.mark.parametrize("rule", COUNT_RULES)
@pytest.mark.parametrize("copies", [1, 4])
def test_a_single_series_is_one_node(rule, copies):
    series = np.random.default_rng(2).normal(size=40)
    fit = regional_pca(np.tile(series, (copies, 1)), count_rule=rule)
    assert fit.n_components == 1
    np.testing.assert_allclose(fit.loadings, 1)
    np.testing.assert_allclose(fit.time_series[0], (series - series.mean()) / series.std(ddof=1))


@pytest.mark.parametrize("rule", COUNT_RULES)
def test_constant_series_join_no_node_and_change_nothing(rule):
    Y = two_regions(0, 8, 0.6, np.random.default_rng(3))
    fit = regional_pca(np.vstack([Y, np.full(258, 0.1), np.zeros(258)]), count_rule=rule)
    np.testing.assert_allclose(fit.loadings[:16], regional_pca(Y).loadings, atol=1e-8)
    assert not fit.loadings[16:].any()
    assert not fit.nodes[16:].any()


def test_faults_are_named():
    for Y, words in [
        (np.ones((3, 9)), "constant"),
        (np.ones(9), "shape"),
        ([[1, 2, np.nan]], "miss"),
    ]:
        with pytest.raises(DataError, match=words):
            regional_pca(Y)
    with pytest.raises(UsageError, match="scree, surrogate"):
        regional_pca(np.eye(5), count_rule="elbow")
