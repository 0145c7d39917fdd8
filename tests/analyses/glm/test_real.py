"""The GLM on real runs, through the command line."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.glm.first_level import FirstLevelModel

from tests.commands import fpca_bids, image, only, table

pytestmark = pytest.mark.realdata

QUICK = ("participant", "--analysis", "glm", "--no-report", "--nprocs", 1)
Z_MAP = "*_stat-z_statmap.nii.gz"


@pytest.mark.filterwarnings("ignore:.*mask:RuntimeWarning")
def test_faces_activate_the_fusiform_gyrus_and_ar_agrees_with_nilearn(real_data, tmp_path):
    source, out = real_data / "faces/derivatives/spm", tmp_path / "out"
    options = ("--mask", "brain", "--smoothing-fwhm", 8, "--contrast", "faces=(F1+F2+N1+N2) / 4")
    command = (source, out, *QUICK, *options, "--work-dir", tmp_path / "work")
    fpca_bids(*command, "--noise-model", "gcv-spline")
    mask = nib.load(only(out, "*desc-glm_mask.nii.gz"))
    inside = mask.get_fdata() > 0
    places = nib.affines.apply_affine(mask.affine, np.argwhere(inside))
    near = np.linalg.norm(places - [39, -70, -11], axis=1) <= 10
    assert image(out, Z_MAP)[inside][near].max() > 5

    fpca_bids(*command)
    model = FirstLevelModel(mask_img=mask, smoothing_fwhm=8)
    model.fit(only(source, "*_bold.nii.gz"), design_matrices=table(out, "*_design.tsv"))
    peer = model.compute_contrast("F1 + F2 + N1 + N2").get_fdata()
    assert np.corrcoef(image(out, Z_MAP)[inside], peer[inside])[0, 1] > 0.9


def test_six_runs_of_objects_show_more_together_than_any_alone(real_data, tmp_path):
    fpca_bids(real_data / "haxby", tmp_path, *QUICK, "--contrast", "houses=house - face")
    alone = [table(tmp_path, f"*run-0{run}*_metrics.tsv").max_z[0] for run in range(1, 7)]
    combined = table(tmp_path, "sub-01_task-objects_desc-glm_metrics.tsv").iloc[0]
    assert combined.n_runs == 6
    assert combined.max_z > max(*alone, 5)


def test_the_localizer_tells_hearing_from_seeing(real_data, tmp_path):
    heard = ("calculaudio", "clicDaudio", "clicGaudio", "phraseaudio")
    expression = " + ".join(f"{name} - {name.replace('audio', 'video')}" for name in heard)
    options = ("--noise-model", "ar", "--contrast", f"heard={expression}")
    fpca_bids(real_data / "localizer", tmp_path, *QUICK, *options)
    assert table(tmp_path, "*_metrics.tsv").max_z[0] > 8


def test_brushing_an_awake_person_drives_the_somatosensory_cortex(real_data, tmp_path):
    fpca_bids(real_data / "pain-regions", tmp_path, *QUICK, "--participant-label", "01")
    peaks = table(tmp_path, "*_peaks.tsv").set_index("region")
    assert peaks.z_score["S1Contra"] > 5


def test_one_long_filtered_series_responds_to_every_kind_of_motion(real_data, tmp_path):
    finished = fpca_bids(real_data / "motion-region", tmp_path, *QUICK)
    assert "fitted within that band" in " ".join((finished.out + finished.err).split())
    assert (table(tmp_path, "*_metrics.tsv").max_z > 3).tolist() == [True] * 6
