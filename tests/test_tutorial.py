"""The tutorial's commands run as they are written, and find what it says that they find."""

import nibabel as nib
import numpy as np

from fpca_bids.simulate.task_study import VISUAL_SYSTEM
from scripts.tutorial import follow_tutorial
from tests.commands import only, table


def test_the_tutorial_finds_the_late_frontal_response(tmp_path):
    results = follow_tutorial(tmp_path)
    assert table(results / "sub-01", "*fpca_metrics.tsv").verdict[0] == "follows the task"
    atlas = np.asarray(nib.load(only(tmp_path, "areas_dseg.nii.gz")).dataobj)
    p = nib.load(only(results, "*contrast-groupXmoving_stat-pfwe*.nii.gz")).get_fdata().min(axis=3)
    marked = {
        area.name for label, area in enumerate(VISUAL_SYSTEM, 1) if p[atlas == label].min() <= 0.05
    }
    assert marked == {"L_FEF", "R_FEF"}
