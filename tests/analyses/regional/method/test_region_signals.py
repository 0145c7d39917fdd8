import numpy as np
import pytest

from fpca_bids.analyses.regional.method.region_sets import build_hierarchy
from fpca_bids.analyses.regional.method.region_signals import leading_series, signal_correlations
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.analyses.regional.method.regions import find_regions


def two_signals(sizes):
    rng, labels = np.random.default_rng(0), np.repeat([1, 2], sizes)
    signals = rng.normal(size=(2, 300))
    return signals[labels - 1] + 0.5 * rng.normal(size=(len(labels), 300)), labels, signals


def test_the_leading_series_undoes_the_rotation():
    Y = two_signals([20, 15])[0]
    Y += 0.5 * Y.mean(axis=0)
    fit = regional_pca(Y)
    standard = (Y - Y.mean(axis=1, keepdims=True)) / Y.std(axis=1, keepdims=True)
    first = np.linalg.svd(standard, full_matrices=False)[2][0]
    assert fit.n_components == 2
    assert abs(np.corrcoef(leading_series(fit), first)[0, 1]) == pytest.approx(1, abs=1e-9)


def test_a_small_region_earns_no_node_but_its_signal_shows_as_unlike():
    Y, labels, signals = two_signals([100, 10])
    sets = build_hierarchy(find_regions(labels, None)).sets
    fits = [regional_pca(Y[own.rows]) for own in sets]
    assert fits[2].n_components == 1
    expected = [np.nan, np.nan, np.corrcoef(signals)[0, 1]]
    np.testing.assert_allclose(signal_correlations(sets, fits), expected, atol=0.03)
