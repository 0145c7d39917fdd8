import numpy as np

from fpca_bids.simulate.rest_study import RestStudy, write_rest_study
from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, table
from tests.surface_studies import QUICK, likeness, read_surface, said


def test_the_planted_difference_comes_back_beside_a_task_study(tmp_path):
    root, out = tmp_path / "study", tmp_path / "out"
    write_task_study(root, TaskStudy(n_subjects=6, n_volumes=20, voxel_size=16))
    study = write_rest_study(root, RestStudy(n_subjects=6, n_volumes=60, repetition_time=5))
    flags = ("--analysis", "manifold", "--smoothing-fwhm", 0, *QUICK)
    seed = ("--seed-region", study.seed_file)
    assert "passes over" in said(fpca_bids(study.preprocessed, out, "participant", *seed, *flags))
    fit = ("--n-components", 1, "--manifold-lambda", 100, "--group-by", "group")
    fpca_bids(study.preprocessed, out, "group", *fit, *flags)

    cortex, group = study.cortex, out / "group"
    planted = study.mean + study.scores.mean(axis=0) @ study.components
    slope = np.polyfit(planted[cortex], read_surface(group, "*stat-mean*")[cortex], 1)[0]
    assert abs(slope - 1) < 0.1
    component = read_surface(group, "*manifold_components")
    assert likeness(component[cortex], study.components[0, cortex]) > 0.7
    assert likeness(table(group, "*manifold_mixing.tsv")["manifold_00"], study.scores[:, 0]) > 0.8
    assert table(group, "*_tests.tsv")["effect"][0] < 0
