"""Group tests of curves find differences in response, and not in noise or in the events' timing."""

import shutil

import numpy as np
import pytest
from scipy import stats

from benchmarks.validate_group_study import noisy_group_rates
from fpca_bids.analyses.functional.group.report import section
from fpca_bids.derivatives.records import read_record
from fpca_bids.numerics.time.design import task_regressors
from tests.analyses.functional.group.region_studies import (
    TIMES,
    by_region,
    marked,
    response,
    run,
    write_regions,
)
from tests.commands import fpca_bids, only, table

N = 12
PATIENT = np.arange(N) % 2
WINDOW = ("--window", 0, 16)


def events(rng, gaps):
    return [rng.uniform(gap - 2, gap + 2, 11).cumsum() for gap in gaps]


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """Patients have three times the noise, and respond like controls in V1 but late in MT."""
    rng, root = np.random.default_rng(0), tmp_path_factory.mktemp("noisy")
    onsets = events(rng, [24] * N)
    series = rng.normal(size=(N, 3, len(TIMES))) * (0.3 + 0.6 * PATIENT)[:, None, None]
    for own, times, late in zip(series, onsets, PATIENT, strict=True):
        own[:2] += 3 * np.array([response(times), response(times, 2.0 * late)])
    study = write_regions(root / "study", series, onsets)
    run(study, root / "out", "participant", *WINDOW, "--n-components", 3)
    said = run(study, root / "out", "group", "--group-by", "group", "--n-components", 3)
    return study, root / "out", said, onsets


def test_only_the_region_that_responds_differently_is_marked(noisy):
    _, out, said, _ = noisy
    assert marked(out, "group") == {"$MT$"}
    assert "differs between the compared groups" not in said
    assert "difference in noise" not in said
    # The z-scored curves, which release 0.1.0 tested, do differ in V1.
    scores = by_region(out, "desc-fpca00_scores").loc["<b>V1"]
    assert stats.ttest_ind(scores[::2], scores[1::2]).pvalue < 0.001


def test_the_tested_curves_are_in_percent_signal_change(noisy):
    _, out, _, onsets = noisy
    curves = table(out / "group", "*_responses.tsv").query("peak == 'groupFpca_1'")
    heights = curves.groupby("group")["mean"].agg(np.ptp)
    np.testing.assert_allclose(heights, 3 * np.ptp(response(onsets[0])), rtol=0.2)
    scores = by_region(out, "desc-fpcaunshrunk01_scores").to_numpy()
    t = by_region(out, "contrast-groupFpca_stat-t_statmap").fpca_01
    expected = stats.ttest_ind(scores[:, 1::2], scores[:, ::2], axis=1)
    np.testing.assert_allclose(t, expected.statistic, rtol=1e-3)
    tests = table(out / "group", "*desc-fpca_tests.tsv").set_index("component")
    means = scores.mean(axis=0)
    assert tests.effect["fpca_01"] == pytest.approx(means[1::2].mean() - means[::2].mean(), 1e-3)


def test_the_report_keeps_region_names_as_text(noisy, tmp_path):
    out = shutil.copytree(noisy[1], tmp_path / "out")
    fpca_bids(noisy[0], out, "group", "--reports-only", "--nprocs", 1)
    page = (out / "group.html").read_text("utf-8")
    assert "&lt;b&gt;V1" in page
    assert "<b>V1" not in page
    assert "How the curves vary" in page


def test_a_click_shows_each_groups_planted_curve_with_its_band(noisy):
    out = noisy[1]
    explorer = section(read_record(only(out / "group", "*_provenance.json")), ()).explorer
    curves, names = explorer.curves[explorer.layers[0].curves], explorer.maps.domain.names
    control, patient = (line.weights @ line.basis for line in curves.lines)
    lags = np.arange(-4, 4.1, 0.25)
    shapes = [task_regressors(curves.x, [lag], [3.0], ["go"])[1][:, 0] for lag in lags]
    for group, region, planted in (
        (control, "$MT$", 0),
        (patient, "$MT$", 2),
        (patient, "<b>V1", 0),
    ):
        likeness = np.corrcoef(group[names.index(region)], shapes)[0, 1:]
        assert lags[likeness.argmax()] == pytest.approx(planted, abs=0.7)
        assert likeness.max() > 0.9
    assert np.ptp(control[names.index("quiet")]) < 0.2 * np.ptp(control[names.index("$MT$")])
    scores = [by_region(out, f"desc-fpcaunshrunk0{k}_scores").loc[list(names)] for k in range(3)]
    line = curves.lines[1]
    own = np.einsum("krs,kt->srt", np.array(scores)[..., 1::2], line.basis)
    half_width = stats.t.ppf(0.975, N // 2 - 1) * stats.sem(own)
    np.testing.assert_allclose(np.sqrt(line.band[0] @ line.band[1]), half_width, rtol=0.01)


def test_groups_that_differ_only_in_noise_seldom_differ():
    zscored, unshrunk = noisy_group_rates(20, (6, 10), noise=2.5)
    assert zscored > 0.5
    assert unshrunk <= 0.15


def test_a_difference_in_event_spacing_is_named(tmp_path):
    rng = np.random.default_rng(1)
    onsets = events(rng, 10 + 3 * PATIENT[:6])
    series = rng.normal(size=(6, 3, len(TIMES))) + np.array([[3 * response(x)] for x in onsets])
    study = write_regions(tmp_path / "study", series, onsets)
    run(study, tmp_path / "out", "participant", *WINDOW)
    said = run(study, tmp_path / "out", "group", "--group-by", "group")
    gaps = np.array([np.median(np.diff(own)) for own in onsets])
    assert f"{gaps[::2].mean():.3g} s for control and {gaps[1::2].mean():.3g} s for patient" in said
    assert "duration of events" not in said


def test_long_runs_whose_saved_covariance_is_thinned_give_the_planted_course(tmp_path):
    rng, times = np.random.default_rng(3), 2.0 * np.arange(1300)
    course = np.sin(times / 9) * np.cos(times / 31)
    series = rng.normal(0, 0.2, (2, 3, len(times))) + np.array([[2], [0], [-1]]) * course
    study, out = write_regions(tmp_path / "study", series), tmp_path / "out"
    run(study, out, "participant")
    assert "covariance_breaks" in np.load(only(out / "sub-01", "*desc-fpca_arrays.npz"))
    run(study, out, "group")
    first = table(out / "group", "*_eigenfunctions.tsv")
    assert abs(np.corrcoef(first.fpca_00, np.interp(first.time, times, course))[0, 1]) > 0.95


def test_a_shared_clock_gives_tests_of_whole_runs_even_of_a_single_region(tmp_path):
    rng = np.random.default_rng(2)
    film = np.sin(TIMES / 9) * np.cos(TIMES / 31)
    series = rng.normal(0, 0.5, (10, 1, len(TIMES))) + (1 + PATIENT[:10, None, None]) * film
    study, out = write_regions(tmp_path / "study", series, names=["MT"]), tmp_path / "out"
    run(study, out, "participant")
    said = run(study, out, "group", "--group-by", "group")
    assert "--time-locked if all runs follow one clock" in said
    assert "need not be a difference in response" in said
    run(study, out, "participant", "--time-locked", "--standardize", "percent")
    run(study, out, "group", "--group-by", "group", "--n-components", 2)
    assert marked(out, "group") == {"MT"}
    first = table(out / "group", "*_eigenfunctions.tsv")
    assert abs(np.corrcoef(first.fpca_00, np.interp(first.time, TIMES, film))[0, 1]) > 0.9
