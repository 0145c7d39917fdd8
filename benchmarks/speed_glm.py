"""The GLM beside nilearn's AR(1) model, on 50,000 voxels by 200 scans."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, best_time, print_ratios
from fpca_bids.analyses.glm.method.bias import variance_bias
from fpca_bids.analyses.glm.method.glm import smoothed_glm
from fpca_bids.numerics.time.design import build_design

GRID = (50, 40, 25)
N_SCANS = 200


def measure() -> Iterator[Ratio]:
    times = 2.0 * np.arange(N_SCANS)
    onsets = np.arange(20.0, times[-1], 40)
    design = build_design(times, onsets, np.full(len(onsets), 20), ["task"] * len(onsets)).matrix
    contrast = np.eye(design.shape[1])[0]
    voxels = np.argwhere(np.ones(GRID))
    white = np.random.default_rng(0).normal(size=(len(voxels), N_SCANS))
    Y = lfilter([1], [1, -0.3], white)
    scans_by_voxels = np.ascontiguousarray(Y.T)

    def peer_fit() -> tuple:
        return run_glm(scans_by_voxels, design, noise_model="ar1")

    with threadpool_limits(1):
        fit_alone = best_time(peer_fit)
        peer = best_time(lambda: compute_contrast(*peer_fit(), contrast).z_score())
        fit = partial(smoothed_glm, Y, design, times, contrast)
        yield Ratio("GLM: spline fit and contrast / nilearn AR(1)", best_time(fit), peer, 0.5)
        bias = partial(variance_bias, Y, design, times, contrast, lam=fit().lam)
        yield Ratio("GLM: bias map / nilearn AR(1) fit", best_time(bias), fit_alone, 1)
        prewhitened = best_time(partial(fit, "ar", neighbours=voxels))
        yield Ratio("GLM: pooled AR(8) fit and contrast / nilearn AR(1)", prewhitened, peer)


if __name__ == "__main__":
    print_ratios(measure())
