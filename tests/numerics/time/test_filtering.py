import numpy as np
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time import filtering

TIMES = np.arange(150) * 2.0


def test_cosines_are_nilearns():
    design = make_first_level_design_matrix(TIMES, high_pass=1 / 128).drop(columns="constant")
    ours = filtering.cosine_drift(TIMES + 7, 128)
    np.testing.assert_allclose(ours / np.linalg.norm(ours, axis=0), design, atol=1e-12)


def test_one_regression_removes_drift_and_confounds_at_irregular_times():
    rng = np.random.default_rng(0)
    times = np.delete(TIMES, [3, 40, 41, 90])
    confounds = rng.normal(size=(len(times), 2)).cumsum(axis=0) * [1e-4, 1e4]
    nuisance = np.column_stack([filtering.cosine_drift(times, 100), confounds])
    redundant = np.column_stack([nuisance, 3 * confounds[:, 0], np.full(len(times), 0.1)])
    values = 100 + rng.normal(size=(3000, len(times)))
    cleaned = filtering.project_out(values, filtering.nuisance_basis(redundant))
    design = np.column_stack([np.ones(len(times)), nuisance / nuisance.std(axis=0)])
    residuals = values.T - design @ np.linalg.lstsq(design, values.T)[0]
    np.testing.assert_allclose(cleaned, residuals.T + values.mean(axis=1)[:, None], atol=1e-9)


def test_a_band_pass_keeps_its_band_only():
    waves = np.sin(2 * np.pi * np.outer([0.002, 0.04, 0.2], TIMES))
    outside = np.hstack([filtering.cosine_drift(TIMES, 100), filtering.fast_cosines(TIMES, 0.08)])
    kept = filtering.project_out(waves, filtering.nuisance_basis(outside)).var(axis=1)
    np.testing.assert_allclose(kept / waves.var(axis=1), [0, 1, 0], atol=0.03)


def test_a_filter_that_leaves_nothing_is_refused():
    with pytest.raises(DataError, match="150 of the 150 degrees"):
        filtering.nuisance_basis(filtering.cosine_drift(TIMES, 1))


def test_standardising():
    values = np.array([[90, 100, 110], [5, 5, 5], [-1, -2, -3]], dtype=np.float32)
    mean, sd = filtering.moments(values)
    np.testing.assert_allclose([mean, sd], [[100, 5, -2], [10, 0, 1]])
    z_scores, percent = (filtering.rescale(values, mean, divisor) for divisor in (sd, mean / 100))
    np.testing.assert_allclose(z_scores, [[-1, 0, 1], [0, 0, 0], [1, 0, -1]], atol=1e-6)
    np.testing.assert_allclose(percent, [[-10, 0, 10], [0, 0, 0], [0, 0, 0]], atol=1e-6)
    assert filtering.moments(values, np.array([1.0, 1, 2]))[0][0] == 102.5


def test_proportional_scaling_removes_each_images_gain():
    pattern = np.array([[1.0], [2.0], [6.0]])
    np.testing.assert_allclose(filtering.scale_proportionally(pattern * [2, 50]), pattern / [3, 3])
    with pytest.raises(DataError, match="1 of 2 images"):
        filtering.scale_proportionally(pattern * [2, 0])
