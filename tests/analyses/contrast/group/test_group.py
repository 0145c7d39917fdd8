"""The group level of contrast PCA, on a PET study with three planted networks."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fpca_bids import permutation_pca
from fpca_bids.simulate.pet_study import PetStudy, write_pet_study
from tests.commands import fpca_bids, image, only, table

QUICK = ("--no-report", "--nprocs", "1")
CONDITIONS = ("--analysis", "contrast", "--conditions", "speech", "rest")
TEST = ("--smoothing-fwhm", 12, 12, 8, "--n-permutations", 99)
FWHM_VOXELS = np.array([12, 12, 8]) / 8


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    written = write_pet_study(tmp_path_factory.mktemp("pet"), PetStudy(frame_durations=(20, 40)))
    (first,) = (written.root / "sub-01").rglob("*speech*.nii.gz")
    for path in first.parent.glob("*speech*"):
        shutil.copy(path, path.with_name(path.name.replace("_space", "_run-2_space")))
    return written


@pytest.fixture(scope="module")
def results(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    fpca_bids(study.root, out, "participant", *CONDITIONS, "--mask", "intensity", *QUICK)
    fpca_bids(
        study.root, out, "group", *TEST, "--group-by", "group", "--nprocs", 1, "--write-graph"
    )
    return out


@pytest.fixture
def again(results, tmp_path):
    """A copy of the participant results."""
    return shutil.copytree(results, tmp_path / "out", ignore=shutil.ignore_patterns("group*"))


def group(study, out, *options, status=0):
    finished = fpca_bids(study.root, out, "group", *TEST, *QUICK, *options, status=status)
    return " ".join((finished.out + finished.err).split())


def fitted(out, desc, count):
    maps = image(out / "group", f"*desc-{desc}_components.nii.gz")[..., :count]
    return maps @ table(out, f"*desc-{desc}_mixing.tsv").iloc[:, 1 : count + 1].to_numpy().T


@pytest.fixture(scope="module")
def by_scipy(study):
    """The mask, the difference images, and those smoothed and masked."""

    def smooth(volume, weights):
        sigma = FWHM_VOXELS / np.sqrt(8 * np.log(2))
        blurred = [gaussian_filter(x, sigma, mode="constant") for x in (volume * weights, weights)]
        return blurred[0] / np.maximum(blurred[1], 1e-9)

    def bright(volume):
        volume = smooth(volume, np.ones(volume.shape))
        return volume > 0.8 * volume[volume > volume.mean() / 8].mean()

    speech, rest = (
        np.array([nib.load(path).get_fdata() @ [1 / 3, 2 / 3] for path in sorted(paths)])
        for paths in (study.root.rglob(f"*task-{task}_space*.gz") for task in ("speech", "rest"))
    )
    mask = np.all([bright(volume) for volume in (*speech, *rest)], axis=0)
    differences = np.array(
        [a / a[mask].mean() - b / b[mask].mean() for a, b in zip(speech, rest, strict=True)]
    )
    return mask, differences, np.array([smooth(volume, 1.0 * mask)[mask] for volume in differences])


def test_the_steps_are_those_of_the_paper(by_scipy, results):
    mask, differences, smoothed = by_scipy
    np.testing.assert_array_equal(image(results / "group", "*_mask.nii.gz"), mask)
    u, s, vt = np.linalg.svd(smoothed, full_matrices=False)
    metrics = table(results, "*desc-contrast_metrics.tsv")
    np.testing.assert_allclose(metrics["variance_ratio"], (s**2 / np.sum(s**2))[:10], rtol=1e-4)
    expected = (u[:, :3] * s[:3]) @ vt[:3]
    np.testing.assert_allclose(fitted(results, "contrast", 3)[mask].T, expected, atol=1e-5)
    api = permutation_pca(differences, mask, FWHM_VOXELS, n_permutations=99)
    np.testing.assert_allclose(metrics["p_value"].dropna(), api.p_values)


def test_rotation_separates_the_three_networks_and_keeps_the_fit(study, by_scipy, results):
    metrics = table(results, "*desc-contrast_metrics.tsv")
    assert metrics["significant"].tolist() == [True] * 3 + [False] * 7
    assert metrics["p_mean"][0] == pytest.approx(2 / 2**14)
    mask, _, smoothed = by_scipy
    maps = image(results, "*contrastrotated_components.nii.gz")[mask].T
    loadings = table(results, "*contrastrotated_mixing.tsv").set_index("participant_id")
    # Noise stays in any estimate of a map. The best is a regression on the true loadings.
    best = np.linalg.lstsq(study.loadings, smoothed, rcond=None)[0]
    for truth, found in ((best, maps), (study.loadings.T, loadings.T)):
        assert np.abs(np.corrcoef(truth, found)[:3, 3:]).max(axis=1).min() > 0.9
    before, after = (fitted(results, desc, 3) for desc in ("contrast", "contrastrotated"))
    np.testing.assert_allclose(after, before, atol=1e-6)
    correlations = table(results, "*_correlations.tsv")
    np.testing.assert_allclose(correlations[loadings.columns], loadings.corr(), atol=1e-6)


def test_the_groups_differ_in_the_language_network_alone(study, results):
    tests = table(results, "*contrastrotated_tests.tsv")
    (name,) = tests["component"][tests["significant"]]
    loadings = table(results, "*contrastrotated_mixing.tsv")[name]
    assert abs(np.corrcoef(loadings, study.loadings[:, 1])[0, 1]) > 0.9


def test_the_report_and_the_graph_show_every_step(results):
    page = (results / "group.html").read_text(encoding="utf-8")
    for words in (
        "3 components stand out from noise",
        "Observed shares over the null",
        "Rotated against unrotated maps",
        "Loadings by subject",
        "Rotated loading per subject, against participants.tsv",
        "after averaging the repeats",
        "Gwadry FG",
    ):
        assert words in page
    graph = "".join(path.read_text() for path in (results / "logs").glob("*.dot"))
    for step in (
        "mask_group",
        "scale_",
        "subtract_",
        "smooth_",
        "decompose_",
        "permute_",
        "rotate_",
    ):
        assert step in graph


def test_swapped_conditions_negate_the_fit_whatever_the_number_of_cores(study, results, again):
    options = ("--conditions", "rest", "speech", "--nprocs", 2, "--n-components", 2)
    group(study, again, *options)
    ours, theirs = (table(out, "*desc-contrast_shares.tsv") for out in (again, results))
    assert ours.equals(theirs)
    assert len(table(again, "*desc-contrast_metrics.tsv")) == 3
    np.testing.assert_allclose(
        fitted(again, "contrast", 3), -fitted(results, "contrast", 3), atol=1e-6
    )


def test_a_subject_lacking_a_condition_is_named_and_centring_removes_the_mean(study, again):
    for path in (again / "sub-03").rglob("*task-rest*"):
        path.unlink()
    assert "lack the condition 'rest' and are left out: sub-03." in group(study, again, "--center")
    mixing = table(again, "*desc-contrast_mixing.tsv").set_index("participant_id")
    assert len(mixing) == 13
    assert "sub-03" not in mixing.index
    np.testing.assert_allclose(mixing.mean(), 0, atol=1e-6)
    assert table(again, "*desc-contrast_metrics.tsv")["p_mean"].isna().all()


def test_faults_are_explained(study, again):
    assert "at least 19" in group(study, again, "--n-permutations", 10, status=2)
    assert "only sub-01, sub-02" in group(
        study, again, *CONDITIONS, "--participant-label", "01", "02", status=65
    )
    assert "'speech' and 'rest'" in group(study, again, "--conditions", "a", "rest", status=66)
    assert "participant level" in group(study, again, "--mask", "brain", status=2)
    fpca_bids(study.root, again, "participant", *CONDITIONS, *QUICK, "--participant-label", "05")
    assert "sub-05 (--mask auto instead of intensity)" in group(study, again, status=65)


def test_the_papers_configuration_runs_with_a_warning(study, again):
    configuration = Path(__file__).parents[4] / "workflows" / "contrast.toml"
    finished = fpca_bids(
        study.root, again, "group", "--config", configuration, "--n-permutations", 19, *QUICK
    )
    assert "--null voxel is the paper's test" in " ".join((finished.out + finished.err).split())
    settings = json.loads(only(again, "*desc-contrast_metrics.json").read_text())["Settings"]
    assert settings["smoothing_fwhm"] == [20, 20, 12]


@pytest.mark.realdata
def test_left_hand_movement_peaks_in_right_motor_cortex(real_data, tmp_path):
    options = ("--analysis", "contrast", "--conditions", "motor", "rest", *QUICK)
    fpca_bids(real_data / "pet-motor", tmp_path, "participant", *options)
    fpca_bids(real_data / "pet-motor", tmp_path, "group", *options, "--n-permutations", 19)
    leading = table(tmp_path, "*desc-contrast_metrics.tsv")[:2]
    shared = leading.loc[leading["p_mean"].idxmin()]
    assert shared["n_positive"] == 6
    assert shared["peak_value"] > 0
    assert np.linalg.norm(shared[["peak_x", "peak_y", "peak_z"]] - [38, -28, 48]) < 15
