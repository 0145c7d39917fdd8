import numpy as np
import pytest
from scipy import stats

from fpca_bids.numerics.space.thresholds import grid_peaks, point_peaks, z_threshold


@pytest.mark.parametrize("shift", [0, 3])
@pytest.mark.parametrize("two_sided", [True, False])
def test_fdr_selects_what_scipy_does(shift, two_sided):
    z = np.random.default_rng(1).normal(size=2000) + shift * np.repeat([1, -1, 0, 0], 500)
    size = np.abs(z) if two_sided else z
    expected = stats.false_discovery_control(stats.norm.sf(size) * (1 + two_sided)) <= 0.05
    assert np.array_equal(size >= z_threshold(z, two_sided=two_sided), expected)


def test_bonferroni_counts_only_tested_points():
    z = np.r_[np.zeros(100), np.nan]
    assert z_threshold(z, 0.01, "bonferroni") == pytest.approx(stats.norm.isf(0.01 / 200))
    assert z_threshold(np.array([])) == pytest.approx(1.96, abs=1e-3)


def test_peaks_of_both_signs_with_plateaus_and_cluster_sizes():
    z = np.zeros((20, 6, 6), order="F")
    z[1:9, 2, 3] = [4, 6, 6, 5, 4.5, 4, 3.5, 3.2]
    z[3, 3, 3], z[17, 1, 1], z[0, 0, 0] = -7, 4, np.nan
    affine = np.array([[-3, 0, 0, 30], [0, 3, 0, 0], [0, 0, 2, -1], [0, 0, 0, 1]])
    found = [(peak.z, peak.position, peak.cluster_size) for peak in grid_peaks(z, affine, 3)]
    assert found == [(-7, (21, 9, 5), 1), (6, (24, 6, 5), 8), (4, (-21, 3, 1), 1)]
    assert len(grid_peaks(z, affine, 3, max_peaks=2)) == 2
    assert grid_peaks(z, affine, 9) == []


def test_peaks_of_points():
    points = np.array([[0, 0, 0], [5, 0, 0], [40, 0, 0]])
    assert [peak.index for peak in point_peaks(np.array([4, 5, 6]), points, 3)] == [2, 1]
