import numpy as np
import pytest

from benchmarks.validate_regional import coloured_noise
from fpca_bids.analyses.regional.method.node_count import drop_ratios, scree_count
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.config.faults import UsageError
from fpca_bids.numerics.time.filtering import cosine_drift

# Ecker et al. (2007): voxels, percent of variance, drop ratios, number of components.
TABLE_II = [
    (9, [31.38, 15.79, 13.67], [7.35], 1),
    (11, [30.93, 12.79, 11.90], [20.38], 1),
    (15, [26.35, 11.40, 11.03], [40.41], 1),
    (9, [33.01, 14.81, 12.46], [7.74], 1),
    (13, [31.98, 14.10, 10.70], [5.26], 1),
    (31, [23.21, 7.33, 6.80], [29.96], 1),
    (21, [32.21, 9.72, 7.62], [10.71], 1),
    (17, [24.551, 11.34, 10.00], [9.86], 1),
    (14, [25.92, 12.81, 11.26], [8.46], 1),
    (11, [28.85, 13.73, 12.85], [17.18], 1),
]
TABLE_III = [
    (31, [20.38, 6.89, 6.36], [25.45], 1),
    (102, [17.09, 10.583, 4.716], [1.11], 2),
    (18, [26.87, 10.07, 8.38], [9.94], 1),
    (18, [25.63, 11.63, 9.27], [5.93], 1),
    (17, [26.40, 10.57, 9.84], [21.68], 1),
    (32, [19.06, 6.79, 5.87], [13.34], 1),
    (22, [22.55, 8.41, 7.75], [21.42], 1),
    (15, [31.72, 12.11, 10.17], [10.11], 1),
]
TABLE_IV = [
    (20, [26.75, 11.68, 7.15, 6.31], [3.33, 5.39], 2),
    (24, [21.01, 13.06, 7.79, 6.78], [1.51, 5.22], 2),
    (10, [25.65, 17.78, 10.97, 9.81], [1.16, 5.87], 2),
    (22, [19.95, 13.11, 7.42, 6.93], [1.20, 11.61], 2),
    (20, [29.00, 10.34, 8.83, 6.56], [12.36], 1),
    (24, [19.49, 9.09, 7.73, 7.55], [7.65], 1),
    (17, [22.91, 11.35, 10.47, 9.05], [13.14], 1),
    (16, [24.42, 11.89, 9.83, 8.16], [6.08], 1),
    (18, [29.47, 10.20, 7.73, 6.84], [7.80], 1),
]


@pytest.mark.parametrize(("voxels", "percent", "ratios", "count"), TABLE_II + TABLE_III + TABLE_IV)
def test_published_counts_and_drop_ratios(voxels, percent, ratios, count):
    eigenvalues = np.array(percent) * voxels / 100
    assert scree_count(eigenvalues).n_nodes == count
    np.testing.assert_allclose(drop_ratios(eigenvalues)[: len(ratios)], ratios, atol=0.005)


@pytest.mark.parametrize(
    ("eigenvalues", "options", "count", "words"),
    [
        ([10, 6, 3, 1, 0.9], {}, 3, "eigenvalue 3 (3.00)"),
        ([10, 6, 3, 1, 0.9], {"min_share": 0.5}, 2, "50% of the first"),
        ([10, 6, 3, 1, 0.9], {"min_drop": 0.7}, 1, "by default"),
        ([2, 0.9, 0.1], {}, 1, "eigenvalue 1"),
        ([5, 4.5, 4, 1e-15], {}, 1, "by default"),
        ([7, 0, 0], {}, 1, "single dimension"),
    ],
)
def test_each_demand_of_the_scree_rule(eigenvalues, options, count, words):
    decision = scree_count(np.array(eigenvalues), **options)
    assert decision.n_nodes == count
    assert words in decision.reason


def test_undefined_drop_ratios():
    np.testing.assert_equal(drop_ratios(np.array([5, 2, 1, 1, 0])), [3] + [np.nan] * 4)
    np.testing.assert_equal(drop_ratios(np.array([1.0])), [np.nan])


def test_surrogate_rule_keeps_its_error_rate_on_filtered_coloured_noise():
    rng, drift = np.random.default_rng(0), cosine_drift(2.0 * np.arange(75), 64)
    fits = [
        regional_pca(Y, count_rule="surrogate", nuisance=drift, alpha=0.1, seed=seed)
        for seed, Y in enumerate(coloured_noise("AR 0.6", 3000, 75, rng).reshape(300, 10, 75))
    ]
    rate = np.mean([fit.eigenvalues[0] > fit.surrogate_limits[0] for fit in fits])
    assert rate == pytest.approx(0.1, abs=0.05)


@pytest.mark.parametrize("options", [{"min_drop": 30}, {"count_rule": "surrogate", "alpha": 5}])
def test_percentages_are_refused(options):
    with pytest.raises(UsageError, match="between"):
        regional_pca(np.eye(20), **options)
