"""The GLM on tables of regions."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.filtered_noise import FILTERS
from tests.analyses.glm.studies import add_events, events_of, series
from tests.commands import fpca_bids, only, table
from tests.inputs.studies import place, write
from tests.region_studies import add_table, derivative

EVENTS = events_of("a")
NAMES = ["<b>motor", "=1+1", "$x^$", "quiet"]
EFFECTS = np.array([[30], [-15], [0], [0]])


def add_run(root, run, names, effects):
    stem = f"sub-01_task-t_run-{run}"
    add_events(root, stem, EVENTS)
    values = series(EVENTS, {"a": effects}, (len(names),), seed=run)
    frame = pd.DataFrame(values.T, columns=names)
    add_table(derivative(root), frame, f"{stem}_seg-four_stat-mean_timeseries.tsv")
    return root


def run_glm(root, out, *options):
    return fpca_bids(root, out, "participant", "--analysis", "glm", "--nprocs", 1, *options)


def test_regions_are_matched_by_name_across_runs_and_stay_text(tmp_path):
    add_run(tmp_path / "in", 1, NAMES, EFFECTS)
    run_glm(add_run(tmp_path / "in", 2, NAMES[2::-1], EFFECTS[2::-1]), out := tmp_path / "out")
    effects = table(out, "*task-t_seg*stat-effect_statmap.tsv")
    np.testing.assert_allclose(effects.value, EFFECTS[:, 0] / 10, atol=0.25)
    peaks = table(out, "*task-t_seg*_peaks.tsv")
    assert list(peaks) == ["region", "z_score", "effect"]
    assert [name.lstrip("'") for name in peaks.region[:2]] == NAMES[:2]
    page = (out / "sub-01.html").read_text()
    assert "<b>motor" not in page
    for text in ("in &lt;b&gt;motor", "Regions for a", "The fit in"):
        assert text in page


@pytest.mark.parametrize("noise", ["ar", "gcv-spline"])
def test_one_series_is_enough(tmp_path, noise):
    root = add_run(tmp_path / "in", 1, ["MT"], EFFECTS[:1])
    run_glm(root, tmp_path / "out", "--noise-model", noise)
    (effect,) = table(tmp_path / "out", "*stat-effect_statmap.tsv").value
    assert effect == pytest.approx(3, abs=0.25)
    assert "in MT" in only(tmp_path / "out", "sub-01.html").read_text()


def test_the_group_level_tests_a_contrast_between_runs(tmp_path):
    root, out = tmp_path / "in", tmp_path / "out"
    for person in (1, 2, 3):
        for run, (name, size) in enumerate([("a", 1), ("b", 0.2)], start=1):
            stem, events = f"sub-{person}_task-t_run-{run}", events_of(name)
            add_events(root, stem, events)
            values = series(events, {name: size * EFFECTS}, (4,), seed=2 * person + run)
            frame = pd.DataFrame(values.T, columns=NAMES)
            add_table(derivative(root), frame, f"{stem}_seg-four_stat-mean_timeseries.tsv")
    run_glm(root, out, "--contrast", "d=a - b", "--no-report")
    fpca_bids(root, out, "group", "--no-report", "--nprocs", 1)
    effects = table(out / "group", "*stat-effect_statmap.tsv")
    np.testing.assert_allclose(effects.value, 0.08 * EFFECTS[:, 0], atol=0.2)


def test_xcpds_filtered_and_censored_tables_give_one_valid_result_in_each_mode(tmp_path):
    effects = 15.0 * (np.arange(1500) < 20)[:, None]
    values = FILTERS["Butterworth 2, padded"](series(EVENTS, {"a": effects}, (1500,), rho=0.3), 2)
    censored = np.isin(np.arange(100), [7, 30, 31, 32, 50, 64, 80, 81])
    values[:, censored] = 1e4
    frame, found = pd.DataFrame(values.T).add_prefix("region_"), {}
    for mode, rows in (("linc", frame[~censored]), ("abcd", frame)):
        root = tmp_path / mode
        add_events(root, "sub-01_task-t", EVENTS)
        add_table(
            derivative(root, "XCP-D"), rows, "sub-01_task-t_seg-many_stat-mean_timeseries.tsv"
        )
        flags = "".join(f"\n{flag:d}" for flag in censored.astype(int))
        write(place(root, "sub-01_task-t_outliers.tsv"), "framewise_displacement" + flags)
        finished = run_glm(root, tmp_path / f"{mode}-out", "--no-report")
        assert "fitted within that band" in " ".join((finished.out + finished.err).split())
        found[mode] = table(tmp_path / f"{mode}-out", "*stat-z_statmap.tsv").value
    np.testing.assert_array_equal(found["linc"], found["abcd"])
    assert found["linc"][:20].min() > 3
    assert 0.03 < np.mean(np.abs(found["linc"][20:]) > 1.96) < 0.08
