"""Series with planted responses, convolved on a fine grid and so without the code under test."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

STEP = 0.02
LAGS = np.arange(0, 24, STEP)


def shape(peak=5.0, t=LAGS):
    """A response of height 1 that peaks at `peak` seconds."""
    return (t / peak) ** 6 * np.exp(6 - 6 * t / peak)


def jittered(rng, end, names=("a",), gaps=(3, 9), duration=0.0):
    onsets = np.cumsum(rng.uniform(*gaps, 400)).round(1)
    onsets = onsets[onsets < end - 10]
    kinds = rng.permutation(np.resize(names, len(onsets)))
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": kinds})


def convolved(events, times, **curves):
    """The sum of the responses `curves` (LAGS,) to the conditions that they are named after."""
    grid, total = np.arange(0, times.max() + 100, STEP), 0
    for name, curve in curves.items():
        drive = np.zeros(len(grid))
        for event in events[events.trial_type == name].itertuples():
            first, count = round(event.onset / STEP), max(1, round(event.duration / STEP))
            weight = STEP if event.duration else 1
            drive[first : first + count] += weight * getattr(event, "modulation", 1)
        total = total + fftconvolve(drive, curve)[: len(grid)]
    return np.interp(times, grid, total)


def noise(rng, n_series, n_scans, coefficient=0.3):
    return lfilter([1], [1, -coefficient], rng.normal(size=(n_series, n_scans + 50)))[:, 50:]


def _start_run(root, name, events, **sidecar):
    folder = root.joinpath(*(p for p in name.split("_") if p[:3] in ("sub", "ses")), "func")
    folder.mkdir(parents=True, exist_ok=True)
    events.to_csv(folder / f"{name}_events.tsv", sep="\t", index=False)
    return folder / name, json.dumps({"RepetitionTime": 2.0, **sidecar})


def save_volume(root, name, percent, events, **sidecar):
    """Save (x, y, z, scans) in percent of a baseline of 1000, with a mask of the whole grid."""
    stem, text = _start_run(root, name, events, **sidecar)
    affine = np.diag([4, 4, 4, 1.0])
    values = (1000 + 10 * percent).astype(np.float32)
    nib.Nifti1Image(values, affine).to_filename(f"{stem}_bold.nii")
    nib.Nifti1Image(np.ones(values.shape[:3], np.uint8), affine).to_filename(root / "mask.nii")
    stem.with_name(f"{name}_bold.json").write_text(text)


def save_table(root, name, regions, events):
    """Save a region table as XCP-D names it, from series in percent by region name."""
    stem, text = _start_run(root, name, events)
    description = {"Name": "tables", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    stem = f"{stem}_seg-test_stat-mean_timeseries"
    (1000 + 10 * pd.DataFrame(regions)).to_csv(f"{stem}.tsv", sep="\t", index=False)
    Path(f"{stem}.json").write_text(text)
