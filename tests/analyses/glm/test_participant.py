"""The GLM of one run through the command line, against planted truth and peers."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm as nilearn_glm

import fpca_bids as api
from fpca_bids.analyses.glm.method.bias import variance_bias
from fpca_bids.simulate.surfaces import sphere_mesh
from tests.analyses.glm.studies import TIMES, add_events, add_run, events_of, run_glm, series
from tests.commands import fpca_bids, image, only, table
from tests.formats.image_files import AFFINE, SHAPE, save_cifti, save_gifti, save_nifti
from tests.inputs.studies import RAW, place, write

EVENTS = events_of("a", "b")
SPOT = (4, 2, 3)


def stat(folder, contrast, name):
    return image(folder, f"*contrast-{contrast}_stat-{name}_statmap.nii.gz")


@pytest.fixture(scope="module")
def spot(tmp_path_factory):
    """One voxel responds to `a`. Returns the data set and its values."""
    effect = np.zeros((*SHAPE, 1))
    effect[SPOT] = 30
    values = series(EVENTS, {"a": effect}, rho=0.2).astype(np.float32).astype(float)
    return add_run(tmp_path_factory.mktemp("spot"), EVENTS, values), values


@pytest.mark.parametrize("noise", ["gcv-spline", "ar", "hrf", "none"])
def test_the_command_gives_the_numbers_of_the_array_api(spot, tmp_path, noise):
    root, values = spot
    run_glm(root, tmp_path, "--noise-model", noise, "--contrast", "d=a - b/2")
    design = table(tmp_path, "*_design.tsv")
    assert list(design) == ["a", "b", "constant", "drift_1", "drift_2", "drift_3"]
    Y, contrast = values.reshape(-1, len(TIMES), order="F"), [1, -0.5, 0, 0, 0, 0]
    voxels = np.indices(SHAPE).reshape(3, -1, order="F").T
    fit = api.smoothed_glm(Y, design, TIMES, contrast, noise, neighbours=voxels)
    expected = {name: getattr(fit, name) for name in ("effect", "variance", "t", "dof", "z")}
    described = "gcv-spline" if noise == "ar" else noise
    expected["bias"] = variance_bias(Y, design, TIMES, contrast, described)[0]
    assert len(list(tmp_path.rglob("*_statmap.nii.gz"))) == len(expected)
    for name, numbers in expected.items():
        found = stat(tmp_path, "d", name).ravel(order="F")
        np.testing.assert_allclose(found, numbers, rtol=1e-4, atol=1e-4, err_msg=name)
    if noise == "gcv-spline":
        lam = image(tmp_path, "*stat-lambda*.nii.gz").ravel(order="F")
        np.testing.assert_allclose(lam, fit.lam, rtol=1e-6)
    if noise == "none":
        peer = compute_contrast(*nilearn_glm(Y.T, design.to_numpy(), "ols"), contrast).stat()
        np.testing.assert_allclose(stat(tmp_path, "d", "t").ravel(order="F"), peer, atol=1e-4)
    peak = table(tmp_path, "*_peaks.tsv").iloc[0]
    assert [peak.x, peak.y, peak.z] == nib.affines.apply_affine(AFFINE, SPOT).tolist()
    assert peak.effect == pytest.approx(30, abs=4)


def test_the_papers_configuration_gives_percent_change_and_a_whole_report(spot, tmp_path):
    config = Path(__file__).parents[3] / "workflows" / "glm.toml"
    options = ("--config", config, "--smoothing-fwhm", 0, "--nprocs", 1)
    fpca_bids(spot[0], tmp_path, "participant", *options)
    assert stat(tmp_path, "a", "effect")[SPOT] == pytest.approx(3, abs=0.3)
    sidecar = json.loads(only(tmp_path, "*contrast-a_stat-effect_statmap.json").read_text())
    assert (sidecar["Units"], sidecar["Weights"]) == ("percent change", {"a": 1})
    metrics = table(tmp_path, "*desc-glm_metrics.tsv")
    assert (list(metrics.contrast), list(metrics.n_positive)) == (["a", "b"], [1, 0])
    page = (tmp_path / "sub-01.html").read_text()
    for text in (
        "at (2, −3, 4) mm",
        "Benjamini–Hochberg",
        "Peaks of a",
        "Design matrix",
        "GCV curves and equivalent kernels",
        "Bias map",
        "a cubic polynomial",
        "Technical Report 1058",
    ):
        assert text in page
    assert "--noise-model ar" not in page


def test_strong_autocorrelation_brings_the_advice_and_following_it_holds_the_level(tmp_path):
    events = {"onset": np.arange(8, 180, 40), "duration": [20] * 5, "trial_type": ["a"] * 5}
    add_run(tmp_path / "in", events, series(events, {}, (16, 16, 12), rho=0.8))
    finished = run_glm(
        tmp_path / "in", tmp_path / "out", "--noise-model", "gcv-spline", report=True
    )
    assert "too liberal" in finished.out + finished.err
    assert "Run again with --noise-model ar" in (tmp_path / "out/sub-01.html").read_text()
    assert np.mean(np.abs(stat(tmp_path / "out", "a", "z")) > 1.96) > 0.1

    finished = run_glm(tmp_path / "in", tmp_path / "out", "--noise-model", "ar")
    assert "too liberal" not in finished.out + finished.err
    assert 0.035 < np.mean(np.abs(stat(tmp_path / "out", "a", "z")) > 1.96) < 0.065


@pytest.mark.parametrize("noise", ["gcv-spline", "ar"])
def test_dummy_and_censored_volumes_and_confounds_leave_the_effect_whole(tmp_path, noise):
    values = series(EVENTS, {"a": 20, "b": -10}, noise=0)
    nuisance, volume = np.random.default_rng(1).normal(size=len(TIMES)), np.arange(len(TIMES))
    moved = np.isin(volume, [7, 30, 31, 64])
    values += 50 * nuisance + 300 * moved + 500 * (volume == 0)
    values[0, 0, 0] = np.nan
    confounds = {
        "csf": nuisance,
        "framewise_displacement": np.where(moved, 2.0, 0.1),
        "non_steady_state_outlier00": 1 * (volume == 0),
    }
    add_run(tmp_path / "in", EVENTS, values, confounds=confounds)
    options = ("--confounds", "csf", "--fd-threshold", 0.5, "--noise-model", noise)
    run_glm(tmp_path / "in", tmp_path / "out", *options)
    for name, planted in (("a", 20), ("b", -10)):
        first, *others = stat(tmp_path / "out", name, "effect").ravel()
        assert first == 0
        np.testing.assert_allclose(others, planted, atol=0.005)
    kept = json.loads(only(tmp_path / "out", "*_design.json").read_text())["SourceVolumes"]
    assert kept == sorted(set(volume) - {0, 7, 30, 31, 64})


@pytest.mark.parametrize("noise", ["gcv-spline", "ar"])
def test_each_slice_of_a_raw_image_is_modelled_at_its_own_times(tmp_path, noise):
    root, offsets = tmp_path / "in", [0.0, 1.2, 0.4, 1.6, 0.0]
    slices = [
        series(EVENTS, {"a": 20}, SHAPE[:2], noise=0.01, seed=index, delay=offset)
        for index, offset in enumerate(offsets)
    ]
    add_events(root, "sub-01_task-t", EVENTS)
    write(root / "dataset_description.json", RAW)
    write(root / "bold.json", {"RepetitionTime": 2.0, "SliceTiming": offsets})
    save_nifti(place(root, "sub-01_task-t_bold.nii"), np.stack(slices, axis=2))
    options = ("--noise-model", noise, "--mask", save_nifti(tmp_path / "all.nii", np.ones(SHAPE)))
    run_glm(root, tmp_path / "out", *options)
    np.testing.assert_allclose(stat(tmp_path / "out", "a", "effect"), 20, atol=0.05)
    run_glm(root, tmp_path / "out", *options, "--no-slice-timing")
    assert np.abs(stat(tmp_path / "out", "a", "effect") - 20).max() > 0.5


def test_blocks_that_the_drift_swallows_are_pointed_out(tmp_path):
    events = {"onset": [0], "duration": [100], "trial_type": ["slow"]}
    add_run(tmp_path / "in", events, series(events, {}))
    warning = "of the expected response to 'slow'"
    assert warning in " ".join(run_glm(tmp_path / "in", tmp_path / "out").out.split())
    finished = run_glm(tmp_path / "in", tmp_path / "out", "--high-pass-period", 500)
    assert warning not in " ".join(finished.out.split())


def test_mean_free_data_keep_their_own_units(tmp_path):
    values = series(EVENTS, {"a": 20}, noise=0.01)
    add_run(tmp_path / "in", EVENTS, values - values.mean(axis=-1, keepdims=True))
    options = ("--analysis", "glm", "--no-report", "--nprocs", 1)
    fpca_bids(tmp_path / "in", tmp_path / "out", "participant", *options)
    np.testing.assert_allclose(stat(tmp_path / "out", "a", "effect"), 20, atol=0.05)
    sidecar = only(tmp_path / "out", "*contrast-a_stat-effect_statmap.json")
    assert json.loads(sidecar.read_text())["Units"] == "image units"


def sphere_files(folder):
    vertices, faces = sphere_mesh(162)
    for side in "LR":
        arrays = [
            nib.gifti.GiftiDataArray((40 * vertices).astype(np.float32), "pointset"),
            nib.gifti.GiftiDataArray(faces.astype(np.int32), "triangle"),
        ]
        nib.GiftiImage(darrays=arrays).to_filename(folder / f"hemi-{side}_sphere.surf.gii")
    return sorted(folder.glob("*.surf.gii"))


def test_gifti_runs_are_fitted_and_combined_with_or_without_a_mesh(tmp_path):
    root, effect = tmp_path / "in", np.zeros((2, 162, 1))
    effect[1, 77] = 30
    for run in (1, 2):
        add_events(root, f"sub-01_task-t_run-{run}", EVENTS)
        both = series(EVENTS, {"a": effect}, (2, 162), seed=run)
        for side, values in zip("LR", both, strict=True):
            name = f"sub-01_task-t_run-{run}_hemi-{side}_space-fsnative_bold.func.gii"
            save_gifti(place(root, name), values.T)
    for options in ((), ("--mesh", *sphere_files(tmp_path))):
        run_glm(root, tmp_path / "out", *options, report=True)
        combined = only(tmp_path / "out", "*task-t_hemi-R*contrast-a_stat-effect_statmap.func.gii")
        assert nib.load(combined).agg_data()[77] == pytest.approx(30, abs=3)
        peak = table(tmp_path / "out", "*task-t_space*contrast-a_peaks.tsv").iloc[0]
        assert (peak.hemisphere, peak.vertex, np.isfinite(peak.x)) == ("R", 77, bool(options))
        page = (tmp_path / "out/sub-01.html").read_text()
        assert "vertex 77 of the right hemisphere" in page
        assert ("Thresholded z map of a" in page) == bool(options)


def test_cifti_peaks_lie_on_the_cortex_and_below_it(tmp_path):
    root, axis = tmp_path / "in", nib.cifti2.BrainModelAxis
    voxels = np.argwhere(np.ones(SHAPE))
    models = (
        axis.from_surface(np.arange(10, 162), 162, "CortexLeft")
        + axis.from_surface(np.arange(162), 162, "CortexRight")
        + axis("ThalamusLeft", voxel=voxels, affine=AFFINE, volume_shape=SHAPE)
    )
    effect = np.zeros((len(models), 1))
    effect[5], effect[314 + np.ravel_multi_index(SPOT, SHAPE)] = 40, -20
    for run in (1, 2):
        add_events(root, f"sub-01_task-t_run-{run}", EVENTS)
        path = place(root, f"sub-01_task-t_run-{run}_space-fsLR_bold.dtseries.nii")
        save_cifti(path, series(EVENTS, {"a": effect}, (len(models),), seed=run), models, step=2.0)
    options = ("--noise-model", "ar", "--mesh", *sphere_files(tmp_path))
    run_glm(root, tmp_path / "out", *options, report=True)
    found = image(tmp_path / "out", "*task-t_space*contrast-a_stat-effect_statmap.dscalar.nii")
    np.testing.assert_allclose(found, effect.T, atol=3)
    peaks = table(tmp_path / "out", "*task-t_space*contrast-a_peaks.tsv")
    assert (peaks.hemisphere[0], peaks.vertex[0]) == ("L", 15)
    assert list(peaks.loc[1, ["x", "y", "z", "cluster_size"]]) == [2, -3, 4, 1]
    assert peaks.z_score[1] < 0
