import sys

import numpy as np
import pytest
from nilearn.mass_univariate._utils import calculate_tfce
from scipy import ndimage

from fpca_bids.config.faults import UsageError
from fpca_bids.numerics.space.clusters import (
    Enhancement,
    adjacency_matrix,
    grid_edges,
    label_clusters,
    mesh_edges,
)

RNG = np.random.default_rng(0)
FIELD = 8 * ndimage.gaussian_filter(RNG.normal(size=(12, 10, 8)), 1)
MASK = RNG.random(FIELD.shape) < 0.9
POINTS = np.where(MASK, np.cumsum(MASK).reshape(MASK.shape) - 1, -1)
GRID = adjacency_matrix(grid_edges(POINTS), MASK.sum())


def test_clusters_are_scipys_with_the_highest_first():
    height = np.where(FIELD > 1, FIELD, 0) * MASK
    ours, (theirs, count) = label_clusters(GRID, height[MASK]), ndimage.label(height)
    assert len(set(zip(ours, theirs[MASK], strict=True))) == count + 1 == ours.max() + 1 > 5
    assert np.all(np.diff(ndimage.maximum(height[MASK], ours, range(1, count + 1))) < 0)


def test_neighbours_of_opposite_sign_are_in_different_clusters():
    line = adjacency_matrix(grid_edges(np.arange(6).reshape(6, 1, 1)), 6)
    assert label_clusters(line, np.array([1, 2, -5, -1, 0, 3])).tolist() == [3, 3, 1, 1, 0, 2]


def test_tfce_is_nilearns_sum_times_its_step():
    pytest.importorskip("tfce")
    step = np.abs(FIELD[MASK]).max() / 500
    faces = ndimage.generate_binary_structure(3, 1)
    theirs = step * calculate_tfce((FIELD * MASK)[..., None], faces, dh=step)[MASK, 0]
    ours = Enhancement(GRID, 0.5)(FIELD[MASK][None])[0]
    np.testing.assert_allclose(ours, theirs, atol=0.005 * np.abs(theirs).max())


def test_tfce_on_a_mesh_with_a_hole():
    pytest.importorskip("tfce")
    strip = np.arange(5)[:, None] + np.arange(3)
    edges = mesh_edges(strip, np.array([0, 1, 2, -1, -1, 3, 4]))
    found = Enhancement(adjacency_matrix(edges, 5), 1.0)(np.array([[3.0, 3, 6, 3, -3]]))
    # The extent is 3 up to a height of 3, and 1 from there to 6.
    np.testing.assert_allclose(found, [[27, 27, 27 + 63, 9, -9]], rtol=1e-6)


def test_tfce_of_blank_flat_and_isolated_points():
    pytest.importorskip("tfce")
    n = GRID.shape[0]
    assert not Enhancement(GRID, 0.5)(np.zeros((2, n))).any()
    flat = Enhancement(adjacency_matrix(grid_edges(np.arange(4).reshape(4, 1, 1)), 4), 0.5)
    np.testing.assert_allclose(flat(np.full((1, 4), -3.0)), [[-18] * 4], rtol=1e-6)
    alone = Enhancement(adjacency_matrix(np.empty((0, 2), dtype=int), 2), 0.5)
    np.testing.assert_allclose(alone(np.array([[3.0, -6]])), [[9, -72]], rtol=1e-6)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "tfce", None)
    with pytest.raises(UsageError, match="pip install tfce"):
        Enhancement(GRID, 0.5)(FIELD[MASK][None])
