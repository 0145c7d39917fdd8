import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks.validate_regional import two_regions
from fpca_bids.analyses.regional.method.activation import map_activation
from fpca_bids.analyses.regional.method.region_sets import build_hierarchy
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.analyses.regional.method.regions import find_regions
from fpca_bids.analyses.regional.method.summaries import (
    distance_test,
    mean_responses,
    summarise_set,
)
from fpca_bids.numerics.time.filtering import cosine_drift


def test_summary_of_a_split_pair():
    coordinates = np.repeat([[10.0, 0, 0], [13, 4, 0]], 10, axis=0)
    pair = build_hierarchy(find_regions(np.repeat([1, 2], 10), coordinates)).sets[-1]
    fit = regional_pca(two_regions(0.2, 10, 0.6, np.random.default_rng(0)))
    summary = summarise_set(pair, fit, coordinates, 3 - fit.principal_loadings[:, 0])
    second, third, fourth = fit.eigenvalues[1:4]
    assert summary.drop_ratio == pytest.approx((second - third) / (third - fourth))
    assert summary.clear_drop
    assert summary.distance == pytest.approx(5)
    assert summary.activation_correlation == pytest.approx(-1)
    assert sorted(summary.main_nodes) == [1, 2]


def test_summary_of_one_voxel():
    (single,) = build_hierarchy(find_regions(np.array([1]), None)).sets
    summary = summarise_set(single, regional_pca([[1, 3, 2, 5]]), np.zeros((1, 3)), np.ones(1))
    assert np.isnan([summary.drop_ratio, summary.distance, summary.activation_correlation]).all()
    assert summary.main_nodes == (1,)


def test_responses_are_interpolated_but_not_over_gaps_or_ends():
    times = np.delete(2.0 * np.arange(50), 21)
    found = mean_responses(times[None], times, [11, 41, 90], [0, 0, 0], ["a", "a", "b"])
    assert found.conditions == ("a", "b")
    np.testing.assert_array_equal(found.lags, np.arange(-4, 21, 2))
    in_gap = np.isin(found.lags, [0, 2])
    np.testing.assert_allclose(found.mean[0, 0], np.where(in_gap, 11, 26) + found.lags)
    np.testing.assert_allclose(found.standard_error[0, 0], np.where(in_gap, np.nan, 15))
    np.testing.assert_allclose(found.mean[1, 0], np.where(found.lags <= 8, 90 + found.lags, np.nan))


def test_distance_test():
    result = distance_test([1, 2, 3, 7, 8, 9, np.nan, 0], [1, 1, 1, 2, 2, 2, 2, 3])
    assert (result.n_one, result.n_two, result.median_one, result.median_two) == (3, 3, 2, 8)
    # The two extremes among the 20 ways to choose 3 of 6.
    assert (result.u, result.p_value) == (0, pytest.approx(2 / 20))
    assert np.isnan(distance_test([1, 2], [1, 1]).p_value)


@pytest.mark.realdata
def test_auditory_and_visual_regions_of_the_localizer_join_different_nodes(real_data):
    folder = real_data / "localizer"
    run = folder / "sub-01" / "func" / "sub-01_task-localizer"
    atlas = np.asarray(nib.load(folder / "sourcedata" / "regions_dseg.nii.gz").dataobj).squeeze()
    Y = np.asarray(nib.load(f"{run}_bold.nii.gz").dataobj)[atlas > 0]
    events = pd.read_csv(f"{run}_events.tsv", sep="\t")
    times = 2.4 * np.arange(Y.shape[1])
    drift = cosine_drift(times, 128)
    found = map_activation(
        Y, times, events.onset, events.duration, events.trial_type, nuisance=drift
    )
    together = build_hierarchy(find_regions(atlas[atlas > 0], None, active=found.active)).sets[-1]
    nodes = summarise_set(together, regional_pca(Y[together.rows], nuisance=drift)).main_nodes
    auditory, visual = nodes[:2], nodes[2:4]
    assert set(auditory).isdisjoint(visual)
