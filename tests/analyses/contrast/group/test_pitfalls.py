"""Contrast PCA with a noisy person, a global change, paired sessions, or tables."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from fpca_bids.analyses.contrast.group.report import section
from fpca_bids.derivatives.records import read_record
from fpca_bids.simulate import difference_images as simulated
from fpca_bids.simulate.descriptions import write_participants
from fpca_bids.simulate.kinetic_study import KineticStudy, write_kinetic_study
from fpca_bids.simulate.pet_study import PetStudy, write_pet_study
from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, image, only, table

SHAPE, AFFINE = (14, 16, 12), np.diag([3.0, 3, 3, 1])
TEST = ("--analysis", "contrast", "--n-permutations", 39)
MAPS = (*TEST, "--input-maps", "*.nii")
SPEECH = ("--analysis", "contrast", "--conditions", "speech", "rest")


def run(*arguments, status=0):
    finished = fpca_bids(*arguments, "--no-report", "--nprocs", 1, status=status)
    return " ".join((finished.out + finished.err).split())


def save(root, maps, session=""):
    for index, values in enumerate(maps, start=1):
        path = root / f"sub-{index:02d}" / f"sub-{index:02d}{session}_statmap.nii"
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.Nifti1Image(np.float32(values), AFFINE).to_filename(path)


def rebuilt(out):
    """The subjects' images (subjects, x, y, z), from all components and their loadings."""
    loadings = table(out, "*desc-contrast_mixing.tsv").iloc[:, 1:].to_numpy()
    return np.moveaxis(image(out, "*desc-contrast_components.nii.gz") @ loadings.T, -1, 0)


def rewrite(path, change):
    source = nib.load(path)
    nib.Nifti1Image(change(source.get_fdata()), source.affine, source.header).to_filename(path)


def test_a_noisy_person_is_named_and_scaling_uncovers_the_shared_effect(tmp_path):
    rng = np.random.default_rng(0)
    noise, effect = simulated.noise(rng, 10, SHAPE, 2.0), simulated.blob(SHAPE, (0, 0, 0), 6)
    noise[3] *= 5
    save(tmp_path / "maps", noise + 1.5 * effect)
    folders = tmp_path / "maps", tmp_path / "out"

    def likeness():
        first = image(folders[1], "*desc-contrast_components.nii.gz")[..., 0]
        return np.corrcoef(first.ravel(), effect.ravel())[0, 1]

    said = run(*folders, "group", *MAPS)
    assert "much larger SD than the median: sub-04 (" in said
    assert "--scale-subjects" in said
    assert likeness() < 0.4
    assert "much larger SD" not in run(*folders, "group", *MAPS, "--scale-subjects")
    assert likeness() > 0.6
    assert table(folders[1], "*desc-contrast_metrics.tsv").significant[0]
    np.testing.assert_allclose(rebuilt(folders[1]).std(axis=(1, 2, 3)), 1, rtol=1e-3)


def test_smoothing_that_is_made_for_a_larger_brain_is_named(tmp_path):
    save(tmp_path / "maps", simulated.noise(np.random.default_rng(0), 4, SHAPE))
    said = run(tmp_path / "maps", tmp_path / "out", "group", *MAPS, "--smoothing-fwhm", 30)
    assert "blurs its structures together" in said


def test_paired_maps_give_the_components_of_the_changes_and_test_the_interaction(tmp_path):
    rng = np.random.default_rng(1)
    before = 5 * simulated.noise(rng, 11, SHAPE, 2.0)
    heights = 2 + 4 * (np.arange(10) % 2)
    effect = np.multiply.outer(heights, simulated.blob(SHAPE, (0, 0, 0), 6))
    change = simulated.noise(rng, 10, SHAPE) + effect
    save(tmp_path / "maps", before, "_ses-pre")
    save(tmp_path / "maps", before[:10] + change, "_ses-post")
    write_participants(tmp_path / "maps", np.arange(11))
    options = ("--paired", "pre", "post", "--group-by", "group", "--smoothing-fwhm", 0)
    fpca_bids(
        tmp_path / "maps", tmp_path / "out", "group", *MAPS, *options, "--n-permutations", 999
    )
    np.testing.assert_allclose(rebuilt(tmp_path / "out"), change, atol=1e-3)
    tests = table(tmp_path / "out", "*desc-contrast_tests.tsv").query("component == 'contrast_00'")
    assert len(tests) == 2
    assert tests.significant.all()
    page = (tmp_path / "out" / "group.html").read_text("utf-8")
    assert "only ses-pre, and are left out of the paired tests: sub-11" in page
    # The change stands out at the first look, and the methods paragraph says so.
    assert table(tmp_path / "out", "*desc-contrast_metrics.tsv").n_permutations[0] == 199
    assert "stopped early" in page
    # A click on a voxel gives each group's mean change, with its interval.
    explorer = section(read_record(only(tmp_path / "out", "*_provenance.json")), ()).explorer
    (curves,) = explorer.curves
    (line,), patients = curves.lines, change[1::2].reshape(5, -1, order="F")
    assert curves.x == ["control", "patient"]
    np.testing.assert_allclose(line.weights[:, 1], patients.mean(axis=0), atol=1e-4)
    half_width = stats.t.ppf(0.975, 4) * stats.sem(patients)
    np.testing.assert_allclose(np.sqrt(line.band[0][:, 1]), half_width, atol=1e-4)


@pytest.fixture
def water(tmp_path):
    return write_pet_study(tmp_path / "pet", PetStudy(n_subjects=6, voxel_size=14)).root


def test_a_consistent_global_change_is_named_and_chance_doses_are_not(water, tmp_path):
    run(water, tmp_path / "out", "participant", *SPEECH)
    assert "global mean" not in run(water, tmp_path / "out", "group", *TEST)
    for path in (tmp_path / "out").rglob("*speechmean_pet.nii.gz"):
        rest = nib.load(only(path.parent, "*restmean_pet.nii.gz")).get_fdata()
        rewrite(path, lambda x, rest=rest: x * 0.7 * rest.sum() / x.sum())
    said = run(water, tmp_path / "out", "group", *TEST)
    assert "the global mean is 30% lower in the first condition" in said
    said = run(water, tmp_path / "out", "group", *TEST, "--no-proportional-scaling")
    assert "global mean" not in said


def test_unscaled_images_in_different_units_are_named(water, tmp_path):
    for path in water.glob("sub-02/pet/*_pet.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"Units": "nCi/mL"}))
    three = ("--participant-label", "01", "02", "03")
    run(water, tmp_path / "out", "participant", *SPEECH, *three)
    said = run(water, tmp_path / "out", "group", *TEST, *three, "--no-proportional-scaling")
    assert "nCi/mL for sub-02" in said
    assert "nCi/mL" not in run(water, tmp_path / "out", "group", *TEST, *three)


def test_paired_condition_images_are_the_difference_of_the_two_sessions(water, tmp_path):
    other = write_pet_study(tmp_path / "other", PetStudy(6, voxel_size=14, seed=1)).root
    study, out = tmp_path / "both", tmp_path / "out"
    for session, root in (("a", water), ("b", other)):
        for path in root.glob("sub-0[1-4]/pet/*"):
            label, _, rest = path.name.partition("_")
            (folder := study / label / f"ses-{session}" / "pet").mkdir(parents=True, exist_ok=True)
            shutil.copy(path, folder / f"{label}_ses-{session}_{rest}")
    shutil.copy(water / "dataset_description.json", study)
    only(study, "sub-04_ses-b_task-rest*.nii.gz").unlink()
    run(study, out, "participant", *SPEECH)
    options = (*TEST, "--smoothing-fwhm", 0, "--no-proportional-scaling")
    said = run(study, out, "group", *options, "--paired", "a", "b")
    assert "only ses-a, and are left out of the paired tests: sub-04" in said
    speech_a, rest_a, speech_b, rest_b = (
        image(study, f"sub-02_ses-{session}_task-{task}*.nii.gz")
        for session in "ab"
        for task in ("speech", "rest")
    )
    inside = image(out / "group", "*_mask.nii.gz") > 0
    expected = (speech_b - rest_b) - (speech_a - rest_a)
    np.testing.assert_allclose(rebuilt(out / "group")[1][inside], expected[inside], atol=0.05)
    assert "--paired a b" in run(study, out, "group", *options)
    assert "--paired adds nothing" in run(study, out, "group", *TEST, "--paired", "rest", "speech")


def test_paired_glm_maps_are_the_difference_of_the_two_tasks(tmp_path):
    for seed, task in enumerate(("one", "two")):
        design = TaskStudy(3, voxel_size=20, n_volumes=60, task=task, seed=seed)
        study, out = write_task_study(tmp_path / "study", design).preprocessed, tmp_path / "out"
    run(study, out, "participant", "--analysis", "glm", "--noise-model", "none")
    options = ("--conditions", "moving", "--smoothing-fwhm", 0, "--paired", "one", "two")
    run(study, out, "group", *TEST, *options)
    one, two = (image(out, f"sub-03_task-{x}*moving_stat-effect*.nii.gz") for x in ("one", "two"))
    np.testing.assert_allclose(rebuilt(out / "group")[2], two - one, atol=1e-3)


def test_tables_are_refused_for_their_lack_of_space(tmp_path):
    study = write_kinetic_study(tmp_path / "tacs", KineticStudy(n_subjects=1)).root
    options = ("--analysis", "contrast", "--conditions", "blocked", "baseline")
    said = run(study, tmp_path / "out", "participant", *options, status=65)
    assert "region tables have no space" in said


def test_noise_scans_at_the_end_of_a_run_enter_no_condition(tmp_path):
    written = write_task_study(tmp_path / "study", TaskStudy(voxel_size=20, n_volumes=60))
    options = ("--analysis", "contrast", "--conditions", "moving", "baseline")
    run(written.preprocessed, tmp_path / "clean", "participant", *options)
    path = only(written.preprocessed, "*_bold.nii.gz")
    rewrite(path, lambda x: x * (np.arange(60) < 58))
    assert "Dark volumes" in run(written.preprocessed, tmp_path / "out", "participant", *options)
    clean, padded = (image(tmp_path / x, "*baselinemean*.nii.gz") for x in ("clean", "out"))
    np.testing.assert_allclose(padded, clean, rtol=0.03)
