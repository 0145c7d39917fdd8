"""--analysis response at the participant level, on studies with planted curves."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.filtered_noise import FILTERS
from fpca_bids import estimate_responses
from tests import surface_studies
from tests.analyses.response.planted import (
    convolved,
    jittered,
    noise,
    save_table,
    save_volume,
    shape,
)
from tests.commands import fpca_bids, image, only, table
from tests.surface_studies import said

TIMES = 2.0 * np.arange(200)
SLICES = [0, 1.0, 0.5, 1.5]
RESPONSE = ("participant", "--analysis", "response", "--nprocs", 1)


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    """A raw run whose first two planes respond, at each slice's own times."""
    root, rng = tmp_path_factory.mktemp("volume"), np.random.default_rng(0)
    events = jittered(rng, 400, ("face", "$house$ <b>"))
    truth = {"face": 2 * shape(5), "$house$ <b>": shape(7)}
    percent = 0.3 * noise(rng, 8 * 6 * 4, 200).reshape(8, 6, 4, 200)
    percent[:2] += [convolved(events, TIMES + offset, **truth) for offset in SLICES]
    save_volume(root, "sub-01_task-look", percent, events, SliceTiming=SLICES)
    options = ("--mask", root / "mask.nii", "--smoothing-fwhm", 0)
    fpca_bids(root, root / "out", *RESPONSE, *options, "--contrast", "diff=face - '$house$ <b>'")
    return root / "out", percent, events


def stat(folder, name, contrast="face"):
    return image(folder, f"*contrast-{contrast}_stat-{name}_desc-response_statmap.nii.gz")


def test_maps_hold_the_planted_curves_in_percent(volume):
    out, percent, _ = volume
    sidecar = json.loads(only(out, "*contrast-diff_desc-response_curves.json").read_text())
    times, curves = np.array(sidecar["Times"]), image(out, "*-diff_desc-response_curves.nii.gz")
    assert (sidecar["Units"], times[0], times[-1]) == ("percent change", 0, 24)
    expected = (2 * shape(5, times) - shape(7, times)) / (1 + percent[:2].mean() / 100)
    assert np.allclose(curves[:2].mean(axis=(0, 1, 2)), expected, atol=0.1)
    assert np.allclose(stat(out, "latency")[:2].mean(axis=(0, 1)), 5, atol=0.15)
    assert stat(out, "height")[:2].mean() == pytest.approx(2, rel=0.05)
    assert stat(out, "z", "diff")[:2].min() > 5
    assert stat(out, "datashare")[:2].min() > 0.8


def test_the_command_and_the_function_agree(volume):
    out, percent, events = volume
    Y = (100 + percent).reshape(-1, 200)
    Y = 100 * Y / Y.mean(axis=1, keepdims=True)
    fit = estimate_responses(Y, TIMES, events, slice_times=np.resize(SLICES, len(Y)))
    assert np.allclose(stat(out, "z").ravel(), fit.z[:, 1], atol=2e-3)
    assert np.allclose(stat(out, "height").ravel(), fit.height[:, 1], atol=2e-3)
    saved = table(out, "*desc-response_eigenfunctions.tsv").set_index("time")
    assert np.allclose(saved.T, fit.eigenfunctions(saved.index), atol=2e-3)


def test_latency_and_width_are_blank_exactly_where_there_is_no_clear_response(volume):
    unclear = stat(volume[0], "z") < 3.09
    assert unclear[2:].mean() > 0.97
    for name in ("latency", "width"):
        assert (np.isnan(stat(volume[0], name)) == unclear).all()


def test_held_out_r2_beats_the_canonical_model_and_fits_no_noise(volume):
    ours, canonical = (
        image(volume[0], f"*stat-r2_desc-{m}_statmap.nii.gz") for m in ("response", "canonical")
    )
    assert 0.9 > ours[:2].mean() > canonical[:2].mean() + 0.03 > 0.6
    assert 0 > ours[2:].mean() > max(-0.01, canonical[2:].mean())


def test_the_report_shows_curves_and_keeps_names_as_text(volume):
    report = (volume[0] / "sub-01.html").read_text()
    for words in ("Latency of diff", "Prediction of held-out scans", "$house$ &lt;b&gt;"):
        assert words in report
    assert "cannot tell all shapes apart" not in report


def test_runs_with_different_conditions_and_regions_are_combined_by_precision(tmp_path):
    rng = np.random.default_rng(0)
    for run, name, height, sd in ((1, "a", 2, 0.2), (2, "b", 1, 0.2), (3, "b", 1, 8)):
        events = jittered(rng, 400, (name,))
        planted = convolved(events, TIMES, **{name: height * shape(6)})
        regions = dict(zip(["on", "off", f"only{run}"], sd * noise(rng, 3, 200), strict=True))
        regions["on"] += planted - planted.mean()
        save_table(
            tmp_path,
            f"sub-01_task-x_run-{run}",
            dict(sorted(regions.items(), reverse=run == 2)),
            events,
        )
    finished = fpca_bids(tmp_path, tmp_path / "out", *RESPONSE, "--contrast", "more=a - b")
    assert "lie in different runs" in said(finished)

    def combined(name):
        pattern = f"*task-x_seg*contrast-more_stat-{name}_desc-response_statmap.tsv"
        return table(tmp_path / "out", pattern).set_index("region").value

    assert sorted(combined("z").index) == ["off", "on"]
    assert combined("height")["on"] == pytest.approx(1, abs=0.15)
    assert combined("latency")["on"] == pytest.approx(6, abs=0.4)
    assert combined("z")["on"] > 8 > 3 > combined("z")["off"]


@pytest.mark.parametrize(("period", "duration"), [(40, 20.0), (6, 0.0)])
def test_a_periodic_design_is_told_how_much_is_prior(tmp_path, period, duration):
    rng = np.random.default_rng(0)
    events = jittered(rng, 400, gaps=(period, period), duration=duration)
    save_table(tmp_path, "sub-01_task-x", {"one": noise(rng, 1, 200)[0]}, events)
    finished = fpca_bids(tmp_path, tmp_path / "out", *RESPONSE, "--no-report")
    share = table(tmp_path / "out", "*response_metrics.tsv").design_data_share[0]
    assert f"the rest is prior: a {share:.0%}" in said(finished)


def test_faulty_contrasts_are_explained_and_the_rest_is_written(tmp_path):
    rng = np.random.default_rng(0)
    events = jittered(rng, 400, ("a", "b"))
    events = pd.concat([events, events[events.trial_type == "a"].assign(trial_type="twin")])
    save_table(tmp_path, "sub-01_task-x", {"one": noise(rng, 1, 200)[0]}, events)
    command = (tmp_path, tmp_path / "out", *RESPONSE, "--no-report", "--contrast")
    assert "named like a condition" in said(fpca_bids(*command, "B=a + b", status=2))
    text = said(fpca_bids(*command, "sum=a + twin", "apart=a - twin", "typo=c", status=65))
    assert "'apart' cannot be estimated" in text
    assert "'typo' needs 'c'" in text
    assert table(tmp_path / "out", "*response_metrics.tsv").name.tolist() == ["b", "sum"]


@pytest.mark.parametrize("form", ["gifti", "cifti"])
def test_surfaces_need_no_mesh(tmp_path, form):
    rng, count = np.random.default_rng(0), surface_studies.N
    events = jittered(rng, 200)
    percent = 0.3 * noise(rng, 2 * count, 100)
    percent[count + 3] += convolved(events, TIMES[:100], a=shape(6.5))
    surface_studies.save_run(tmp_path, "sub-01_task-x", 1000 + 10 * percent, form)
    events.to_csv(tmp_path / "task-x_events.tsv", sep="\t", index=False)
    fpca_bids(tmp_path, tmp_path / "out", *RESPONSE, "--smoothing-fwhm", 0)
    peak = table(tmp_path / "out", "*response_peaks.tsv").iloc[0]
    assert peak.place == "R vertex 3"
    assert peak.latency == pytest.approx(6.5, abs=0.6)


def test_a_dry_run_gives_the_warnings_that_need_no_series(tmp_path):
    rng = np.random.default_rng(0)
    events = jittered(rng, 400, ("a", "b"))
    events = pd.concat([events, events[events.trial_type == "a"].assign(trial_type="twin")])
    save_table(tmp_path, "sub-01_task-x", {"one": noise(rng, 1, 200)[0]}, events)
    contrasts = ("--contrast", "fine=a + twin", "typo=c")
    text = said(fpca_bids(tmp_path, tmp_path / "out", *RESPONSE, *contrasts, "--dry-run"))
    assert "'a', 'twin' cannot be told apart" in text
    assert "'typo' needs 'c'" in text


def test_a_band_passed_table_is_named_in_the_report(tmp_path):
    rng = np.random.default_rng(0)
    events, Y = jittered(rng, 400), noise(rng, 12, 200, 0.8)
    Y[0] += convolved(events, TIMES, a=4 * shape())
    filtered = FILTERS["Butterworth 5"](Y, 2.0)
    save_table(tmp_path, "sub-01_task-x", {f"r{k}": y for k, y in enumerate(filtered)}, events)
    assert re.search(
        r"passed (at|to) about", said(fpca_bids(tmp_path, tmp_path / "out", *RESPONSE))
    )
    assert table(tmp_path / "out", "*response_peaks.tsv").place[0] == "r0"
    responses = (tmp_path / "out" / "sub-01.html").read_text().partition('id="responses"')[2]
    assert "so they were fitted within that band" in responses
