"""Functional PCA through the command line, against planted truth and real data."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor

import fpca_bids as api
from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study
from tests.commands import fpca_bids, image, only, table

QUICK = ("--no-report", "--nprocs", 1)
UNCLEANED = ("--smoothing-fwhm", 0, "--high-pass-period", 0, "--standardize", "none")
AREA = Area("A", (30, -60, 10), {"static": 4.0, "moving": 4.0}, radius=22)
BLOCKS = TaskStudy(areas=[AREA], event_duration=14, event_gap=(17, 17), voxel_size=10)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_task_study(tmp_path_factory.mktemp("blocks"), BLOCKS)


def analyse(study, output, *options):
    fpca_bids(study.preprocessed, output, "participant", "--mask", "brain", *QUICK, *options)
    return output


@pytest.fixture(scope="module")
def uncleaned(study, tmp_path_factory):
    options = (*UNCLEANED, "--n-components", 4, "--save-smoothed")
    return analyse(study, tmp_path_factory.mktemp("out"), *options)


def task_regressor(events, times):
    condition = np.array([events["onset"], events["duration"], np.ones(len(events["onset"]))])
    return compute_regressor(condition, "spm", np.asarray(times))[0][:, 0]


def test_the_command_gives_the_numbers_of_the_array_api(study, uncleaned):
    mask = image(uncleaned, "*desc-fpca_mask.nii.gz") > 0
    assert np.array_equal(mask, study.head.brain)
    data = image(study.preprocessed, "*bold.nii.gz")[mask].astype(float)
    times = np.arange(120) * 2.0
    curves = api.smooth_curves(data - data.mean(axis=1, keepdims=True), times)
    fit = api.functional_pca(curves, 4)

    mixing = table(uncleaned, "*desc-fpca_mixing.tsv")
    assert list(mixing) == ["time", "fpca_00", "fpca_01", "fpca_02", "fpca_03"]
    np.testing.assert_array_equal(mixing.pop("time"), times)
    np.testing.assert_allclose(mixing.T, fit.eigenfunctions(times), atol=1e-6)
    metrics = table(uncleaned, "*desc-fpca_metrics.tsv")
    np.testing.assert_allclose(metrics.eigenvalue, fit.eigenvalues, rtol=1e-6)
    scores = image(uncleaned, "*fpca_components.nii.gz")
    np.testing.assert_allclose(scores[mask], fit.scores, atol=1e-5 * np.abs(fit.scores).max())
    assert not scores[~mask].any()
    np.testing.assert_allclose(image(uncleaned, "*lambda*.nii.gz")[mask], curves.lam, rtol=1e-6)
    smoothed = image(uncleaned, "*desc-smoothed_bold.nii.gz")
    np.testing.assert_allclose(smoothed[mask], curves(times), atol=1e-4)


def test_ordinary_pca_is_that_of_the_double_centred_data(study, uncleaned):
    data = image(study.preprocessed, "*bold.nii.gz")[study.head.brain].astype(float)
    data -= data.mean(axis=1, keepdims=True)
    _, strengths, courses = np.linalg.svd(data - data.mean(axis=0), full_matrices=False)
    shares = table(uncleaned, "*desc-pca_metrics.tsv").variance_ratio
    np.testing.assert_allclose(shares, (strengths**2 / np.sum(strengths**2))[:4], rtol=1e-6)
    assert abs(table(uncleaned, "*desc-pca_mixing.tsv").pca_00 @ courses[0]) == pytest.approx(1)


def test_the_planted_response_is_found_and_labelled(study, uncleaned):
    mixing, metrics = (table(uncleaned, f"*desc-fpca_{name}.tsv") for name in ("mixing", "metrics"))
    r = np.corrcoef(mixing.fpca_00, task_regressor(study.events["sub-01_task-visual"], mixing.time))
    assert r[0, 1] > 0.98
    assert metrics.verdict.tolist() == [
        "follows the task",
        "follows motion",
        "is noise",
        "is noise",
    ]
    assert metrics.task_correlation[0] == pytest.approx(r[0, 1], abs=0.005)
    assert metrics.peak_frequency[0] == pytest.approx(1 / 31, abs=1 / 240)
    scores = image(uncleaned, "*fpca_components.nii.gz")[..., 0]
    assert scores[study.labels == 1].min() > scores[study.labels == 0].max()


def test_a_motion_artefact_is_labelled_and_can_be_regressed_out(tmp_path):
    study = write_task_study(tmp_path / "in", TaskStudy(areas=[], motion=4, voxel_size=10))
    before = analyse(study, tmp_path / "before", "--high-pass-period", 30)
    motion = table(study.preprocessed, "*confounds*.tsv")
    course = table(before, "*desc-fpca_mixing.tsv").fpca_00
    expected = motion.corrwith(course).abs().max()
    assert expected > 0.2
    reported = table(before, "*desc-fpca_metrics.tsv").motion_correlation[0]
    assert abs(reported) == pytest.approx(expected, abs=1e-6)
    after = analyse(study, tmp_path / "after", "--high-pass-period", 30, "--confounds", "motion")
    assert table(after, "*desc-pca_metrics.tsv").motion_correlation.abs().max() < 1e-4


@pytest.mark.parametrize("basis", ["bspline", "fourier"])
def test_folding_gives_a_periodic_eigenfunction_of_unit_norm(study, tmp_path, basis):
    analyse(study, tmp_path, "--period", 31, "--basis", basis)
    curve = table(tmp_path, "*eigenfunctions.tsv")
    assert (curve.time.iloc[0], curve.time.iloc[-1]) == (0, 31)
    assert curve.fpca_00.iloc[0] == pytest.approx(curve.fpca_00.iloc[-1], abs=1e-8)
    assert np.trapezoid(curve.fpca_00**2, curve.time) == pytest.approx(1, abs=1e-3)
    endless = {"onset": 8.5 + 31 * np.arange(4), "duration": np.full(4, 14)}
    cycle = task_regressor(endless, np.linspace(0, 93, 601))[400:]
    assert np.corrcoef(curve.fpca_00, cycle)[0, 1] > 0.99
    sidecar = json.loads(only(tmp_path, "*fpca_components.json").read_text())
    assert sidecar["Settings"]["high_pass_period"] == 62


def test_windows_leave_other_volumes_undefined(study, tmp_path):
    analyse(study, tmp_path, "--window", 0, 20, "--conditions", "moving")
    events = pd.DataFrame(study.events["sub-01_task-visual"]).query("trial_type == 'moving'")
    mixing = table(tmp_path, "*desc-fpca_mixing.tsv")
    lags = mixing.time.to_numpy()[:, None] - events.onset.to_numpy()
    assert np.array_equal(mixing.fpca_00.notna(), ((lags >= 0) & (lags <= 20)).any(axis=1))


def test_dropped_volumes_do_not_move_the_others(study, tmp_path):
    analyse(study, tmp_path, "--dummy-scans", 5, "--fd-threshold", 0.2)
    mixing = table(tmp_path, "*desc-fpca_mixing.tsv")
    np.testing.assert_array_equal(mixing.time, np.arange(120) * 2.0)
    assert np.array_equal(mixing.fpca_00.isna(), np.arange(120) < 5)
    assert 5 < table(tmp_path, "*desc-pca_mixing.tsv").pca_00.isna().sum() < 60
    assert table(tmp_path, "*fpca_metrics.tsv").task_correlation[0] > 0.95


def test_a_long_censored_stretch_is_undefined_and_leads_no_component(tmp_path):
    study = write_task_study(tmp_path / "in", BLOCKS)
    confounds = table(study.preprocessed, "*confounds*.tsv")
    confounds["framewise_displacement"] = 2.0 * confounds.index.isin(range(50, 64))
    confounds.to_csv(only(study.preprocessed, "*confounds*.tsv"), sep="\t", index=False)
    fpca_bids(study.preprocessed, tmp_path / "out", "participant", "--fd-threshold", 1)
    curve = table(tmp_path / "out", "*eigenfunctions.tsv")
    assert np.array_equal(curve.fpca_00.isna(), (curve.time > 98) & (curve.time < 128))
    assert "98 to 128 s" in (tmp_path / "out" / "sub-01.html").read_text()
    metrics = table(tmp_path / "out", "*fpca_metrics.tsv")
    assert metrics.task_correlation[0] > 0.95
    assert metrics.peak_frequency[0] == pytest.approx(1 / 31, abs=1 / 240)


@pytest.mark.parametrize("rotation", ["varimax", "orthoblique", "ica"])
def test_rotation_keeps_the_fitted_curves(study, uncleaned, tmp_path, rotation):
    analyse(study, tmp_path, *UNCLEANED, "--n-components", 4, "--rotation", rotation)

    def parts(folder):
        scores = image(folder, "*fpca_components.nii.gz")[study.head.brain]
        return scores, table(folder, "*desc-fpca_mixing.tsv").to_numpy()[:, 1:]

    (scores, courses), (rotated_scores, rotated_courses) = parts(uncleaned), parts(tmp_path)
    np.testing.assert_allclose(rotated_scores @ rotated_courses.T, scores @ courses.T, atol=1e-3)
    assert np.abs(np.abs(rotated_courses) - np.abs(courses)).max() > 0.01


def test_slice_timing_recovers_a_delayed_signal_better(tmp_path):
    rng = np.random.default_rng(1)
    delays = np.array([0, 1.5, 0.3, 1.8, 0.6, 2.1, 0.9, 2.4, 1.2, 2.7])
    times = np.arange(100) * 3.0
    signal = np.sin(2 * np.pi * (times + delays[:, None]) / 14)
    data = 1000 + 10 * rng.normal(size=(8, 8, 10, 1)) * signal + rng.normal(size=(8, 8, 10, 100))
    func = tmp_path / "in" / "sub-01" / "func"
    func.mkdir(parents=True)
    nib.Nifti1Image(data, np.eye(4)).to_filename(func / "sub-01_task-a_bold.nii")
    sidecar = {"RepetitionTime": 3, "SliceTiming": delays.tolist()}
    (func / "sub-01_task-a_bold.json").write_text(json.dumps(sidecar))

    def result(flag):
        fpca_bids(tmp_path / "in", tmp_path / flag, "participant", *QUICK, *UNCLEANED, flag)
        curve = table(tmp_path / flag, "*eigenfunctions.tsv")
        r = np.corrcoef(curve.fpca_00, np.sin(2 * np.pi * curve.time / 14))[0, 1]
        return abs(r), table(tmp_path / flag, "*fpca_metrics.tsv").variance_ratio[0]

    timed, untimed = result("--slice-timing"), result("--no-slice-timing")
    assert timed[0] > 0.99 > 0.9 > untimed[0]
    assert timed[1] > untimed[1] + 0.1


def test_the_papers_configuration_runs(study, tmp_path):
    config = Path(__file__).parents[3] / "workflows" / "functional.toml"
    fpca_bids(study.preprocessed, tmp_path, "participant", "--config", config, *QUICK)
    assert 0 < image(tmp_path, "*mask.nii.gz").sum() < study.head.brain.sum()
    assert table(tmp_path, "*fpca_metrics.tsv").task_correlation[0] > 0.95


def test_every_file_has_a_sidecar_that_leads_to_its_sources(uncleaned):
    links = json.loads((uncleaned / "dataset_description.json").read_text())["DatasetLinks"]
    files = [path for path in uncleaned.glob("sub-01/func/*") if path.suffix != ".json"]
    assert len(files) >= 12
    for path in files:
        sidecar = json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())
        assert sidecar["Settings"]["n_components"] == 4
        assert sidecar["FormatVersion"] == 2
        assert "desc-preproc_bold" in sidecar["Sources"][0]
        for _, name, relative in (source.split(":") for source in sidecar["Sources"]):
            assert Path(links[name].removeprefix("file://"), relative).is_file()


def haxby_correlations(root, output, *options):
    fpca_bids(root, output, "participant", "--no-report", *options)
    medians = {}
    for desc in ("fpca", "pca"):
        r = []
        for events in sorted(root.rglob("*_events.tsv")):
            mixing = table(output, events.name.replace("events", f"desc-{desc}_mixing"))
            regressor = task_regressor(pd.read_csv(events, sep="\t"), mixing.time)
            r.append(abs(np.corrcoef(mixing[f"{desc}_00"], regressor)[0, 1]))
        assert len(r) == 6
        medians[desc] = np.median(r)
    return medians


@pytest.mark.realdata
def test_haxby_first_eigenfunction_follows_the_task(real_data, tmp_path):
    options = ("--smoothing-fwhm", 0, "--standardize", "none", "--high-pass-period", 72)
    whole = haxby_correlations(real_data / "haxby", tmp_path / "whole", *options)
    assert whole["fpca"] >= 0.75
    assert whole["fpca"] > whole["pca"]
    for metrics in (tmp_path / "whole").rglob("*desc-fpca_metrics.tsv"):
        assert pd.read_csv(metrics, sep="\t").verdict[0] == "follows the task"
    folded = haxby_correlations(real_data / "haxby", tmp_path / "fold", *options, "--period", 35.7)
    assert folded["fpca"] >= 0.9


@pytest.mark.realdata
def test_faces_response_peaks_after_the_event(real_data, tmp_path):
    source = real_data / "faces" / "derivatives" / "spm"
    fpca_bids(source, tmp_path, "participant", "--window", 0, 20, *QUICK)
    curve = table(tmp_path, "*eigenfunctions.tsv")
    assert 3 <= curve.time[curve.fpca_00.idxmax()] <= 7
    assert table(tmp_path, "*fpca_metrics.tsv").task_correlation.abs().idxmax() == 0


@pytest.mark.realdata
@pytest.mark.parametrize("folder", ["faces", "faces/derivatives/spm"])
def test_faces_runs_with_defaults(real_data, tmp_path, folder):
    finished = fpca_bids(real_data / folder, tmp_path, "participant", "--nprocs", 1)
    assert ("derivatives/spm" in finished.out) == (folder == "faces")
    assert table(tmp_path, "*fpca_metrics.tsv").task_correlation.abs().max() > 0.4
    assert (tmp_path / "sub-01.html").stat().st_size < 2_000_000


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("folder", "rotation", "least"),
    [("faces/derivatives/spm", "ica", 0.65), ("feedback", "none", 0.5)],
)
def test_a_real_task_component_is_called_real(real_data, tmp_path, folder, rotation, least):
    fpca_bids(real_data / folder, tmp_path, "participant", "--rotation", rotation, *QUICK)
    metrics = table(tmp_path, "*fpca_metrics.tsv")
    best = metrics.loc[metrics.task_correlation.abs().idxmax()]
    assert abs(best.task_correlation) >= least
    assert best.verdict == "follows the task"
