"""Tiny data sets for the GLM's tests, in which every series has a known response."""

import numpy as np
from scipy.signal import lfilter

from fpca_bids.derivatives.files import table_text
from fpca_bids.numerics.time.design import task_regressors
from tests.commands import fpca_bids
from tests.formats.image_files import SHAPE, save_nifti
from tests.inputs.studies import DERIVED, data_set, place, write

TIMES = np.arange(100) * 2.0
ONSETS = np.arange(8, 180, 19.0)
BASELINE = 1000.0


def events_of(*conditions, duration=5.0):
    kinds = [conditions[index % len(conditions)] for index in range(len(ONSETS))]
    return {"onset": ONSETS, "duration": np.full(len(ONSETS), duration), "trial_type": kinds}


def series(events, effects, shape=SHAPE, noise=2.0, rho=0.0, seed=0, delay=0.0):
    """(*shape, times). An effect is a number, or an array that broadcasts to (*shape, 1)."""
    white = np.random.default_rng(seed).normal(0, noise, (*shape, len(TIMES)))
    values = BASELINE + lfilter([1], [1, -rho], white)
    names, regressors = task_regressors(TIMES + delay, *events.values())
    for name, regressor in zip(names, regressors.T, strict=True):
        values = values + effects.get(name, 0.0) * regressor
    return values


def add_events(root, stem, events):
    data_set(root, description=DERIVED)
    if events is not None:
        rows = zip(*events.values(), strict=True)
        lines = ["\t".join(events), *("\t".join(map(str, row)) for row in rows)]
        write(place(root, f"{stem}_events.tsv"), "\n".join(lines) + "\n")


def add_run(root, events, values, run=None, confounds=None, **image):
    """Write a preprocessed volume run of sub-01, with a mask that covers everything."""
    stem = "sub-01_task-t" + (f"_run-{run}" if run else "")
    add_events(root, stem, events)
    save_nifti(place(root, f"{stem}_space-T1w_desc-preproc_bold.nii"), values, **image)
    mask = place(root, f"{stem}_space-T1w_desc-brain_mask.nii")
    save_nifti(mask, np.ones(values.shape[:3]), **image)
    if confounds:
        write(place(root, f"{stem}_desc-confounds_timeseries.tsv"), table_text(confounds))
    return root


def run_glm(root, output, *options, status=0, report=False):
    """Without smoothing or scaling, so that effects are the planted numbers."""
    plain = ("--analysis", "glm", "--smoothing-fwhm", 0, "--standardize", "none", "--nprocs", 1)
    quiet = () if report else ("--no-report",)
    return fpca_bids(root, output, "participant", *plain, *quiet, *options, status=status)
