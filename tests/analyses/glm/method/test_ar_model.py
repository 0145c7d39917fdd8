"""The `ar` model holds its level where the noise model is hard to estimate."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from benchmarks.filtered_noise import FILTERS
from benchmarks.validate_glm_default import bold_noise, made_up_design, null_z, table_fit
from fpca_bids.analyses.glm.method import pooling
from fpca_bids.analyses.glm.method.glm import smoothed_glm
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time.autoregression import recurse
from fpca_bids.numerics.time.design import build_design

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIMES = 2.0 * np.arange(120)
DESIGN = build_design(TIMES, np.arange(10, 240, 40), [20] * 6, ["a"] * 6).matrix
CONTRAST = np.eye(DESIGN.shape[1])[0]


@pytest.mark.parametrize(("spacing", "censored"), [(1, 0), (2, 0.2)])
@pytest.mark.parametrize("name", FILTERS)
def test_filtered_images_keep_the_level(name, spacing, censored):
    assert 0.03 < np.mean(np.abs(null_z(name, spacing, 600, 3, censored)) > 1.96) < 0.08


def test_filtered_tables_keep_the_level():
    assert 0.03 < np.mean(np.abs(null_z("Butterworth 2, padded", 2, 9, 90)) > 1.96) < 0.08


def test_a_response_is_found_after_a_filter_and_a_constant_series_has_none():
    rng, times = np.random.default_rng(0), 2.0 * np.arange(180)
    design = made_up_design(rng, times, "regular blocks")
    Y = 100 + FILTERS["Ideal, FFT"](bold_noise(rng, 300, 180, 2) + 1.5 * design[:, 0], 2)
    Y[0] = 100
    fit = table_fit(Y, design, times)
    assert fit.effect[1:].mean() == pytest.approx(1.5, rel=0.05)
    assert np.mean(fit.z > 1.96) > 0.9 and fit.dof.max() < 70
    assert fit.effect[0] == fit.variance[0] == fit.z[0] == 0


def test_a_band_too_narrow_for_the_design_is_refused():
    rng = np.random.default_rng(0)
    Y = FILTERS["Ideal, FFT"](rng.normal(size=(20, 120)), 2)
    design = np.hstack([DESIGN, rng.normal(size=(120, 50))])
    with pytest.raises(DataError, match="independent values"):
        smoothed_glm(Y, design, TIMES, np.eye(design.shape[1])[0], "ar")


def test_neighbours_with_unlike_noise_keep_the_level_far_in_the_tail():
    rng = np.random.default_rng(0)
    filters = np.column_stack([np.ones(30_000), -rng.uniform(0, 0.7, 30_000)])
    Y = recurse(rng.normal(size=(170, 30_000)), filters)[50:].T
    z = np.abs(smoothed_glm(Y, DESIGN, TIMES, CONTRAST, "ar").z)
    assert 0.035 < np.mean(z > 1.96) < 0.065
    assert np.mean(z > 3.2905) < 0.002


def test_fewer_independent_neighbours_leave_fewer_degrees_of_freedom():
    noise, voxels = (
        np.random.default_rng(0).normal(size=(8, 8, 8, 120)),
        np.argwhere(np.ones([8] * 3)),
    )
    rough, smooth = (
        np.median(
            smoothed_glm(Y.reshape(-1, 120), DESIGN, TIMES, CONTRAST, "ar", neighbours=voxels).dof
        )
        for Y in (noise, gaussian_filter(noise, [1.5, 1.5, 1.5, 0]))
    )
    alone = smoothed_glm(noise[0, 0, 0], DESIGN, TIMES, CONTRAST, "ar").dof[0]
    assert alone < smooth < rough < 120 - DESIGN.shape[1]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_shared_error_is_the_squared_correlation(correlation):
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(30, 1, 200)), rng.normal(size=(30, 10, 200))
    residuals = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
    found = pooling.shared_error(residuals.reshape(300, 200), np.arange(300).reshape(30, 10), 200)
    assert found == pytest.approx(correlation**2, abs=0.02)


def test_pooling_takes_a_ball_of_voxels_or_everything():
    voxels = np.argwhere(np.ones((7, 7, 7)))
    members = pooling.pool(np.eye(343), voxels)[0][171]
    assert np.array_equal(members, np.sum((voxels - 3) ** 2, axis=1) <= 5)
    assert np.array_equal(pooling.pool(np.eye(200), None)[0], np.ones((200, 200)))
