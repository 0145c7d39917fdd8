"""Error rates of the noise models, and the bias simulation of Carew (2002)."""

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from benchmarks.harness import print_table, real_data
from fpca_bids.analyses.glm.method.bias import is_too_liberal, noise_filters, variance_bias
from fpca_bids.analyses.glm.method.glm import NOISE_MODELS, smoothed_glm
from fpca_bids.analyses.glm.method.problem import checked_problem
from fpca_bids.numerics.time.autoregression import recurse
from fpca_bids.numerics.time.design import build_design

GRID = (30, 30, 24)
N_SCANS = 128
AMPLITUDE = 0.5
CRITICAL_Z = 1.959964
FWHM_PER_SIGMA = 2.3548
# Moving-average and autoregressive polynomials.
NOISES = {
    "White": ([1], [1]),
    "AR(1) 0.2": ([1], [1, -0.2]),
    "AR(1) 0.4": ([1], [1, -0.4]),
    "AR(1) 0.6": ([1], [1, -0.6]),
    "AR(1) 0.8": ([1], [1, -0.8]),
    "AR(2) 0.4, 0.3": ([1], [1, -0.4, -0.3]),
    "ARMA 0.8, -0.5": ([1, -0.5], [1, -0.8]),
    "ARMA 0.5, 0.4": ([1, 0.4], [1, -0.5]),
}
PUBLISHED = {"gcv-spline": (0.0200, 0.0037), "hrf": (0.0701, 0.1608), "none": (0.4019, 0.5399)}


def block_design(times: np.ndarray, seconds: float, drift: str) -> np.ndarray:
    onsets = np.arange(seconds, times[-1], 2 * seconds)
    labels = ["task"] * len(onsets)
    return build_design(times, onsets, np.full(len(onsets), seconds), labels, drift=drift).matrix


def stationary_noise(rng: np.random.Generator, name: str, fwhm: float) -> np.ndarray:
    """(voxels, scans) with unit variance, smoothed in space by `fwhm` voxels."""
    white = rng.normal(size=(*GRID, 2 * N_SCANS))
    noise = lfilter(*NOISES[name], white)[..., N_SCANS:]
    noise = gaussian_filter(noise, fwhm / FWHM_PER_SIGMA, mode="wrap", axes=(0, 1, 2))
    return noise.reshape(-1, N_SCANS) / noise.std()


def z_maps(Y: np.ndarray, design: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    contrast, voxels = np.eye(design.shape[1])[0], np.argwhere(np.ones(GRID))
    ours = [smoothed_glm(Y, design, times, contrast, n, neighbours=voxels).z for n in NOISE_MODELS]
    return [*ours, compute_contrast(*run_glm(Y.T, design, noise_model="ar1"), contrast).z_score()]


def error_rates(name: str, seed: int, censored: float = 0, fwhm: float = 0) -> list[str]:
    rng = np.random.default_rng(seed)
    kept = np.sort(rng.permutation(N_SCANS)[round(censored * N_SCANS) :])
    times = 2.0 * kept
    design = block_design(times, 20, "cosine")
    noise = stationary_noise(rng, name, fwhm)[:, kept]
    null, active = (
        z_maps(noise, design, times),
        z_maps(noise + AMPLITUDE * design[:, 0], design, times),
    )
    cells = [
        f"{np.mean(np.abs(without) > CRITICAL_Z):.1%} / {np.mean(signal > CRITICAL_Z):.2f}"
        for without, signal in zip(null, active, strict=True)
    ]
    bias = variance_bias(noise, design, times, np.eye(design.shape[1])[0])
    label = (
        name + f", {censored:.0%} censored" * bool(censored) + f", FWHM {fwhm} voxels" * bool(fwhm)
    )
    return [label, *cells, f"{np.median(bias):.2f}", "yes" if is_too_liberal(bias) else "no"]


def print_error_rates() -> None:
    rows = [error_rates(name, seed) for seed, name in enumerate(NOISES)]
    rows.append(error_rates("AR(1) 0.6", len(rows), censored=0.2))
    rows.append(error_rates("AR(1) 0.4", len(rows), fwhm=2))
    models = [f"`{noise}`" for noise in NOISE_MODELS]
    print_table(["Noise", *models, "nilearn AR(1)", "Spline's median bias", "Advises `ar`"], rows)


def print_unpooled_rate() -> None:
    times = 2.0 * np.arange(N_SCANS)
    design = block_design(times, 20, "cosine")
    noise = stationary_noise(np.random.default_rng(0), "AR(1) 0.4", 0)[:2000]
    z = [smoothed_glm(y, design, times, np.eye(design.shape[1])[0], "ar").z for y in noise]
    print(f"\n`ar` on one series at a time, AR(1) 0.4: {np.mean(np.abs(z) > CRITICAL_Z):.1%}\n")


def faces_filters() -> np.ndarray:
    """AR(8) models of the residuals in every brain voxel of the unsmoothed face data."""
    root = real_data("faces")
    folder = root / "derivatives/spm/sub-01/func"
    mask = np.asarray(nib.load(next(folder.glob("*_mask.nii.gz"))).dataobj) > 0
    Y = np.asarray(nib.load(next(folder.glob("*_bold.nii.gz"))).dataobj, np.float32)[mask]
    events = pd.read_csv(next(root.glob("sub-01/func/*_events.tsv")), sep="\t")
    times = 1 + 2.0 * np.arange(Y.shape[1])
    design = build_design(
        times, events.onset, events.duration, events.trial_type, drift="polynomial"
    )
    return noise_filters(checked_problem(Y[np.ptp(Y, axis=1) > 0], design.matrix, times))


def print_paper_simulation() -> None:
    """Eq. 27 with the paper's design: 128 scans, four on-off cycles, cubic drift."""
    filters = faces_filters()
    times = 2.0 * np.arange(N_SCANS)
    design = block_design(times, 32, "polynomial")
    noise = recurse(np.random.default_rng(0).normal(size=(N_SCANS, len(filters))), filters)
    Y = 0.15 * design[:, 0] + noise.T
    rows = []
    for model, published in PUBLISHED.items():
        bias = variance_bias(Y, design, times, np.eye(5)[0], model, filters=filters)
        figures = bias.mean(), published[0], np.median(bias), published[1]
        rows.append([f"`{model}`", *(f"{figure:.3f}" for figure in figures)])
    print(f"{len(filters)} voxels\n")
    print_table(["Smoother", "Mean bias", "Published", "Median bias", "Published"], rows)


if __name__ == "__main__":
    print_error_rates()
    print_unpooled_rate()
    print_paper_simulation()
