"""Functional PCA and the GLM on GIFTI and CIFTI series, with heat-kernel smoothing."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.numerics.time.design import task_regressors
from tests.commands import fpca_bids, only, table
from tests.surface_studies import (
    CORTEX,
    LEFT,
    PLACES,
    QUICK,
    RADIUS,
    TR,
    N,
    likeness,
    read_surface,
    said,
    save_meshes,
    save_run,
)

VOLUMES, FWHM = 80, 15
EVENTS = {"onset": np.arange(10.0, 150, 30), "duration": np.full(5, 12.0), "trial_type": ["on"] * 5}
RESPONSE = task_regressors(TR * np.arange(VOLUMES), *EVENTS.values())[1][:, 0]
# A spherical harmonic of degree 3, in percent. The right hemisphere is silent.
HARMONIC = LEFT * (5 * PLACES[:, 2] ** 3 - 3 * PLACES[:, 2])
EFFECT = "*contrast-on_stat-effect_statmap"


def write_study(root, form):
    noise = np.random.default_rng(0).normal(0, 0.01, (2 * N, VOLUMES))
    values = CORTEX[:, None] * (100 + np.outer(HARMONIC, RESPONSE - RESPONSE.mean()) + noise)
    folder = save_run(root, "sub-01_task-see", values, form)
    pd.DataFrame(EVENTS).to_csv(folder / "sub-01_task-see_events.tsv", sep="\t", index=False)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surfaces")
    flags = ("--analysis", "functional", "glm", "--standardize", "none", "--n-components", 2)
    flags += (
        "--smoothing-fwhm",
        FWHM,
        "--high-pass-period",
        0,
        "--noise-model",
        "ar",
        "--nprocs",
        1,
    )
    for form in ("gifti", "cifti"):
        write_study(folder / form, form)
        out = folder / f"{form}-out"
        fpca_bids(folder / form, out, "participant", *flags, "--mesh", *save_meshes(folder))
    return {form: folder / f"{form}-out" for form in ("gifti", "cifti")}


@pytest.mark.parametrize("form", ["gifti", "cifti"])
def test_the_glm_finds_the_harmonic_as_the_heat_equation_damps_it(results, form):
    effect = read_surface(results[form], EFFECT)
    damping = np.exp(-3 * 4 / RADIUS**2 * FWHM**2 / (16 * np.log(2)))
    far_from_the_wall = PLACES[:, 0] < 0.2
    assert damping < 0.8
    assert_allclose(effect[far_from_the_wall], damping * HARMONIC[far_from_the_wall], atol=0.04)
    assert not effect[~CORTEX].any()


@pytest.mark.parametrize("form", ["gifti", "cifti"])
def test_functional_pca_finds_the_response_and_its_map(results, form):
    out = results[form]
    assert likeness(table(out, "*desc-fpca_mixing.tsv")["fpca_00"], RESPONSE) > 0.999
    scores = read_surface(out, "*desc-fpca_components")[0]
    assert likeness(scores[CORTEX], read_surface(out, EFFECT)[CORTEX]) > 0.999
    assert_array_equal(read_surface(out, "*desc-fpca_mask"), CORTEX)
    page = only(out, "sub-01.html").read_text()
    assert "a heat kernel along the cortex" in page
    assert "Maps cannot be drawn" not in page


def test_both_forms_give_the_same_cortex(results):
    assert_allclose(*(read_surface(out, EFFECT) for out in results.values()), atol=1e-5)


@pytest.mark.skipif(not shutil.which("wb_command"), reason="Workbench is not installed")
@pytest.mark.parametrize(
    ("form", "command", "pattern"),
    [
        ("gifti", "-metric-stats", "*hemi-L*desc-fpca_components.func.gii"),
        ("cifti", "-cifti-stats", "*stat-effect_statmap.dscalar.nii"),
    ],
)
def test_workbench_reads_the_same_values(results, form, command, pattern):
    path = only(results[form], pattern)
    words = ["wb_command", command, path, "-reduce", "MIN"]
    printed = subprocess.run(words, capture_output=True, text=True, check=True)
    ours = read_surface(results[form], path.name.partition(".")[0])
    assert_allclose(np.array(printed.stdout.split(), float), ours.min(axis=-1), rtol=1e-5)
    assert not printed.stderr


def test_only_smoothing_needs_a_mesh(tmp_path):
    write_study(tmp_path / "in", "gifti")
    command = (tmp_path / "in", tmp_path / "out", "participant", "--analysis", "glm", *QUICK)
    assert "Give --mesh" in said(fpca_bids(*command, status=66))
    assert "no axes" in said(fpca_bids(*command, "--smoothing-fwhm", 4, 4, 6, status=2))
    fpca_bids(*command, "--smoothing-fwhm", 0, "--noise-model", "none")
    assert_allclose(read_surface(tmp_path / "out", EFFECT), CORTEX * HARMONIC, atol=0.02)
