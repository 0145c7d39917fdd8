"""Designs that a run barely determines, amplitudes, and contrasts between runs."""

import numpy as np
import pytest

from fpca_bids.numerics.time.design import task_regressors
from tests.analyses.glm.studies import ONSETS, TIMES, add_run, events_of, run_glm, series
from tests.analyses.glm.test_default_model import said
from tests.commands import image, table

QUICK = ("--noise-model", "none")
COMBINED = "sub-01_task-t_space-T1w"
RESPONSE = task_regressors(TIMES, *events_of("a").values())[1][:, 0]


def with_odd(onsets, duration):
    """The usual events of `a`, and these of `odd`."""
    return {
        "onset": [*ONSETS, *onsets],
        "duration": [5.0] * len(ONSETS) + [duration] * len(onsets),
        "trial_type": ["a"] * len(ONSETS) + ["odd"] * len(onsets),
    }


BARELY_SEEN = "barely see the response to 'odd'"
WEAK = {
    "last second": (with_odd([197.5], 1), (), BARELY_SEEN),
    "before the start": (with_odd([-14], 1), (), BARELY_SEEN),
    "among dummy scans": (with_odd([0], 1), ("--dummy-scans", 6), BARELY_SEEN),
    "censored": (with_odd([100], 1), ("--fd-threshold", 0.5), BARELY_SEEN),
    "whole run": (with_odd([0], 200), ("--dummy-scans", 5), BARELY_SEEN),
    "a millisecond": (with_odd([20, 70, 130], 0.001), (), "'odd' last at most 0.001 s"),
    "nearly a copy": (with_odd(ONSETS + 0.2, 5), (), "above all 'a', nearly copy"),
    "like a confound": (events_of("a"), ("--confounds", "csf"), "expected response to 'a'"),
    "rest is listed": (
        {"onset": np.arange(0, 200, 20), "duration": [20] * 10, "trial_type": ["rest", "a"] * 5},
        (),
        "hardly a baseline to test 'a', 'rest' against",
    ),
    "amplitude 0": (
        with_odd([50], 1) | {"modulation": [1] * len(ONSETS) + [0]},
        (),
        "'odd' was left out: all its amplitudes are 0",
    ),
}


def weak_study(root, events):
    confounds = {
        "framewise_displacement": 0.1 + (np.abs(TIMES - 106) < 6),
        "csf": RESPONSE + 0.05 * np.random.default_rng(0).normal(size=len(TIMES)),
    }
    return add_run(root, events, series(events_of("a"), {}), confounds=confounds)


@pytest.mark.parametrize("case", WEAK)
def test_weak_designs_are_named_before_any_work(tmp_path, case):
    events, options, warning = WEAK[case]
    root = weak_study(tmp_path / "in", events)
    text = said(run_glm(root, tmp_path / "out", *QUICK, *options, "--dry-run"))
    assert warning in text and f"{COMBINED}: " in text


def test_the_report_repeats_the_warning(tmp_path):
    root = weak_study(tmp_path / "in", WEAK["last second"][0])
    assert BARELY_SEEN in said(run_glm(root, tmp_path / "out", report=True))
    assert "barely see the response" in (tmp_path / "out/sub-01.html").read_text()


@pytest.mark.parametrize(
    ("case", "remedy"),
    [("nearly a copy", "x=a + odd"), ("rest is listed", "x=a - rest"), ("last second", "x=a")],
)
def test_a_contrast_that_is_well_determined_gets_no_warning(tmp_path, case, remedy):
    root = weak_study(tmp_path / "in", WEAK[case][0])
    finished = run_glm(root, tmp_path / "out", *QUICK, "--contrast", remedy, "--dry-run")
    assert WEAK[case][2] not in said(finished)
    assert f"{COMBINED}: " not in said(finished)


def test_amplitudes_scale_each_event(tmp_path):
    amplitudes = np.resize([1, -1, 2, 0.5], len(ONSETS))
    single = task_regressors(TIMES, ONSETS, np.full(10, 5.0), list("0123456789"))[1]
    values = series(events_of("a"), {}, noise=0.01) + 7 * single @ amplitudes
    add_run(tmp_path / "in", events_of("a") | {"modulation": amplitudes}, values)
    for hrf in ("spm", "two-gamma"):
        run_glm(tmp_path / "in", tmp_path / hrf, *QUICK, "--hrf", hrf)
    np.testing.assert_allclose(image(tmp_path / "spm", "*effect_statmap.nii.gz"), 7, atol=0.02)
    design = table(tmp_path / "two-gamma", "*_design.tsv")
    assert np.corrcoef(design.a, single @ amplitudes)[0, 1] > 0.9


def runs_of(root, *conditions):
    for run, names in enumerate(conditions, start=1):
        events = events_of(*names)
        add_run(root, events, series(events, {"a": 10, "b": 4, "c": 1}, noise=0.1, seed=run), run)
    return root


def stat(folder, stem, name):
    return image(folder, f"{stem}_stat-{name}_statmap.nii.gz").astype(float)


def test_a_contrast_between_runs_is_the_sum_of_its_parts(tmp_path):
    root, out = runs_of(tmp_path / "in", "a", "bc", "a"), tmp_path / "out"
    options = ("--contrast", "d=a - (b + c) / 2")
    assert "from different runs" in said(run_glm(root, out, *options, "--dry-run"))
    assert "from different runs" in said(run_glm(root, out, *options, report=True))
    np.testing.assert_allclose(stat(out, f"{COMBINED}_contrast-d", "effect"), 7.5, atol=0.3)
    one, two, three = (stat(out, f"*run-{run}*_contrast-dX*", "variance") for run in (1, 2, 3))
    found = stat(out, f"{COMBINED}_contrast-d", "variance")
    np.testing.assert_allclose(found, (one + three) / 4 + two, rtol=1e-5)
    assert table(out, f"{COMBINED}_desc-glm_metrics.tsv").n_runs.tolist() == [3]


def test_conditions_that_overlap_between_runs_are_refused_with_the_reason(tmp_path):
    root = runs_of(tmp_path / "in", "ab", "bc")
    finished = run_glm(root, tmp_path / "out", "--contrast", "d=a + b - c", status=65)
    assert "each condition always comes with the same others" in said(finished)
