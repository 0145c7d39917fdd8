"""Functional PCA of region tables and of dynamic PET, through the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt

from fpca_bids.numerics.time.bases import BSplines, basis_from_dict
from tests.commands import fpca_bids, only, table

QUICK = ("--no-report", "--nprocs", 1)
DURATIONS = np.repeat([10.0, 30, 120, 600], [6, 4, 4, 8])
ENDS = np.cumsum(DURATIONS)
MIDDLES = ENDS - DURATIONS / 2
TIMES, ONSETS = np.arange(150) * 2.0, np.arange(10, 270, 30.0)
NAMES = ["=1+1", "<b>", "_a$b$", *(f"r{i}" for i in range(27))]


def write(root, datatype, stem, columns, sidecar):
    folder = root / "sub-01" / datatype
    folder.mkdir(parents=True)
    description = {"Name": "x", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    pd.DataFrame(columns).to_csv(folder / f"{stem}.tsv", sep="\t", index=False)
    (folder / f"{stem}.json").write_text(json.dumps(sidecar))
    return root


def write_bold(root, values, onsets=ONSETS):
    stem = "sub-01_task-a_seg-x_stat-mean_timeseries"
    write(root, "func", stem, dict(zip(NAMES, values, strict=False)), {"RepetitionTime": 2})
    events = pd.DataFrame({"onset": onsets, "duration": 2, "trial_type": "a"})
    events.to_csv(root / "sub-01" / "func" / "sub-01_task-a_events.tsv", sep="\t", index=False)
    return root


def bump(lags):
    return np.exp(-(((lags - 6) / 3) ** 2))


def bold(heights, spread=0.3):
    noise = np.random.default_rng(0).normal(size=(len(heights), len(TIMES)))
    return 100 + np.outer(heights, bump(TIMES[:, None] - ONSETS).sum(axis=1)) + spread * noise


def facts(folder):
    return json.loads(only(folder, "*decomposition.json").read_text())


def saved_curves(folder, desc, t):
    coefficients = table(folder, f"*desc-{desc}_coefficients.tsv").set_index("region")
    return coefficients.to_numpy() @ basis_from_dict(facts(folder)["Basis"])(t).T


def uptake(t, washout):
    return 9000 * (np.exp(-np.outer(washout, t)) - np.exp(-t / 60))


@pytest.fixture(scope="module")
def pet(tmp_path_factory):
    rng = np.random.default_rng(0)
    washout = rng.uniform(1, 3, len(NAMES)) / 1e4
    values = uptake(MIDDLES, washout) + rng.normal(size=(30, 22)) * 500 / np.sqrt(DURATIONS)
    columns = {"frame_start": ENDS - DURATIONS, "frame_end": ENDS}
    columns |= dict(zip(NAMES, values, strict=True))
    stem = "sub-01_desc-preproc_seg-gtm_tacs"
    return write(tmp_path_factory.mktemp("pet"), "pet", stem, columns, {"Units": "Bq/mL"}), washout


def test_dynamic_pet_keeps_its_kinetics(pet, tmp_path):
    source, washout = pet
    fpca_bids(source, tmp_path, "participant", "--nprocs", 1)
    curve, metrics = table(tmp_path, "*eigenfunctions.tsv"), table(tmp_path, "*fpca_metrics.tsv")
    assert (curve.time.iloc[0], curve.time.iloc[-1]) == (MIDDLES[0], MIDDLES[-1])
    assert curve.notna().all(axis=None)
    truth = uptake(curve.time.to_numpy(), washout)
    course = np.linalg.svd(truth - truth.mean(axis=0), full_matrices=False)[2][0]
    assert abs(course @ curve.fpca_00) / np.linalg.norm(curve.fpca_00) > 0.999
    scores = table(tmp_path, "*fpca_components.tsv")
    assert abs(np.corrcoef(scores.fpca_00, washout)[0, 1]) > 0.99
    assert metrics.verdict[0] == "reflects kinetics"
    assert (metrics.verdict[2:] == "is noise").all()

    assert facts(tmp_path)["SignalUnits"] == "Bq/mL"
    assert np.std(saved_curves(tmp_path, "fpca", curve.time) - truth) < 50
    frames = table(source, "*tacs.tsv")[NAMES].T
    assert_allclose(saved_curves(tmp_path, "fpcaunshrunk", MIDDLES), frames, atol=0.1)

    page = (tmp_path / "sub-01.html").read_text()
    assert "&lt;b&gt;" in page
    assert "--window" not in page
    assert "--standardize mean" in page


def test_without_kinetics_pet_is_fitted_in_plain_time_and_not_locked(pet, tmp_path):
    fpca_bids(pet[0], tmp_path, "participant", "--no-kinetics", *QUICK)
    assert not facts(tmp_path)["LogTime"]
    assert not list(tmp_path.rglob("*coefficients*"))


def test_a_period_on_dynamic_pet_warns_and_stays_bounded(pet, tmp_path):
    finished = fpca_bids(pet[0], tmp_path, "participant", "--period", 7500, *QUICK)
    assert "do not repeat" in " ".join(finished.out.split()) + " ".join(finished.err.split())
    frames = table(pet[0], "*tacs.tsv")[NAMES]
    assert facts(tmp_path)["TotalVariance"] < 7500 * frames.var(axis=1).max()


@pytest.mark.parametrize("n_series", [1, 2, 4])
@pytest.mark.parametrize(
    "options", [("--rotation", "ica"), ("--window", 0, 20, "--rotation", "varimax")]
)
def test_few_series_give_what_exists(tmp_path, n_series, options):
    source = write_bold(tmp_path / "in", bold([3, 0, 0.1, -1][:n_series]))
    report = ("--nprocs", 1) if n_series == 1 else QUICK
    fpca_bids(source, tmp_path / "out", "participant", *report, *options)
    metrics = table(tmp_path / "out", "*fpca_metrics.tsv")
    assert len(metrics) == max(1, n_series - 1)
    assert metrics.variance_ratio.sum() == pytest.approx(1)
    best = metrics.task_correlation.abs().idxmax()
    assert abs(metrics.task_correlation[best]) > 0.8
    expected = "follows the task" if "--window" in options else "cannot be judged"
    assert metrics.verdict[best] == expected


def notes(folder):
    return " ".join(json.loads(only(folder, "*functional*provenance.json").read_text())["Notes"])


def test_a_window_stops_at_its_last_scan(tmp_path):
    source = write_bold(tmp_path / "in", bold(np.linspace(0, 3, 30)))
    fpca_bids(source, tmp_path / "wide", "participant", "--window", -1, 21.9, *QUICK)
    fpca_bids(source, tmp_path / "exact", "participant", "--window", 0, 20, *QUICK)
    wide, exact = (table(tmp_path / name, "*eigenfunctions.tsv") for name in ("wide", "exact"))
    assert_allclose(wide, exact)
    # Less than a scan at either end is said in the methods, and more is a warning.
    assert "was trimmed" in only(tmp_path / "wide", "*functional*provenance.json").read_text()
    assert "trimmed" not in notes(tmp_path / "wide") + notes(tmp_path / "exact")
    late = write_bold(tmp_path / "late", bold(np.ones(3)), onsets=[276.0, 280])
    fpca_bids(late, tmp_path / "cut", "participant", "--window", 0, 26, *QUICK)
    assert "trimmed to 0 to 22 s" in notes(tmp_path / "cut")
    assert "--analysis response" not in notes(tmp_path / "exact")


def test_overlapping_windows_point_to_the_response_analysis(tmp_path):
    source = write_bold(tmp_path / "in", bold(np.ones(5)), onsets=np.arange(4, 280, 8))
    fpca_bids(source, tmp_path / "out", "participant", "--window", 0, 20, *QUICK)
    assert "--analysis response" in notes(tmp_path / "out")
    assert facts(tmp_path / "out")["EventSpacing"] == 8
    planned = fpca_bids(source, tmp_path / "dry", "participant", "--window", 0, 20, "--dry-run")
    assert "--analysis response" in " ".join((planned.out + planned.err).split())


def test_curves_for_group_tests_are_in_percent_whatever_the_noise(tmp_path):
    values = np.vstack([bold([2], 0.05), bold(np.full(29, 2), 3)])
    options = ("--window", 0, 20, "--high-pass-period", 0, *QUICK)
    fpca_bids(write_bold(tmp_path / "in", values), tmp_path / "out", "participant", *options)
    lags = np.arange(0, 21, 2)
    percent = 100 * (values / values.mean(axis=1, keepdims=True) - 1)
    averages = percent[:, ((ONSETS[:, None] + lags) / 2).astype(int)].mean(axis=1)
    curves = saved_curves(tmp_path / "out", "fpcaunshrunk", lags)
    assert np.polyfit(averages.ravel(), curves.ravel(), 1)[0] == pytest.approx(1, abs=0.06)
    assert_allclose(curves[0], averages[0], atol=0.03)
    assert facts(tmp_path / "out")["UnshrunkUnits"] == "Percent change"


def test_time_locked_runs_save_the_curves_that_the_components_add_up_to(tmp_path):
    source, out = write_bold(tmp_path / "in", bold([3, 2, 0, 1, 4, 0])), tmp_path / "out"
    fpca_bids(source, out, "participant", "--time-locked", "--rotation", "ica", *QUICK)
    curve = table(out, "*eigenfunctions.tsv").set_index("time")
    scores = table(out, "*fpca_components.tsv").set_index("region")
    rebuilt = np.load(only(out, "*arrays.npz"))["mean_curve"] + scores @ curve.T
    assert_allclose(rebuilt, saved_curves(out, "fpca", curve.index), atol=1e-4)


def test_a_long_run_keeps_a_knot_at_each_scan_and_saves_a_thinned_covariance(tmp_path):
    rng, times = np.random.default_rng(0), 2.0 * np.arange(2600)
    values = 100 + np.outer(rng.normal(size=30), np.sin(times / 8)) + rng.normal(size=(30, 2600))
    out = tmp_path / "out"
    fpca_bids(write_bold(tmp_path / "in", values), out, "participant", "--save-smoothed", *QUICK)
    assert len(facts(out)["Basis"]["breaks"]) == 2600
    assert "reduced basis" not in notes(out)
    course = table(out, "*desc-fpca_mixing.tsv").fpca_00
    assert abs(np.corrcoef(course, np.sin(times / 8))[0, 1]) > 0.99
    assert table(out, "*fpca_metrics.tsv").verdict[0] == "repeats but is unexplained"
    arrays = np.load(only(out, "*arrays.npz"))
    assert arrays["coefficient_covariance"].shape == (1250, 1250)
    variance = np.sum(BSplines(arrays["covariance_breaks"]).gram * arrays["coefficient_covariance"])
    assert variance == pytest.approx(facts(out)["TotalVariance"], rel=0.01)


def test_band_passed_input_is_named(tmp_path):
    band = butter(2, [0.01, 0.08], "band", fs=0.5, output="sos")
    values = bold(np.zeros(30))
    for name, data in ("plain", values), ("filtered", sosfiltfilt(band, values)):
        fpca_bids(
            write_bold(tmp_path / name, data), tmp_path / f"{name}-out", "participant", *QUICK
        )
    assert "already filtered" not in notes(tmp_path / "plain-out")
    assert "already filtered" in notes(tmp_path / "filtered-out")
    assert facts(tmp_path / "filtered-out")["MedianDegreesOfFreedom"] > 100


@pytest.mark.realdata
def test_one_real_region_peaks_after_its_events(real_data, tmp_path):
    fpca_bids(real_data / "motion-region", tmp_path, "participant", "--window", 0, 20, *QUICK)
    curve = table(tmp_path, "*eigenfunctions.tsv")
    assert 4 <= curve.time[curve.fpca_00.idxmax()] <= 9
    assert table(tmp_path, "*fpca_metrics.tsv").verdict[0] == "follows the task"


@pytest.mark.realdata
def test_real_time_activity_curves_differ_in_kinetics(real_data, tmp_path):
    options = ("--participant-label", "01", "--session-label", "baseline", "--standardize", "mean")
    fpca_bids(real_data / "cox2-tacs", tmp_path, "participant", *options, *QUICK)
    metrics = table(tmp_path, "*fpca_metrics.tsv")
    assert (metrics.verdict[:2] == "reflects kinetics").all()
    assert metrics.variance_ratio[:2].sum() > 0.8
