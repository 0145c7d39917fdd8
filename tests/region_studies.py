"""Small studies of region tables with known content."""

import nibabel as nib
import numpy as np
import pandas as pd

from fpca_bids.inputs.discovery import Selection, find_runs
from tests.inputs.studies import RAW, place, write

REGIONS = ("Left-Putamen", "Right-Putamen", "Thalamus", "Cerebellum")
LENGTHS = np.repeat([10.0, 30.0, 120.0, 300.0], 4)
STARTS = LENGTHS.cumsum() - LENGTHS
FRAMES = {"FrameTimesStart": STARTS.tolist(), "FrameDuration": LENGTHS.tolist()}
BOLD_TABLE = "sub-1_task-a_seg-four_stat-mean_timeseries.tsv"
PET_TABLE = "sub-1_desc-preproc_seg-four_tacs.tsv"


def derivative(root, maker="Manual"):
    made = {"DatasetType": "derivative", "GeneratedBy": [{"Name": maker}]}
    write(root / "dataset_description.json", RAW | made)
    return root


def bold_series(n_volumes=40, names=REGIONS, seed=0):
    """A frame of series around different baselines."""
    noise = np.random.default_rng(seed).normal(0, 5, (n_volumes, len(names)))
    return pd.DataFrame((noise + 500 + 100 * np.arange(len(names))).round(4), columns=list(names))


def pet_curves(names=REGIONS, seed=0):
    """A frame of time-activity curves that wash out at different rates."""
    minutes = (STARTS + LENGTHS / 2)[:, None] / 60
    rates = np.linspace(0.02, 0.12, len(names))
    curves = 1000 * (1 - np.exp(-minutes)) * np.exp(-rates * minutes)
    curves += np.random.default_rng(seed).normal(0, 3, curves.shape)
    return pd.DataFrame(curves.round(4), columns=list(names))


def with_frames(curves, unit=1):
    frames = pd.DataFrame({"frame_start": STARTS / unit, "frame_end": (STARTS + LENGTHS) / unit})
    return pd.concat([frames, curves], axis=1)


def add_table(root, frame, name=BOLD_TABLE, sidecar=None, **to_csv):
    """Write a table, and a sidecar that by default gives BOLD two seconds a volume."""
    is_pet = "task-" not in name or name.endswith("tacs.tsv")
    text = frame.to_csv(**{"sep": "\t", "index": False, "na_rep": "n/a", **to_csv})
    path = write(place(root, name, "pet" if is_pet else "func"), text)
    if sidecar is not None or not is_pet:
        write(path.with_suffix(".json"), {"RepetitionTime": 2.0} if sidecar is None else sidecar)
    return path


def save_image(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(values.astype(np.float32), np.diag([3.0, 3, 3, 1]))
    image.header["pixdim"][4] = 2
    image.to_filename(path)
    return path


def image_and_atlas(folder, frame, names=REGIONS):
    """An image (4, 3, 2, time) whose slabs average to the frame's columns, and an atlas."""
    spread = np.random.default_rng(5).normal(0, 2, (len(names), 3, 2, len(frame)))
    values = frame.to_numpy().T[:, None, None] + spread - spread.mean(axis=(1, 2), keepdims=True)
    labels = np.broadcast_to(np.arange(1, len(names) + 1)[:, None, None], values.shape[:3])
    rows = "".join(f"{key}\t{name}\n" for key, name in enumerate(names, start=1))
    write(folder / "atlas-four_dseg.tsv", f"index\tname\n{rows}")
    return values, save_image(folder / "atlas-four_dseg.nii.gz", labels)


def the_run(root, **selection):
    """The one run of a study, or the fault that sets it aside."""
    study = find_runs(root, Selection(**selection))
    if study.failures:
        raise study.failures[0].fault
    (run,) = study.runs
    return run
