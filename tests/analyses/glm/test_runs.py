"""Combining a person's runs, and what happens when a run or a contrast is faulty."""

import json

import numpy as np
import pytest

from tests.analyses.glm.studies import ONSETS, add_run, events_of, run_glm, series
from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import AFFINE, SHAPE

COMBINED = "sub-01_task-t_space-T1w"


def stat(folder, contrast, name, run=None):
    stem = f"sub-01_task-t_run-{run}_space-T1w" if run else COMBINED
    return image(folder, f"{stem}_contrast-{contrast}_stat-{name}_statmap.nii.gz")


def contrasts(folder, stem):
    record = only(folder, f"{stem}_desc-glm_provenance.json")
    return json.loads(record.read_text())["Summary"]["Contrasts"]


def study(root, *runs, effects=None):
    for run, events in enumerate(runs, start=1):
        values = series(events or events_of("a"), effects or {}, noise=0.1, seed=run)
        add_run(root, events, values, run)
    return root


def test_runs_are_averaged_by_fixed_effects_whatever_their_orientation(tmp_path):
    events, ramp = events_of("a"), np.arange(6.0)[:, None, None, None]
    add_run(tmp_path / "in", events, series(events, {"a": 10 + ramp}, rho=0.3), 1)
    second = series(events, {"a": 20 + ramp}, rho=0.3, seed=1)
    second[0, 0, 0] = np.nan
    add_run(tmp_path / "in", events, second, 2, orientation=[[0, -1], [1, 1], [2, 1]])
    out = tmp_path / "out"
    run_glm(tmp_path / "in", out, "--noise-model", "gcv-spline", report=True)

    def both(name):
        return np.stack([stat(out, "a", name, 1), stat(out, "a", name, 2)[::-1]]).reshape(2, -1)

    effects, variances, dofs, biases = (
        both(n)[:, 1:] for n in ("effect", "variance", "dof", "bias")
    )
    total = variances.sum(axis=0)
    for name, expected in {
        "effect": effects.mean(axis=0),
        "variance": total / 4,
        "t": effects.sum(axis=0) / np.sqrt(total),
        "dof": total**2 / (variances**2 / dofs).sum(axis=0),
        "bias": 1 - total / (variances / (1 - biases)).sum(axis=0),
    }.items():
        alone, *shared = stat(out, "a", name).ravel()
        np.testing.assert_allclose(shared, expected, rtol=1e-5, atol=1e-5, err_msg=name)
        assert alone == pytest.approx(both(name)[0, 0], rel=1e-5, abs=1e-5)
    np.testing.assert_allclose(
        stat(out, "a", "effect").mean(axis=(1, 2)), 15 + ramp.ravel(), atol=1
    )
    page = (out / "sub-01.html").read_text()
    assert page.count('alt="Thresholded z map of a"') == page.count('alt="Bias map"') == 1
    assert page.count('alt="Design matrix"') == 2


def test_odd_names_keep_their_labels_and_effects_when_a_run_lacks_some(tmp_path):
    effects = {"go left": 10, "go-left": 20, "2": 30, "<script>é/$": 40, "=stop_1": 50}
    names = list(effects)
    study(tmp_path / "in", events_of(*names), events_of(*names[1:]), effects=effects)
    out = tmp_path / "out"
    finished = run_glm(tmp_path / "in", out, "--noise-model", "none", report=True)
    labels = contrasts(out, COMBINED)
    assert sorted(labels.values()) == sorted(names)
    assert all(label.isalnum() and label.isascii() for label in labels)
    assert contrasts(out, "*run-1*") == labels
    assert contrasts(out, "*run-2*").items() < labels.items()
    for label, name in labels.items():
        np.testing.assert_allclose(stat(out, label, "effect"), effects[name], atol=0.5)
    metrics = table(out, f"{COMBINED}_desc-glm_metrics.tsv").set_index("name")
    assert (metrics.n_runs["go left"], metrics.n_runs["'=stop_1"]) == (1, 2)
    said = " ".join((finished.out + finished.err).split())
    assert "'go left' is combined over 1 of 2 runs: it is missing from sub-01_task-t_run-2" in said
    page = (out / "sub-01.html").read_text()
    assert "&lt;script&gt;é/$" in page
    assert "<script>é" not in page


def test_faulty_contrasts_and_a_run_without_events_stop_nothing_else(tmp_path):
    runs = events_of("a", "b"), events_of("a"), None, events_of("a", "b")
    root, out = study(tmp_path / "in", *runs, effects={"a": 10, "b": 4}), tmp_path / "out"
    options = ("--noise-model", "none", "--contrast", "one=a", "a-b=a - b", "typo=a - c")
    said = " ".join(run_glm(root, out, *options, status=65).err.split())
    assert "run-2_events.tsv" in said
    assert "'a-b' needs 'b', but the only conditions are 'a'" in said
    assert "'typo' needs 'c'" in said
    assert "The GLM needs events" in said
    assert contrasts(out, "*run-2*") == {"one": "one"}
    assert contrasts(out, COMBINED) == {"one": "one", "aB": "a-b"}
    np.testing.assert_allclose(stat(out, "aB", "effect"), 6, atol=0.3)
    assert list(table(out, f"{COMBINED}_desc-glm_metrics.tsv").n_runs) == [3, 2]
    planned = run_glm(root, tmp_path / "dry", *options, "--dry-run", status=65)
    assert "'typo' needs 'c'" in " ".join((planned.out + planned.err).split())


def test_a_rank_deficient_design_still_gives_what_it_determines(tmp_path):
    events = {
        "onset": np.r_[ONSETS, ONSETS[::2]],
        "duration": np.full(15, 5.0),
        "trial_type": ["cue", "other"] * 5 + ["target"] * 5,
    }
    add_run(tmp_path / "in", events, series(events, {"cue": 3, "target": 4}, noise=0.01))
    options = ("--contrast", "sum=cue + target", "gap=cue - target")
    finished = run_glm(tmp_path / "in", tmp_path / "out", *options, status=65)
    said = " ".join((finished.out + finished.err).split())
    assert "the columns 'cue', 'target' depend linearly" in said
    assert "'gap' cannot be estimated" in said
    assert contrasts(tmp_path / "out", COMBINED) == {"sum": "sum"}
    np.testing.assert_allclose(stat(tmp_path / "out", "sum", "effect"), 7, atol=0.05)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--contrast", "a"), 2, "NAME=EXPRESSION"),
        (("--contrast", "x=a", "x=b"), 2, "2 contrasts are called 'x'"),
        (("--contrast", "x=a * b"), 2, "not linear"),
        (("--contrast", "x=print(1)"), 2, "not a complete expression"),
        (("--contrast", "x=c"), 65, "only conditions are 'a', 'b'"),
        (("--high-pass-period", 4.01), 65, "too few to estimate the noise"),
    ],
)
def test_what_is_known_beforehand_is_refused_before_any_work(tmp_path, options, status, message):
    root = study(tmp_path / "in", events_of("a", "b"))
    assert message in " ".join(run_glm(root, tmp_path / "out", *options, status=status).err.split())
    assert not (tmp_path / "out").exists()


def test_an_expression_that_runs_read_differently_is_not_combined(tmp_path):
    root = study(tmp_path / "in", events_of("a", "b"), events_of("a", "a-b"))
    options = ("--noise-model", "none", "--contrast", "x=a-b", "y=a")
    assert "reads differently" in run_glm(root, tmp_path / "out", *options, status=65).err
    assert contrasts(tmp_path / "out", COMBINED) == {"y": "y"}


def test_runs_on_different_grids_keep_their_own_maps(tmp_path):
    events = events_of("a")
    add_run(tmp_path / "in", events, series(events, {"a": 9}, noise=0.01), 1)
    add_run(tmp_path / "in", events, series(events, {}), 2, affine=AFFINE @ np.diag([2, 2, 2, 1]))
    assert "different grids" in run_glm(tmp_path / "in", tmp_path / "out", status=65).err
    np.testing.assert_allclose(
        stat(tmp_path / "out", "a", "effect", 1), np.full(SHAPE, 9), atol=0.1
    )


def test_a_run_that_barely_sees_a_condition_is_left_out_of_the_mean(tmp_path):
    late = events_of("a")
    late["onset"], late["trial_type"][-1] = np.r_[ONSETS[:-1], 196.0], "b"
    root = study(tmp_path / "in", events_of("a", "b"), late)
    finished = run_glm(root, tmp_path / "out", "--noise-model", "none")
    said = " ".join((finished.out + finished.err).split())
    assert "'b' is combined over 1 of 2 runs: the design of sub-01_task-t_run-2" in said
    assert "'a' is combined over" not in said
    out = tmp_path / "out"
    assert np.array_equal(stat(out, "b", "effect"), stat(out, "b", "effect", 1))


def test_combined_runs_hold_the_level_under_ar(tmp_path):
    events = events_of("a", duration=10)
    for run, (noise, rho) in enumerate([(2, 0.0), (4, 0.4), (2, 0.7)], start=1):
        add_run(tmp_path / "in", events, series(events, {}, (16, 16, 12), noise, rho, run), run)
    run_glm(tmp_path / "in", tmp_path / "out", "--noise-model", "ar")
    assert 0.035 < np.mean(np.abs(stat(tmp_path / "out", "a", "z")) > 1.96) < 0.065


def test_a_mean_free_run_is_not_averaged_with_one_in_percent(tmp_path):
    events = events_of("a")
    values = series(events, {"a": 9})
    add_run(tmp_path / "in", events, values, 1)
    add_run(tmp_path / "in", events, values - values.mean(axis=-1, keepdims=True), 2)
    options = ("--analysis", "glm", "--nprocs", 1, "--no-report")
    finished = fpca_bids(tmp_path / "in", tmp_path / "out", "participant", *options, status=65)
    assert "different units" in " ".join(finished.err.split())
    assert not list((tmp_path / "out").rglob(f"{COMBINED}_contrast-*"))
