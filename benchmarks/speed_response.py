"""Deconvolution beside nilearn's AR(1) model, its growth with the scans, and a run's memory."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm
from scipy import linalg
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks.filtered_noise import kept_scans
from benchmarks.harness import Ratio, in_turns, print_ratios
from benchmarks.processes import FPCA_BIDS, peak_megabytes
from fpca_bids import estimate_responses
from fpca_bids.analyses.response.method import deconvolution
from fpca_bids.analyses.response.method.whitening import Whitener
from fpca_bids.derivatives.files import json_text, write_atomically
from fpca_bids.numerics.time.design import task_regressors

GRID = (50, 40, 25)
SHORT, LONG = 300, 3000


def simulated_run(
    n_series: int, n_scans: int, censored: float = 0.0
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Return series (series, scans), their times, and events of four conditions."""
    rng, times = np.random.default_rng(0), 2.0 * np.arange(n_scans)
    onsets = np.cumsum(rng.uniform(2, 8, round(0.374 * n_scans)))
    names = rng.permutation(np.resize(list("abcd"), len(onsets)))
    kept = kept_scans(rng, n_scans, censored)
    Y = np.empty((n_series, len(kept)))
    # The autocorrelation differs between series, which costs both methods more classes.
    for part, coefficient in zip(np.split(Y, 50), np.linspace(0, 0.6, 50), strict=True):
        part[:] = lfilter([1], [1, -coefficient], rng.normal(size=(len(part), n_scans)))[:, kept]
    Y[::10] += 5 * task_regressors(times[kept], onsets, np.ones(len(onsets)), names)[1][:, 0]
    return Y, times[kept], pd.DataFrame({"onset": onsets, "duration": 1.0, "trial_type": names})


def whole_fit(Y: np.ndarray, times: np.ndarray, events: pd.DataFrame) -> np.ndarray:
    """Estimate the curves and z, and measure the curves."""
    return estimate_responses(Y, times, events).latency


def against_nilearn() -> Iterator[Ratio]:
    """Time the two fits in turns, and run the command for its peak memory."""
    Y, times, events = simulated_run(int(np.prod(GRID)), SHORT)
    model = "spm + derivative + dispersion"
    design = make_first_level_design_matrix(times, events, model, high_pass=1 / 128).to_numpy()
    scans_by_series = np.ascontiguousarray(Y.T)
    ours, peer = in_turns(
        partial(whole_fit, Y, times, events),
        partial(run_glm, scans_by_series, design, noise_model="ar1"),
    )
    yield Ratio("Responses: curves, measures and z / nilearn AR(1) with derivatives", ours, peer, 1)
    with TemporaryDirectory() as name:
        root, stem = Path(name), "sub-01/func/sub-01_task-events"
        write_atomically(root / f"{stem}_bold.json", json_text({"RepetitionTime": 2.0}))
        events.to_csv(root / f"{stem}_events.tsv", sep="\t", index=False)
        values, affine = (100 + Y).astype(np.float32).reshape(*GRID, -1), np.diag([3, 3, 3, 1.0])
        nib.Nifti1Image(values, affine).to_filename(root / f"{stem}_bold.nii")
        nib.Nifti1Image(np.ones(GRID, np.uint8), affine).to_filename(root / "mask.nii")
        options = ("--analysis", "response", "--mask", root / "mask.nii", "--nprocs", "1")
        peak = peak_megabytes((*FPCA_BIDS, root, root / "out", "participant", *options))
    work = "Responses: memory of that run, against 3 × its data + 400 MB"
    yield Ratio(work, peak, 3 * values.nbytes / 1e6 + 400, 1, "MB")


def allocated_megabytes(work: Callable[[], object]) -> float:
    """Return the most memory that `work` holds at once, beside its input."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(n_series: int, censored: float) -> Iterator[Ratio]:
    """Compare the time and the memory of a long run with those of a short one."""
    fits = [partial(whole_fit, *simulated_run(n_series, n, censored)) for n in (LONG, SHORT)]
    case = f"Responses of {n_series:,} series{f', {censored:.0%} censored' if censored else ''}"
    sizes = f"{LONG:,} / {SHORT} scans"
    memory = map(allocated_megabytes, fits)
    yield Ratio(f"{case}: memory, {sizes}", *memory, 30 if censored else 11, "MB")
    times = in_turns(*fits, repeats=3 if n_series < 1000 else 1)
    yield Ratio(f"{case}: time, {sizes}", *times, 30 if censored else 15)


class DenseWhitener:
    """The same noise model as `Whitener`, with a matrix of slots by slots and a plain QR."""

    def __init__(self, taps: np.ndarray, slots: np.ndarray, nuisance: np.ndarray) -> None:
        every = np.arange(slots[-1] + 1)
        complete = Whitener(taps, every, np.empty((len(every), 0)))
        matrix = complete(np.eye(len(every)))
        self._matrix, self.covariance = matrix[:, slots], complete.covariance
        columns = np.column_stack([self._matrix @ nuisance, np.delete(matrix, slots, axis=1)])
        self._nuisance = linalg.qr(columns, mode="economic")[0]
        self.unevenness = complete.unevenness
        self.expected_squares = complete.expected_squares - self.covariance(self._nuisance).trace()

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        white = self._matrix @ columns
        return white - self._nuisance @ (self._nuisance.T @ white)


def against_dense() -> Ratio:
    """Compare z in a long censored run with what dense algebra gives."""
    Y, times, events = simulated_run(100, LONG, 0.05)
    run = Y[-11:], times, events
    ours = estimate_responses(*run).z
    with patch.object(deconvolution, "Whitener", DenseWhitener):
        difference = np.abs(ours - estimate_responses(*run).z).max()
    work = f"Responses at {LONG:,} scans, 5% censored: largest difference from the dense z"
    return Ratio(work, difference, 1e-7, 1, "")


def measure() -> Iterator[Ratio]:
    """Yield all rows, measured on one thread."""
    with threadpool_limits(1):
        yield from against_nilearn()
        for n_series in (100, 20_000):
            for censored in (0, 0.05):
                yield from growth(n_series, censored)
        yield against_dense()


if __name__ == "__main__":
    print_ratios(measure())
