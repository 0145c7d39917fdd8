import numpy as np
import pytest
from scipy import ndimage

from fpca_bids.analyses.regional.method.neighbourhoods import (
    grid_neighbours,
    label_clusters,
    neighbour_correlation,
    smoothness_warning,
)


def test_clusters_are_scipys_in_order_of_size():
    rng = np.random.default_rng(0)
    mask, active = rng.random((2, 9, 8, 7)) < np.reshape([0.8, 0.35], (2, 1, 1, 1))
    labels = label_clusters(active[mask], grid_neighbours(np.argwhere(mask)), min_size=3)
    expected = ndimage.label(active & mask)[0][mask]
    sizes = np.bincount(expected)[1:]
    assert np.bincount(labels)[1:].tolist() == sorted(sizes[sizes >= 3], reverse=True)
    assert len(set(zip(labels[labels > 0], expected[labels > 0], strict=True))) == labels.max()


def test_nothing_active_and_no_neighbours():
    neighbours = grid_neighbours(np.array([[0, 0, 0], [1, 1, 0]]))
    assert not label_clusters(np.zeros(2, bool), neighbours).any()
    assert label_clusters(np.ones(2, bool), neighbours).tolist() == [1, 2]
    assert smoothness_warning(neighbour_correlation(np.eye(2), neighbours)) is None


def test_smoothness_is_recovered():
    noise = np.random.default_rng(0).normal(size=(12, 12, 12, 200))
    neighbours = grid_neighbours(np.argwhere(np.ones((12, 12, 12))))
    assert smoothness_warning(neighbour_correlation(noise.reshape(-1, 200), neighbours)) is None
    smooth = ndimage.gaussian_filter(noise, 2 / 2.355, mode="wrap", axes=(0, 1, 2))
    correlation = neighbour_correlation(smooth.reshape(-1, 200) + 50, neighbours)
    assert correlation == pytest.approx(2**-0.5, abs=0.01)
    assert "2.0 times" in smoothness_warning(correlation)
