"""What a plain command writes, on unfiltered and on filtered input."""

import json

import numpy as np
import pytest

from benchmarks.filtered_noise import FILTERS
from fpca_bids.analyses.glm.report import section
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.records import subject_records
from tests.analyses.glm.studies import BASELINE, add_run, events_of, run_glm, series
from tests.commands import image, only

BLOCKS = {"onset": np.arange(8, 180, 40), "duration": [20] * 5, "trial_type": ["a"] * 5}


def said(finished):
    return " ".join((finished.out + finished.err).split())


def test_the_default_is_ar_and_writes_the_spline_models_files_too(tmp_path):
    for run in (1, 2):
        add_run(tmp_path / "in", BLOCKS, series(BLOCKS, {"a": 3}, rho=0.8, seed=run), run)
    plain, spline = tmp_path / "plain", tmp_path / "spline"
    assert "too liberal" not in said(run_glm(tmp_path / "in", plain))
    assert "too liberal" in said(run_glm(tmp_path / "in", spline, "--noise-model", "gcv-spline"))
    assert {p.name for p in plain.rglob("sub-01_*")} == {p.name for p in spline.rglob("sub-01_*")}
    for name in ("*run-1*stat-lambda*map", "*run-1*stat-bias*map"):
        assert np.array_equal(image(plain, f"{name}.nii.gz"), image(spline, f"{name}.nii.gz"))
        for folder, fitted in ((plain, False), (spline, True)):
            about = json.loads(only(folder, f"{name}.json").read_text())
            assert (about["NoiseModel"], about["ModelWasFitted"]) == ("gcv-spline", fitted)
            assert about["Settings"]["noise_model"] == ("gcv-spline" if fitted else "ar")
    biases, variances = (
        np.array([image(plain, f"*run-{run}*stat-{name}_statmap.nii.gz") for run in (1, 2)])
        for name in ("bias", "variance")
    )
    combined = image(plain, "*task-t_space*stat-bias_statmap.nii.gz")
    np.testing.assert_allclose(combined, np.average(biases, 0, variances), atol=1e-5)


def test_a_configuration_of_the_first_format_means_the_spline(tmp_path):
    add_run(tmp_path / "in", BLOCKS, series(BLOCKS, {}))
    (tmp_path / "old.toml").write_text("format-version = 1\n")
    run_glm(tmp_path / "in", tmp_path / "out", "--config", tmp_path / "old.toml")
    about = json.loads(only(tmp_path / "out", "*stat-z_statmap.json").read_text())
    assert about["Settings"]["noise_model"] == "gcv-spline"


def test_the_explorer_gives_intervals_from_the_saved_maps(tmp_path):
    events = events_of("a", "b")
    run_glm(add_run(tmp_path / "in", events, series(events, {"b": 9})), tmp_path / "out")
    (record,) = subject_records(tmp_path / "out", ["01"], Problems())
    view = section(record, ()).explorer
    assert [layer.name for layer in view.layers] == ["a", "b"] and view.first == 1
    (line,) = view.curves[0].lines
    excludes_zero = line.weights**2 > line.band[0]
    z = np.column_stack([layer.values for layer in view.layers])
    assert np.array_equal(excludes_zero, np.abs(z) > 1.96) and 0 < excludes_zero[:, 0].mean() < 0.2


@pytest.mark.parametrize("censored", [False, True])
def test_filtered_input_is_named_and_fitted_validly(tmp_path, censored):
    shape, effect = (16, 16, 12), np.zeros((16, 16, 12, 1))
    effect[0] = 5
    values = series(BLOCKS, {"a": effect}, shape, rho=0.3).reshape(-1, 100)
    values = BASELINE + FILTERS["Butterworth 2, padded"](values, 2).reshape(*shape, 100)
    moved = np.isin(np.arange(100), [7, 30, 31, 32, 50, 64, 80, 81])
    add_run(tmp_path / "in", BLOCKS, values, confounds={"framewise_displacement": 0.1 + moved})
    options = ("--fd-threshold", 0.5) if censored else ()
    finished = run_glm(tmp_path / "in", tmp_path / "out", *options, report=not censored)
    assert "fitted within that band" in said(finished)
    assert censored or "-passed" in (tmp_path / "out/sub-01.html").read_text()
    z = image(tmp_path / "out", "*stat-z_statmap.nii.gz")
    assert 0.03 < np.mean(np.abs(z[1:]) > 1.96) < 0.08
    assert np.mean(z[0] > 1.96) > 0.9


def test_filtered_input_under_another_model_and_a_response_outside_the_band(tmp_path):
    events = {"onset": [0], "duration": [100], "trial_type": ["slow"]}
    values = series(events_of("a"), {})
    values = BASELINE + FILTERS["Ideal, FFT"](values.reshape(-1, 100), 2).reshape(values.shape)
    add_run(tmp_path / "in", events, values)
    text = said(run_glm(tmp_path / "in", tmp_path / "out", "--noise-model", "none"))
    assert "'none' do not hold. Use --noise-model ar" in text
    assert "response to 'slow' lies outside the band" in text


@pytest.mark.parametrize(("n_volumes", "described"), [(2501, True), (5001, False)])
def test_a_long_run_gets_the_splines_maps_wherever_that_model_could_be_fitted(
    tmp_path, n_volumes, described
):
    values = BASELINE + np.random.default_rng(0).normal(size=(2, 2, 1, n_volumes))
    root, out = add_run(tmp_path / "in", BLOCKS, values), tmp_path / "out"
    assert "takes minutes" not in said(run_glm(root, out, "--drift", "polynomial"))
    assert only(out, "*stat-z_statmap.nii.gz")
    assert len([*out.rglob("*stat-bias*.gz"), *out.rglob("*stat-lambda*.gz")]) == 2 * described
    options = ("--noise-model", "hrf", "--dry-run")
    text = said(run_glm(root, tmp_path / "hrf", *options, status=0 if described else 65))
    assert ("takes minutes" if described else "takes at most 5,000") in text
