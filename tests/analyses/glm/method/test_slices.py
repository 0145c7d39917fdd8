import numpy as np
import pytest
from scipy.signal import lfilter

from fpca_bids.analyses.glm.method.ar_model import fit_autoregressive
from fpca_bids.analyses.glm.method.bias import variance_bias
from fpca_bids.analyses.glm.method.glm import smoothed_glm
from fpca_bids.analyses.glm.method.layout import Patch, Slab
from fpca_bids.analyses.glm.method.slices import fit_slabs, slab_bias
from fpca_bids.numerics.time.design import build_design

TIMES = np.arange(120) * 2.0
ONSETS = np.arange(6, 220, 17.0)
CONTRAST = np.eye(1, 5)
Y = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(300, 120)))


def slabs(offsets):
    events = ONSETS, np.full(len(ONSETS), 3.0), ["a"] * len(ONSETS)
    return [
        Slab(np.arange(k, len(Y), len(offsets)), build_design(TIMES + dt, *events).matrix, CONTRAST)
        for k, dt in enumerate(offsets)
    ]


def test_ar_pools_across_slabs_but_not_across_patches():
    parts, halves = slabs([0, 0, 0]), np.split(np.arange(len(Y)), 2)
    positions = np.random.default_rng(1).normal(size=(len(Y), 3))
    (fit,) = fit_autoregressive(Y, parts, TIMES, [Patch(rows, positions[rows]) for rows in halves])
    for rows in halves:
        whole = smoothed_glm(
            Y[rows], parts[0].design, TIMES, CONTRAST[0], "ar", neighbours=positions[rows]
        )
        np.testing.assert_allclose(fit.effect[rows], whole.effect, atol=1e-9)


@pytest.mark.parametrize("noise", ["gcv-spline", "hrf", "none"])
def test_the_middle_design_gives_every_slab_nearly_its_own_bias(noise):
    parts = slabs([0, 1, 2])
    (fit,) = fit_slabs(Y, parts, TIMES, noise)
    lam, bias = slab_bias(Y, parts, TIMES, noise, None)
    assert np.array_equal(lam, fit.lam)
    for slab in parts:
        exact = variance_bias(Y[slab.rows], slab.design, TIMES, CONTRAST, noise)
        assert np.median(np.abs(bias[:, slab.rows] - exact)) < 0.01
