"""Deconvolution beside nilearn's AR(1) model with derivatives, and the memory that a run takes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, in_turns, print_ratios
from benchmarks.processes import FPCA_BIDS, peak_megabytes
from fpca_bids import estimate_responses
from fpca_bids.derivatives.files import json_text, write_atomically

GRID = (50, 40, 25)
TIMES = 2.0 * np.arange(300)


def simulated_run() -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Return series (50,000, 300), their events of four conditions, and nilearn's design."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.uniform(2, 8, 112))
    names = rng.permutation(np.resize(list("abcd"), len(onsets)))
    events = pd.DataFrame({"onset": onsets, "duration": 1.0, "trial_type": names})
    design = make_first_level_design_matrix(
        TIMES, events, "spm + derivative + dispersion", high_pass=1 / 128
    )
    # The autocorrelation differs between series, which costs both methods more classes.
    noise = [
        lfilter([1], [1, -coefficient], rng.normal(size=(np.prod(GRID) // 50, len(TIMES))))
        for coefficient in np.linspace(0, 0.6, 50)
    ]
    Y = np.concatenate(noise)
    Y[::10] += 5 * design["a"].to_numpy()
    return Y, events, design.to_numpy()


def measure() -> Iterator[Ratio]:
    """Time the two fits in turns on one thread, and run the command for its peak memory."""
    Y, events, design = simulated_run()
    scans_by_series = np.ascontiguousarray(Y.T)
    with threadpool_limits(1):
        ours, peer = in_turns(
            lambda: estimate_responses(Y, TIMES, events).latency,
            lambda: run_glm(scans_by_series, design, noise_model="ar1"),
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


if __name__ == "__main__":
    print_ratios(measure())
