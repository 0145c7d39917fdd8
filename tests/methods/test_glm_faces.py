"""The GLM on a real event-related run."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from nilearn.image import smooth_img

from fpca_bids.methods.design import build_design
from fpca_bids.methods.glm import smoothed_glm


@pytest.mark.realdata
def test_faces_activate_the_fusiform_gyrus_and_ar_agrees_with_nilearn(real_data):
    folder = real_data / "faces/derivatives/spm/sub-01/func"
    mask = nib.load(next(folder.glob("*_mask.nii.gz")))
    voxels = np.argwhere(mask.get_fdata())
    Y = np.asarray(smooth_img(next(folder.glob("*_bold.nii.gz")), 8).dataobj)[tuple(voxels.T)]
    Y = 100 * Y / Y.mean(axis=1, keepdims=True)
    events = pd.read_csv(next(real_data.glob("faces/sub-01/func/*_events.tsv")), sep="\t")
    times = 1 + 2.0 * np.arange(Y.shape[1])
    design = build_design(times, events.onset, events.duration, events.trial_type)
    contrast = np.isin(design.names, design.conditions).astype(float)

    distances = np.linalg.norm(
        nib.affines.apply_affine(mask.affine, voxels) - [39, -70, -11], axis=1
    )
    assert smoothed_glm(Y[distances <= 10], design.matrix, times, contrast).z.max() > 5

    z = smoothed_glm(Y, design.matrix, times, contrast, "ar", neighbours=voxels).z
    peer = compute_contrast(*run_glm(Y.T, design.matrix, noise_model="ar1"), contrast).z_score()
    assert np.corrcoef(z, peer)[0, 1] > 0.9
