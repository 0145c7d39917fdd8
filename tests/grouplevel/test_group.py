"""The group level of functional PCA and the GLM through the command line, against planted truth."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study
from tests.commands import fpca_bids, image, only, table

QUICK = ("--no-report", "--nprocs", 1)
RESPONSE = {"flash": 5.0}
AREAS = [
    Area("late", (-36, -10, 30), RESPONSE, radius=20, patient_delay=2.0),
    Area("same", (30, -70, 10), RESPONSE, radius=20),
]
STUDY = TaskStudy(n_subjects=16, voxel_size=14, areas=AREAS, conditions=["flash"], motion=0)
FIT = ("--analysis", "functional", "glm", "--window", 0, 16, "--mask", "brain")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_task_study(tmp_path_factory.mktemp("study"), STUDY)


@pytest.fixture(scope="module")
def compared(study, tmp_path_factory):
    output = tmp_path_factory.mktemp("out")
    fpca_bids(study.preprocessed, output, "participant", *FIT, "--smoothing-fwhm", 0, *QUICK)
    # The group level gets a data set that holds nothing but participants.tsv.
    bare = tmp_path_factory.mktemp("bare")
    shutil.copy(study.raw / "participants.tsv", bare)
    fpca_bids(bare, output, "group", "--group-by", "group", "--nprocs", 1)
    return output


@pytest.fixture
def output(compared, tmp_path):
    """A copy of the participant results."""
    return shutil.copytree(compared, tmp_path / "out", ignore=shutil.ignore_patterns("group*"))


def test_the_corrected_map_marks_the_late_region_and_nothing_else(study, compared):
    p = image(compared / "group", "*contrast-groupFpca_stat-pfwe_statmap.nii.gz")
    np.testing.assert_array_equal(p.min(axis=-1) <= 0.05, study.labels == 1)
    assert np.all(p[~study.head.brain] == 1)
    mean = image(compared / "group", "*contrast-meanFpca_stat-pfwe_statmap.nii.gz")
    assert np.all(mean.min(axis=-1)[study.labels > 0] <= 0.05)


def test_the_curves_at_the_peak_show_the_delay(study, compared):
    curves = table(compared / "group", "*_responses.tsv").query("peak == 'groupFpca_1'")
    top = curves.loc[curves.groupby("group")["mean"].idxmax()].set_index("group")
    assert top.time["patient"] - top.time["control"] == pytest.approx(2, abs=0.5)
    assert list(top.n_subjects) == [8, 8]
    rising = curves[curves.time >= 4].groupby("group").first()
    assert rising.upper["patient"] < rising.lower["control"]
    peak = table(compared / "group", "*desc-fpca_peaks.tsv").iloc[0]
    assert study.labels.ravel(order="F")[peak.point] == 1


def test_t_maps_are_those_of_the_saved_score_maps(study, compared):
    scores = image(compared / "group", "*desc-fpcaunshrunk01_scores.nii.gz")[study.head.brain]
    t = image(compared / "group", "*contrast-groupFpca_stat-t_statmap.nii.gz")[study.head.brain]
    expected = stats.ttest_ind(scores[:, 1::2], scores[:, ::2], axis=1).statistic
    np.testing.assert_allclose(t[:, 1], expected, atol=1e-3)
    functions = table(compared / "group", "*_eigenfunctions.tsv")
    assert np.trapezoid(functions.fpca_01**2, functions.time) == pytest.approx(1, abs=0.01)
    mixing = table(compared / "group", "*_mixing.tsv")
    assert list(mixing.participant_id) == [f"sub-{index:02d}" for index in range(1, 17)]


def test_glm_tests_are_those_of_the_subjects_effect_maps(study, compared):
    paths = sorted(compared.glob("sub-*/func/*contrast-flash_stat-effect_statmap.nii.gz"))
    effects = np.array([nib.load(path).get_fdata()[study.head.brain] for path in paths])
    for name, expected in (
        ("mean", stats.ttest_1samp(effects, 0)),
        ("group", stats.ttest_ind(effects[1::2], effects[::2])),
    ):
        t = image(compared / "group", f"*contrast-{name}Xflash_stat-t_statmap.nii.gz")
        np.testing.assert_allclose(t[study.head.brain], expected.statistic, rtol=1e-4, atol=1e-4)
    p = image(compared / "group", "*contrast-meanXflash_stat-pfwe_statmap.nii.gz")
    assert np.all(p[study.labels > 0] <= 0.05)


def test_the_report_answers_and_cautions(compared):
    page = (compared / "group.html").read_text()
    assert "The test of patient − control (group) is significant" in page
    assert "chosen on these same data" in page
    assert "16 subjects with 16 runs" in page
    assert len(page) < 1_500_000


def test_negating_the_data_changes_no_p_value(study, compared, output):
    for pattern in ("*_coefficients.nii.gz", "*stat-effect_statmap.nii.gz"):
        for path in output.rglob(pattern):
            source = nib.load(path)
            nib.Nifti1Image(-np.asarray(source.dataobj), source.affine).to_filename(path)
    fpca_bids(study.raw, output, "group", "--group-by", "group", *QUICK)
    for name in ("meanFpca", "groupFpca", "meanXflash", "groupXflash"):
        for stat, sign in (("pfwe", 1), ("t", -1)):
            pattern = f"*contrast-{name}_stat-{stat}_statmap.nii.gz"
            np.testing.assert_array_equal(image(output, pattern), sign * image(compared, pattern))


def test_a_second_session_is_not_a_second_person(study, compared, output, tmp_path):
    for file in study.raw.rglob("sub-01_*"):
        for session in ("ses-1", "ses-2"):
            name = str(file.relative_to(study.raw)).replace(
                "/func/sub-01", f"/{session}/func/sub-01_{session}"
            )
            (tmp_path / "twice" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, tmp_path / "twice" / name)
    for file in study.raw.rglob("dataset_description.json"):
        shutil.copy(file, tmp_path / "twice" / file.relative_to(study.raw))
    shutil.rmtree(output / "sub-01")
    twice = tmp_path / "twice" / study.preprocessed.relative_to(study.raw)
    fpca_bids(twice, output, "participant", *FIT, "--smoothing-fwhm", 0, *QUICK)
    fpca_bids(study.raw, output, "group", "--group-by", "group", *QUICK)
    for pattern in ("*groupFpca_stat-t_statmap.nii.gz", "*meanXflash_stat-t_statmap.nii.gz"):
        np.testing.assert_allclose(image(output, pattern), image(compared, pattern), atol=1e-3)
    ours, theirs = (table(x / "group", "*fpca_metrics.tsv") for x in (output, compared))
    np.testing.assert_allclose(ours.eigenvalue, theirs.eigenvalue)


def test_other_settings_are_refused_and_absences_named(study, output):
    fpca_bids(study.preprocessed, output, "participant", *FIT, "--participant-label", "03", *QUICK)
    refused = fpca_bids(study.raw, output, "group", *QUICK, status=65)
    assert "sub-03 (--smoothing-fwhm 6" in " ".join(refused.err.split())
    shutil.rmtree(output / "sub-03")
    fpca_bids(study.raw, output, "group", "--analysis", "glm", "--covariates", "age", *QUICK)
    record = json.loads(only(output / "group", "*glm_provenance.json").read_text())
    assert record["Notes"] == ["These subjects have no glm results and are left out: sub-03."]
    tests = table(output, "*glm_maptests.tsv")
    assert (list(tests.contrast), list(tests.dof)) == (["ageXflash", "meanXflash"], [13, 13])


def test_a_small_selection_is_enumerated_and_alone_in_the_overview(study, output):
    chosen = ("--participant-label", *(f"{index:02d}" for index in range(1, 9)))
    options = ("--analysis", "glm", "--group-by", "group", "--nprocs", 1)
    fpca_bids(study.raw, output, "group", *chosen, *options)
    tests = table(output, "*glm_maptests.tsv")
    assert list(tests.n_permutations) == [128, 128]
    assert tests.exhaustive.all()
    page = (output / "group.html").read_text()
    assert "sub-08" in page
    assert "sub-09" not in page


def test_maps_are_aligned_by_affine_or_the_odd_one_is_named(study, compared, output):
    for path in (output / "sub-05").rglob("*.nii.gz"):
        nib.load(path).as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(path)
    options = ("--analysis", "functional", "--group-by", "group", *QUICK)
    fpca_bids(study.raw, output, "group", *options)
    pattern = "*groupFpca_stat-t_statmap.nii.gz"
    np.testing.assert_array_equal(image(output, pattern), image(compared, pattern))
    for path in (output / "sub-05").rglob("*.nii.gz"):
        nib.load(path).slicer[1:].to_filename(path)
    assert "subject 05" in fpca_bids(study.raw, output, "group", *options, status=65).err
    assert not list(output.rglob(pattern))
    assert only(output / "group", "*_eigenfunctions.tsv")


def test_a_small_mask_is_blamed_and_marked_as_an_outlier(study, output):
    path = only(output / "sub-07", "*desc-fpca_mask.nii.gz")
    mask = study.head.brain & (np.arange(study.labels.shape[1]) < 7)[:, None]
    study.head.save(mask.astype(np.uint8), path)
    record_path = only(output / "sub-07", "*functional_provenance.json")
    record = json.loads(record_path.read_text())
    record["Summary"]["Points"] = int(mask.sum())
    record_path.write_text(json.dumps(record))
    (output / "sub-07.html").touch()
    fpca_bids(study.raw, output, "group", "--analysis", "functional", "--nprocs", 1)
    np.testing.assert_array_equal(image(output / "group", "*_mask.nii.gz"), mask)
    page = (output / "group.html").read_text()
    assert "cover least of the usual mask: sub-07" in page
    assert "as outliers: sub-07." in page
    assert 'href="sub-07.html"' in page
    assert 'href="sub-08.html"' not in page
