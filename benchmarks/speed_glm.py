"""The GLM beside nilearn, as arrays and as a command, and its cost against a run's length."""

import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy.linalg import solve_triangular, toeplitz
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks.filtered_noise import FILTERS, kept_scans
from benchmarks.harness import Ratio, best_time, in_turns, print_ratios, real_data
from benchmarks.processes import FPCA_BIDS, run
from benchmarks.speed_response import allocated_megabytes
from fpca_bids.analyses.glm.method.bias import variance_bias
from fpca_bids.analyses.glm.method.glm import smoothed_glm
from fpca_bids.analyses.glm.method.prewhitening import prewhitened_fit
from fpca_bids.analyses.glm.method.problem import checked_problem
from fpca_bids.numerics.time import long_smoother
from fpca_bids.numerics.time.design import build_design

GRID = (50, 40, 25)
N_SCANS = 200
SHORT, LONG = 300, 3_000
Run = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def simulated_run(
    n_series: int, n_scans: int, censored: float = 0, drift: str = "cosine", filtered: bool = False
) -> Run:
    """Return AR(1) series, a block design, the times and a contrast, for `smoothed_glm`.

    Cosine drift gives the design 11 columns at 300 scans and 95 at 3,000; cubic drift always 5.
    """
    rng = np.random.default_rng(0)
    scans = kept_scans(rng, n_scans, censored)
    times, onsets = 2.0 * scans, np.arange(20.0, 2 * scans[-1], 40)
    events = onsets, np.full(len(onsets), 20), ["task"] * len(onsets)
    design = build_design(times, *events, drift=drift).matrix
    Y = lfilter([1], [1, -0.3], rng.normal(size=(n_series, n_scans)))
    Y = FILTERS["Cosine regression"](Y, 2) if filtered else Y
    return Y.take(scans, axis=1) if censored else Y, design, times, np.eye(design.shape[1])[0]


def against_nilearn() -> Iterator[Ratio]:
    """Time each model beside nilearn's AR(1), on 50,000 voxels by 200 scans."""
    voxels = np.argwhere(np.ones(GRID))
    Y, design, times, contrast = simulated_run(len(voxels), N_SCANS)
    scans_by_voxels = np.ascontiguousarray(Y.T)

    def peer_fit() -> tuple:
        return run_glm(scans_by_voxels, design, noise_model="ar1")

    fit_alone = best_time(peer_fit, 2)
    peer = best_time(lambda: compute_contrast(*peer_fit(), contrast).z_score(), 2)
    fit = partial(smoothed_glm, Y, design, times, contrast)
    yield Ratio("GLM: spline fit and contrast / nilearn AR(1)", best_time(fit), peer, 0.5)
    bias = partial(variance_bias, Y, design, times, contrast, lam=fit().lam)
    yield Ratio("GLM: bias map / nilearn AR(1) fit", best_time(bias, 2), fit_alone, 1)
    prewhitened = best_time(partial(fit, "ar", neighbours=voxels), 2)
    yield Ratio("GLM: pooled AR(8) fit and contrast / nilearn AR(1)", prewhitened, peer)


def ar_fit(*arguments: np.ndarray) -> np.ndarray:
    """Fit the default model, which first looks for a filter."""
    return smoothed_glm(*arguments, "ar").z


def spline_fit(*arguments: np.ndarray) -> np.ndarray:
    """Fit the spline model, and return t, its degrees of freedom, λ and 1 − bias."""
    fit = smoothed_glm(*arguments)
    return np.vstack([fit.t, fit.dof, fit.lam, 1 - variance_bias(*arguments, lam=fit.lam)])


def growth(
    models: dict[str, Callable[..., object]], n_series: int, censored: float, **kind: object
) -> Iterator[Ratio]:
    """Compare the time and the memory of a long run with those of a short one."""
    runs = [simulated_run(n_series, n_scans, censored, **kind) for n_scans in (LONG, SHORT)]
    for name, model in models.items():
        long, short = (partial(model, *arguments) for arguments in runs)
        case = f"GLM, {name}, {n_series:,} series{f', {censored:.0%} censored' if censored else ''}"
        sizes = f"{LONG:,} / {SHORT} scans"
        times = in_turns(long, short, repeats=2 if n_series < 1000 else 1)
        yield Ratio(f"{case}: time, {sizes}", *times, 30 if censored else 15)
        memory = map(allocated_megabytes, (long, short))
        yield Ratio(f"{case}: memory, {sizes}", *memory, 30 if censored else 11, "MB")


def against_dense(censored: float) -> Iterator[Ratio]:
    """Compare a long run's results with those of matrices of scans by scans."""
    arguments = Y, design, times, contrast = simulated_run(8, LONG // 2, censored)
    case = f"{len(times):,} scans{', censored' if censored else ''}"
    Y[:4] = np.random.default_rng(1).normal(size=Y[:4].shape)  # For the heaviest smoothing.
    ours = spline_fit(*arguments)
    with patch.object(long_smoother, "is_long", return_value=False):
        dense = spline_fit(*arguments)
    error = np.max(np.abs(ours - dense) / np.maximum(np.abs(dense), 1))
    yield Ratio(f"GLM, spline, {case}: difference from dense t, dof, λ, bias", error, 1e-7, 1, "")

    scans = np.rint(times / 2).astype(int)
    root = np.linalg.cholesky(toeplitz(0.3 ** np.arange(scans[-1] + 1.0))[np.ix_(scans, scans)])
    whitened = (solve_triangular(root, columns, lower=True) for columns in (Y.T, design))
    dense = smoothed_glm(next(whitened).T, next(whitened), times, contrast, "none").t
    filters = np.tile(np.r_[1, -0.3, np.zeros(7)], (len(Y), 1))
    effects, variances = prewhitened_fit(checked_problem(Y, design, times, [contrast]), filters)
    error = np.abs(effects / np.sqrt(variances) - dense).max()
    yield Ratio(f"GLM, AR whitening, {case}: difference from dense t", error, 1e-7, 1, "")


def real_run() -> Ratio:
    """Compare the CPU time of the default command on `faces` with that of a nilearn script."""
    source = real_data("faces/derivatives/spm")
    (bold,), (mask,) = (source.rglob(f"*_{kind}.nii.gz") for kind in ("bold", "mask"))
    (events,) = real_data("faces").glob("sub-*/func/*_events.tsv")
    peer = sys.executable, "-W", "ignore", Path(__file__).with_name("nilearn_glm.py")
    options = "--analysis", "glm", "--mask", "brain", "--nprocs", 1
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    with TemporaryDirectory() as folder, patch.dict(os.environ, one_thread):
        times = in_turns(
            partial(run, (*FPCA_BIDS, source, Path(folder, "ours"), "participant", *options)),
            partial(run, (*peer, bold, mask, events, folder)),
            repeats=1,
            clock=lambda: os.times().children_user + os.times().children_system,
        )
    return Ratio("GLM: the default on a real run, with report / the same in nilearn", *times, 0.5)


def measure() -> Iterator[Ratio]:
    """Yield all rows, measured on one thread."""
    models = {"ar": ar_fit, "spline with λ and bias": spline_fit}
    with threadpool_limits(1):
        yield from against_nilearn()
        for n_series in (100, 20_000):
            for censored in (0, 0.05):
                yield from growth(models, n_series, censored, drift="polynomial")
            # The default drift makes the design grow with the run, too.
            yield from growth({f"{k}, cosine drift": v for k, v in models.items()}, n_series, 0)
        for censored in (0, 0.05):
            filtered = {"ar on band-passed input": ar_fit}
            yield from growth(filtered, 100, censored, drift="polynomial", filtered=True)
            yield from against_dense(censored)
    yield real_run()


if __name__ == "__main__":
    print_ratios(measure())
