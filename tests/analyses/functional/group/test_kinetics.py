"""The group level on dynamic PET: a blocking study whose scans differ in frames and in length."""

import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from fpca_bids.simulate.kinetic_study import BRAIN_REGIONS, KineticStudy, write_kinetic_study
from tests.analyses.functional.group.region_studies import by_region, marked, run
from tests.commands import fpca_bids, image, table

STUDY = KineticStudy(n_subjects=10, tissues=BRAIN_REGIONS[::2], occupancy=(0.4, 0.9))
BINDING = {tissue.name for tissue in STUDY.tissues if tissue.binding}
PAIRED = ("--paired", "baseline", "blocked")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    root = tmp_path_factory.mktemp("blocking")
    study = write_kinetic_study(root / "study", STUDY).root
    run(study, root / "out", "participant", "--standardize", "mean")
    return study, root / "out"


@pytest.fixture
def study(fitted):
    return fitted[0]


@pytest.fixture
def out(fitted, tmp_path):
    return shutil.copytree(fitted[1], tmp_path / "out")


def test_the_blockade_shows_where_the_tracer_binds_and_is_stronger_in_patients(study, out):
    fpca_bids(study, out, "group", *PAIRED, "--group-by", "group", "--nprocs", 1)
    assert marked(out, "paired") <= BINDING
    assert len(marked(out, "paired")) >= len(BINDING) - 1
    assert "Left-Putamen" in marked(out, "pairedXgroup")
    assert marked(out, "pairedXgroup") <= BINDING
    curves = table(out / "group", "*_responses.tsv").query("peak == 'pairedFpca_1'")
    late = curves[curves.time == curves.time.max()].set_index("group")["mean"]
    assert late["blocked"] < late["baseline"]
    page = (out / "group.html").read_text("utf-8")
    assert "Time-activity curves for" in page
    assert "--window" not in page
    assert "--period" not in page


def test_the_blockade_shows_in_images_too(study, tmp_path):
    root, out = shutil.copytree(study, tmp_path / "study"), tmp_path / "out"
    rng, some = np.random.default_rng(0), ("--participant-label", *(f"0{i}" for i in range(1, 8)))
    for path in list(root.rglob("*_tacs.tsv")):
        # Each region becomes a slice of 4 by 4 voxels.
        curves = pd.read_csv(path, sep="\t").iloc[:, 2:].to_numpy().T
        values = np.float32(curves * rng.normal(1, 0.02, (4, 4, *curves.shape)))
        stem = str(path).replace("desc-preproc_seg-gtm_tacs.tsv", "space-MNI305_desc-preproc_pet")
        nib.Nifti1Image(values, np.diag([8.0, 8, 8, 1])).to_filename(f"{stem}.nii")
        path.with_suffix(".json").rename(f"{stem}.json")
        path.unlink()
    nib.Nifti1Image(np.ones_like(values[..., 0]), np.diag([8.0, 8, 8, 1])).to_filename(
        tmp_path / "mask.nii"
    )
    options = ("--standardize", "mean", "--smoothing-fwhm", 0, "--mask", tmp_path / "mask.nii")
    run(root, out, "participant", *some, *options)
    run(root, out, "group", *some, *PAIRED)
    found = image(out / "group", "*pairedFpca_stat-pfwe_statmap.nii.gz").min(axis=-1) <= 0.05
    shares = dict(zip((x.name for x in STUDY.tissues), found.mean(axis=(0, 1)), strict=True))
    assert shares["Left-Putamen"] > 0.5
    assert not any(share for name, share in shares.items() if name not in BINDING)


def test_sessions_are_not_averaged_in_silence_and_only_the_shared_time_is_used(study, out):
    said = run(study, out, "group")
    assert "--paired baseline blocked" in said
    times = table(out / "group", "*_eigenfunctions.tsv").time
    assert (times.min(), times.max()) == (10, 5100)
    assert table(out / "group", "*_metrics.tsv").variance_ratio[:3].sum() > 0.95
    assert list(by_region(out, "contrast-meanFpca_stat-t_statmap")) == [
        f"fpca_0{index}" for index in range(3)
    ]


@pytest.mark.parametrize(
    "scale",
    [("--standardize", "mean"), ("--reference-region", "left-cerebellum-cortex+Left-Thalamus")],
)
def test_scores_do_not_depend_on_the_frames_or_on_the_length_of_the_scan(tmp_path, scale):
    protocols = [STUDY.protocols[0], (*STUDY.protocols[1], *[600.0] * 4)]
    for index, durations in enumerate(protocols):
        # The same seed gives the same person, scanned for 90 and for 130 minutes.
        design = replace(STUDY, n_subjects=1, protocols=[durations], noise=0)
        root = write_kinetic_study(tmp_path / f"one{index}", design).root
        for path in root.glob("sub-01/ses-baseline/pet/*"):
            name = path.relative_to(root).as_posix().replace("sub-01", f"sub-0{index + 1}")
            (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, tmp_path / "study" / name)
    shutil.copy(root / "dataset_description.json", tmp_path / "study")
    run(tmp_path / "study", tmp_path / "out", "participant", *scale)
    assert "Only the time from 10 to 5250 s" in run(tmp_path / "study", tmp_path / "out", "group")
    for name in ("fpca00", "fpcaunshrunk00", "fpcaunshrunk01"):
        scores = by_region(tmp_path / "out", f"desc-{name}_scores")
        assert np.abs(scores["sub-01"] - scores["sub-02"]).max() < 0.03 * np.ptp(scores["sub-01"])


def test_the_advice_suits_pet(study, tmp_path):
    two = ("--participant-label", "01", "02", "--session-label", "baseline")
    run(study, tmp_path, "participant", *two)
    assert "also reflect the injected dose" in run(study, tmp_path, "group", *two)
    run(study, tmp_path, "participant", *two, "--no-time-locked")
    fpca_bids(study, tmp_path, "group", *two, "--nprocs", 1)
    page = (tmp_path / "group.html").read_text("utf-8")
    assert "--kinetics --time-locked" in page
    assert "--window" not in page
