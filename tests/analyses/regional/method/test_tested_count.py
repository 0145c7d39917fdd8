"""The tested count of nodes. benchmarks/validate_node_count.py has the long simulations."""

from functools import partial

import numpy as np
import pytest

from benchmarks import validate_node_count as simulation
from fpca_bids.analyses.regional.method.borders import effective_scans, unit_rows
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.analyses.regional.method.spatial_noise import grid_sheet, measure_noise, mesh_sheet
from fpca_bids.analyses.regional.method.tested_count import NodeTests, largest_eigenvalue_p
from fpca_bids.config.faults import UsageError
from fpca_bids.numerics.space.heat_kernel import HeatKernel
from fpca_bids.simulate.surfaces import flat_mesh

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPE = (24, 10, 10)
GRID = np.indices(SHAPE).reshape(3, -1).T
SMOOTH = partial(simulation.volume_noise, correlation=simulation.gaussian(2), shape=SHAPE)


def box(start, size):
    return np.flatnonzero(((start <= GRID) & (np.add(start, size) > GRID)).all(axis=1))


def signals(rng, k):
    return unit_rows(simulation.autoregressive(rng.standard_normal((k, 140)), 0.5))


def test_smooth_noise_splits_few_single_signals_and_two_signals_are_found():
    names = ("Strong and weak half", "Two patches", "Halves, r 0.3", "Patches, r 0.3")
    scenarios, shape = {name: simulation.SCENARIOS[name] for name in names}, (30, 26, 9)
    noise, sheet = partial(SMOOTH, shape=shape), simulation.voxel_sheet(shape)
    rates = simulation.percent_split(sheet, noise, 8, np.random.default_rng(0), scenarios, 1)
    (uneven, _), (patches, by_scree), (halves, _), (apart, _) = rates.values()
    assert max(uneven, patches) < 25 < by_scree
    assert min(halves, apart) >= 75


@pytest.mark.parametrize("correlation", [simulation.gaussian(3), simulation.long_tailed])
def test_the_noises_correlation_is_recovered_beneath_a_global_signal(correlation):
    rng, shape = np.random.default_rng(1), (24, 24, 12)
    noise = unit_rows(simulation.volume_noise(rng, correlation, shape))
    series, sheet = unit_rows(noise + 0.5 * signals(rng, 1)), simulation.voxel_sheet(shape)
    found = measure_noise(series, sheet, np.zeros(len(series), int), rng)
    lags = np.array([1.0, 2, 3, 5])
    np.testing.assert_allclose(
        found.correlation(lags), correlation(np.outer(lags, [1, 0, 0])), atol=0.04
    )


@pytest.mark.parametrize(("n_series", "n_scans"), [(1, 40), (2, 60), (30, 20), (10, 100)])
def test_the_largest_eigenvalue_has_its_stated_tail(n_series, n_scans):
    samples = np.random.default_rng(2).standard_normal((2000, n_series, n_scans))
    largest = np.linalg.norm(samples, 2, axis=(1, 2)) ** 2 / n_scans
    p_value = largest_eigenvalue_p(np.quantile(largest, 0.95), n_series, n_scans)
    assert p_value == pytest.approx(0.05, abs=0.015)


def test_autocorrelation_costs_scans_by_bartletts_formula():
    series = simulation.autoregressive(np.random.default_rng(3).standard_normal((50, 1020)), 0.6)
    assert effective_scans(series) == pytest.approx(1000 * (1 - 0.36) / (1 + 0.36), rel=0.05)


def test_three_signals_give_three_nodes_whatever_the_patches_sizes():
    rng = np.random.default_rng(4)
    patches = box((0, 1, 1), (8, 8, 8)), box((13, 3, 3), (3, 3, 3)), box((20, 3, 3), (4, 4, 4))
    values = unit_rows(SMOOTH(rng))
    for rows, signal in zip(patches, signals(rng, 3), strict=True):
        values[rows] += signal
    rows = np.concatenate(patches)
    fit = regional_pca(values[rows], count_rule="tested", voxels=GRID[rows])
    assert (fit.n_components, fit.n_components_scree) == (3, 1)
    nodes = np.split(fit.nodes, np.cumsum([len(own) for own in patches[:2]]))
    assert [np.mean(own == node) > 0.95 for own, node in zip(nodes, (1, 3, 2), strict=True)] == [
        1
    ] * 3


def test_a_fold_of_the_cortex_is_no_border():
    """The two banks almost touch, but noise spreads along the sheet alone."""
    rng, (flat, faces) = np.random.default_rng(5), flat_mesh(12)
    x, y, _ = flat.T
    folded = np.column_stack([np.abs(x - 5.5), y, 0.5 * np.sign(x - 5.5)])
    rows, kernel = np.arange(len(flat)), HeatKernel(flat, faces, np.ones(len(flat), bool), 2.5)
    sheet = mesh_sheet(rows, folded, faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    counts = []
    for side in (np.zeros(len(x), int), (x > 5.5).astype(int)):
        for _ in range(5):
            noise = unit_rows(kernel.smooth(rng.standard_normal((120, len(x)))).T)
            values = noise + 0.7 * signals(rng, 2)[side]
            counts.append(
                NodeTests(values, [sheet], [rows], np.ones(len(x), int)).count([0]).n_nodes
            )
    assert counts == [1] * 5 + [2] * 5


def test_a_border_must_be_clearer_than_those_of_ordinary_patches():
    """The noise comes in slabs, as it does in tissues, so that every patch has a border."""
    rng, rows = np.random.default_rng(6), box((9, 3, 3), (4, 4, 4))
    values = (
        unit_rows(rng.standard_normal((len(GRID), 120)))
        + 0.5 * signals(rng, 12)[(GRID[:, 0] + 1) // 3]
    )
    values[rows] += signals(rng, 1)
    labels = np.isin(np.arange(len(GRID)), rows).astype(int)
    whole = grid_sheet(np.arange(len(GRID)), GRID)
    counts = [
        NodeTests(values, [sheet], [rows], labels).count([0]).n_nodes
        for sheet in (whole.subset(rows), whole)
    ]
    assert counts == [2, 1]


def test_regions_that_fill_the_mask_do_not_hide_a_border():
    """Each of 24 boxes has a signal, and three of them a second one in one half."""
    rng, labels = np.random.default_rng(8), 1 + (GRID // (4, 5, 4)) @ (6, 3, 1)
    inside = np.flatnonzero(GRID[:, 2] < 8)
    values, own = unit_rows(SMOOTH(rng)), signals(rng, 2 * labels.max() + 2)
    divided = np.isin(labels, (1, 14, 29))
    values += own[2 * labels + (divided & (GRID[:, 0] % 4 < 2))]
    regions = [np.flatnonzero(labels == label) for label in np.unique(labels[inside])]
    tests = NodeTests(values, [grid_sheet(inside, GRID[inside])], regions, labels)
    split = np.array([tests.count([index]).n_nodes > 1 for index in range(len(regions))])
    planted = np.array([divided[rows[0]] for rows in regions])
    assert split[planted].tolist() == [True] * 3
    assert split[~planted].sum() <= 2


@pytest.mark.parametrize(("n_series", "n_scans"), [(1, 50), (5, 50), (40, 8)])
def test_too_little_data_is_one_node_by_default(n_series, n_scans):
    Y = np.random.default_rng(7).standard_normal((n_series + 1, n_scans))
    Y[-1] = 3
    fit = regional_pca(Y, count_rule="tested", voxels=GRID[: len(Y)])
    assert (fit.n_components, fit.nodes[-1]) == (1, 0)
    assert "by default" in fit.reason


@pytest.mark.parametrize("voxels", [None, GRID[:4], GRID[:5] * 2.5])
def test_the_tested_rule_asks_for_voxel_indices(voxels):
    with pytest.raises(UsageError, match="where each series lies"):
        regional_pca(np.eye(5), count_rule="tested", voxels=voxels)
