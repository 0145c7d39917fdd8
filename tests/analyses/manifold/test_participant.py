"""Seed connectivity at the participant level, through the command."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct

from tests.commands import fpca_bids, only, table
from tests.formats.image_files import save_nifti
from tests.surface_studies import (
    CORTEX,
    LEFT,
    PLACES,
    QUICK,
    TR,
    N,
    read_surface,
    said,
    save_halves,
    save_meshes,
    save_run,
)

VOLUMES = 120
SEED = LEFT & (PLACES[:, 2] > 0.9)
Z_MAP = "*_stat-z_desc-seed_boldmap"


def series(seed=0):
    rng = np.random.default_rng(seed)
    shared = np.outer(2 * PLACES[:, 2], rng.normal(size=VOLUMES))
    return np.float32(CORTEX[:, None] * (100 + shared + rng.normal(size=shared.shape)))


def expected_z(values, seed=SEED, kept=slice(None), confounds=None):
    """By least squares on SciPy's cosines outside 0.009 to 0.08 Hz."""
    hertz = np.arange(VOLUMES) / (2 * VOLUMES * TR)
    design = dct(np.eye(VOLUMES), axis=0).T[:, (hertz < 0.009) | (hertz > 0.08)]
    design = (design if confounds is None else np.column_stack([design, confounds]))[kept]
    data = values[CORTEX][:, kept].T.astype(float)
    clean = (data - design @ np.linalg.lstsq(design, data, rcond=1e-8)[0]).T
    z = np.zeros(2 * N)
    z[CORTEX] = np.arctanh(np.corrcoef(clean[seed[CORTEX]].mean(axis=0), clean)[0, 1:])
    return z


@pytest.fixture
def seed_file(tmp_path):
    return save_halves(tmp_path / "hemi-{}_seed.func.gii", SEED, "L")[0]


@pytest.fixture
def run(tmp_path):
    def run(seed, *more, status=0, options=QUICK):
        flags = ("--analysis", "manifold", "--smoothing-fwhm", 0, *options, *more)
        seed = ("--seed-region", seed) if seed else ()
        folders = tmp_path / "in", tmp_path / "out"
        return said(fpca_bids(*folders, "participant", *seed, *flags, status=status))

    return run


@pytest.mark.parametrize("form", ["gifti", "cifti"])
def test_the_map_is_fishers_z_of_the_band_passed_series(tmp_path, run, seed_file, form):
    save_run(tmp_path / "in", "sub-01_task-rest", series(), form)
    assert "Warning" not in run(seed_file)
    out = tmp_path / "out"
    assert_allclose(read_surface(out, Z_MAP), expected_z(series()), atol=1e-4)
    assert_array_equal(read_surface(out, "*desc-manifold_mask"), CORTEX)
    assert_array_equal(read_surface(out, "*desc-seed_mask"), SEED)
    sidecar = json.loads(next(out.rglob(f"{Z_MAP}.json")).read_text())
    assert any(seed_file.name in source for source in sidecar["Sources"])


def test_confounds_and_censored_volumes_leave_no_trace(tmp_path, run, seed_file):
    breathing = np.random.default_rng(1).normal(size=VOLUMES)
    moved = np.isin(np.arange(VOLUMES), [20, 50, 51, 90])
    dirty = series() + CORTEX[:, None] * (3 * breathing + 500 * moved)
    folder = save_run(tmp_path / "in", "sub-01_task-rest", dirty)
    pd.DataFrame({"csf": breathing, "framewise_displacement": 0.1 + moved}).to_csv(
        folder / "sub-01_task-rest_desc-confounds_timeseries.tsv", sep="\t", index=False
    )
    run(seed_file, "--confounds", "csf", "--fd-threshold", 0.5)
    expected = expected_z(series(), kept=~moved, confounds=breathing)
    assert_allclose(read_surface(tmp_path / "out", Z_MAP), expected, atol=1e-4)
    assert_array_equal(table(tmp_path / "out", "*seed_timeseries.tsv")["seed"].isna(), moved)


def test_runs_are_averaged_where_they_have_a_value(tmp_path, run, seed_file):
    first, second, lost = series(1), series(2), CORTEX & (PLACES[:, 1] > 0.9)
    expected = np.where(lost, expected_z(first), (expected_z(first) + expected_z(second)) / 2)
    second[lost] = 0
    save_run(tmp_path / "in", "sub-01_task-rest_run-1", first)
    save_run(tmp_path / "in", "sub-01_task-rest_run-2", second)
    run(seed_file, "--mesh", *save_meshes(tmp_path), options=("--nprocs", 1))
    assert_allclose(read_surface(tmp_path / "out", f"*rest_hemi{Z_MAP}"), expected, atol=1e-4)
    page = only(tmp_path / "out", "sub-01.html").read_text()
    assert "240 volumes in 2 runs" in page
    assert "Maps cannot be drawn" not in page


def test_labels_can_be_joined_and_stay_text(tmp_path, run):
    save_run(tmp_path / "in", "sub-01_task-rest", series())
    right = ~LEFT & (PLACES[:, 2] > 0.8)
    names = {0: "???", 1: "<b>top</b>", 2: "Other top"}
    atlas = save_halves(tmp_path / "hemi-{}_dseg.label.gii", SEED + 2 * right, labels=names)
    run("<b>top</b>+2", "--atlas", atlas[0], options=("--nprocs", 1))
    expected = expected_z(series(), SEED | right)
    assert_allclose(read_surface(tmp_path / "out", Z_MAP), expected, atol=1e-4)
    page = only(tmp_path / "out", "sub-01.html").read_text()
    assert "&lt;b&gt;top&lt;/b&gt; + Other top" in page
    assert "<b>top" not in page
    assert "Maps cannot be drawn" in page
    assert "Other top" in run("Other tip", "--atlas", atlas[0], status=66)


def test_a_seed_of_one_vertex_stays_finite_and_an_edited_seed_is_seen(tmp_path, run, seed_file):
    save_run(tmp_path / "in", "sub-01_task-rest", series())
    run(seed_file, "-w", tmp_path / "work")
    save_halves(tmp_path / "hemi-{}_seed.func.gii", np.arange(2 * N) == N - 1, "L")
    run(seed_file, "-w", tmp_path / "work")
    z = read_surface(tmp_path / "out", Z_MAP)
    assert z.argmax() == N - 1
    assert 8 < z.max() < 9


def test_one_hemisphere_is_analysed_with_a_warning(tmp_path, run, seed_file):
    save_run(tmp_path / "in", "sub-01_task-rest", series(), sides="L")
    assert "Only the left hemisphere" in run(seed_file)
    assert_allclose(read_surface(tmp_path / "out", Z_MAP), expected_z(series())[:N], atol=1e-4)
    (right,) = save_halves(tmp_path / "hemi-{}_other.func.gii", ~LEFT, "R")
    assert "300 right vertices, but the data have 300 left" in run(right, status=65)


def test_volume_runs_are_passed_over_unless_there_is_nothing_else(tmp_path, run, seed_file):
    folder = save_run(tmp_path / "in", "sub-01_task-rest", series())
    for task in ("rest", "motor"):
        stem = f"sub-01_task-{task}_space-MNI152NLin6Asym_desc-preproc_bold"
        save_nifti(folder / f"{stem}.nii", series()[:8].reshape(2, 2, 2, -1))
        (folder / f"{stem}.json").write_text(json.dumps({"RepetitionTime": TR}))
    assert "passes over sub-01_task-motor" in run(seed_file)
    assert len(list((tmp_path / "out").rglob("*provenance.json"))) == 1
    assert "--cifti-output" in run(seed_file, "--task-id", "motor", status=65)


def test_faults_say_what_to_do(tmp_path, run, seed_file):
    save_run(tmp_path / "in", "sub-01_task-rest", series())
    assert "needs a seed" in run(None, status=2)
    assert "no --atlas" in run("precuneus", status=2)
    assert "absent.func.gii" in run(tmp_path / "absent.func.gii", status=66)
    (empty,) = save_halves(tmp_path / "hemi-{}_empty.func.gii", np.zeros(2 * N), "L")
    assert "marks 0 of the data's 600" in run(empty, status=65)
    wrong = run(seed_file, "--mesh", *save_meshes(tmp_path, n_vertices=42), status=65)
    assert "42 vertices, but the data's left hemisphere has 300" in wrong
    assert "Widen --band-pass" in run(seed_file, "--band-pass", 1, 8, status=65)
    assert not (tmp_path / "out").exists()
    (wall,) = save_halves(tmp_path / "hemi-{}_wall.func.gii", ~CORTEX, "L")
    assert f"of the {np.sum(~CORTEX) // 2} points" in run(wall, status=65)
