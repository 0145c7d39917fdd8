"""Smooth PCA at the group level, through the command."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fpca_bids import manifold_pca
from fpca_bids.analyses.manifold.group.report import section
from fpca_bids.derivatives.records import read_record
from fpca_bids.numerics.space.finite_elements import cut_mesh, mass_matrix
from tests.commands import fpca_bids, only, table
from tests.formats.image_files import save_gifti, save_nifti
from tests.surface_studies import (
    CORTEX,
    FACES,
    LEFT,
    PLACES,
    QUICK,
    RADIUS,
    N,
    likeness,
    models,
    read_surface,
    said,
    save_halves,
    save_meshes,
    save_run,
)

SUBJECTS = 12
MESH = cut_mesh(np.float32(RADIUS * PLACES), np.vstack([FACES, FACES + N]), CORTEX)
PATTERNS = np.array([PLACES[:, 2] * np.where(LEFT, 1, -0.5), PLACES[:, 1]])
SCORES = np.column_stack([np.resize([1, -1], SUBJECTS), np.linspace(-0.6, 0.6, SUBJECTS)])
NOISE = np.random.default_rng(0).normal(0, 0.4, (SUBJECTS, 2 * N))
MAPS = np.float32(CORTEX * (3 + SCORES @ PATTERNS + NOISE))
COMPONENTS = "*desc-manifold_components"
CONFIGURATION = Path(__file__).parents[4] / "workflows" / "manifold.toml"


def save_maps(root, maps):
    for index, values in enumerate(maps):
        save_halves(
            root / f"sub-{index:02d}/anat/sub-{index:02d}_hemi-{{}}_depth.shape.gii", values
        )


def group(folder, *more, status=0, options=QUICK, glob="*_depth.*"):
    meshes = () if "--mesh" in more else ("--mesh", *save_meshes(folder))
    flags = ("--analysis", "manifold", "--input-maps", glob, "--n-components", 2, *meshes)
    folders = folder / "in", folder / "out"
    return said(fpca_bids(*folders, "group", *flags, *options, *more, status=status))


def scores(folder):
    return table(folder, "*desc-manifold_mixing.tsv").iloc[:, 1:].to_numpy()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    save_maps(folder / "in", MAPS)
    names = [f"sub-{index:02d}" for index in range(SUBJECTS)]
    pd.DataFrame({"participant_id": names, "group": ["a", "<i>b"] * (SUBJECTS // 2)}).to_csv(
        folder / "in" / "participants.tsv", sep="\t", index=False
    )
    assert "Warning" not in group(folder, "--group-by", "group", options=("--nprocs", 1))
    return folder / "out"


def test_both_hemispheres_are_one_model_without_the_wall(fitted):
    expected = manifold_pca(MAPS[:, CORTEX], *MESH, 2)
    assert_array_equal(read_surface(fitted, "*desc-manifold_mask"), CORTEX)
    assert_allclose(read_surface(fitted, COMPONENTS)[:, CORTEX], expected.components, atol=1e-8)
    assert_allclose(read_surface(fitted, "*stat-mean*"), MAPS.mean(axis=0), atol=1e-6)
    assert_allclose(scores(fitted), expected.scores, rtol=1e-7)
    metrics = table(fitted, "*desc-manifold_metrics.tsv")
    assert_allclose(metrics["variance_ratio"], expected.variance_ratio)
    curves = table(fitted, "*selection.tsv").set_index("lambda")
    assert_allclose(curves.idxmin(), metrics["lambda"])


def test_planted_patterns_come_back_better_than_from_the_baselines(fitted):
    found = {
        desc: likeness(read_surface(fitted, f"*{desc}_components")[0, CORTEX], PATTERNS[0, CORTEX])
        for desc in ("ordinary", "heatkernel", "manifold")
    }
    assert found["ordinary"] < found["heatkernel"] < found["manifold"]
    assert found["manifold"] > 0.98
    centred = MAPS - MAPS.mean(axis=0)
    ordinary = table(fitted, "*ordinary_mixing.tsv")["ordinary_00"]
    assert likeness(ordinary, np.linalg.svd(centred, full_matrices=False)[0][:, 0]) > 1 - 1e-6
    assert list(table(fitted, "*ordinary_metrics.tsv")["closest"]) == ["manifold_00", "manifold_01"]


def test_scores_are_tested_and_reported(fitted):
    assert list(table(fitted, "*_tests.tsv")["significant"]) == [True, False]
    page = only(fitted, "group.html").read_text()
    for text in ("2 SD of manifold_01", "five-fold", "heatkernel_00", "Lila E", "&lt;i&gt;b"):
        assert text in page
    assert "Maps cannot be drawn" not in page


def test_metres_and_a_wall_of_nan_give_the_same_components(fitted, tmp_path):
    save_maps(tmp_path / "in", np.where(CORTEX, MAPS, np.nan))
    group(tmp_path, "--mesh", *save_meshes(tmp_path, RADIUS / 1000))
    metres = read_surface(tmp_path / "out", COMPONENTS)
    assert_allclose(metres / 1000, read_surface(fitted, COMPONENTS), atol=1e-7)


def test_a_mask_cuts_out_a_wall_that_has_values(fitted, tmp_path):
    save_maps(tmp_path / "in", np.where(CORTEX, MAPS, 10 * NOISE))
    group(tmp_path, "--mask", save_halves(tmp_path / "hemi-{}_cortex.shape.gii", CORTEX)[0])
    assert_allclose(scores(tmp_path / "out"), scores(fitted))


@pytest.mark.parametrize(
    ("space", "status", "message"),
    [("fsaverage5", 0, "values in the medial wall"), ("fsnative", 65, "its own mesh")],
)
def test_an_uncut_template_and_own_meshes_are_pointed_out(tmp_path, space, status, message):
    for index, values in enumerate(np.random.default_rng(0).normal(size=(2, 10242))):
        save_gifti(tmp_path / f"in/sub-{index}_hemi-L_space-{space}_depth.shape.gii", [values])
    flags = ("--analysis", "manifold", "--input-maps", "*.gii", "--manifold-lambda", 10, *QUICK)
    finished = fpca_bids(tmp_path / "in", tmp_path / "out", "group", *flags, status=status)
    assert message in said(finished)


def test_cifti_gives_the_same_whichever_side_comes_first(fitted, tmp_path):
    (tmp_path / "in").mkdir()
    axes = cifti2.ScalarAxis(["depth"]), models(right_first=True)
    for index, values in enumerate(MAPS):
        row = np.float32([*values[CORTEX & ~LEFT], *values[CORTEX & LEFT], index, 1, 1])
        nib.save(
            nib.Cifti2Image(row[None], axes), tmp_path / f"in/sub-{index:02d}_depth.dscalar.nii"
        )
    group(tmp_path)
    both = read_surface(tmp_path / "out", COMPONENTS), read_surface(fitted, COMPONENTS)
    assert_allclose(*both, atol=1e-8)


def test_gaps_are_missing_and_stray_zeros_are_pointed_out(tmp_path):
    maps = MAPS.copy()
    maps[3, CORTEX & (PLACES[:, 2] > 0.5)] = np.nan
    maps[4, 10], maps[5, :30] = np.inf, 0
    save_maps(tmp_path / "in", maps)
    text = group(tmp_path, "--manifold-lambda", 500, "--smoothing-fwhm", 0, options=("--nprocs", 1))
    for warning in ("sub-03 lack more than 10%", "sub-04 hold infinite", "sub-05 are exactly 0"):
        assert warning in text
    maps[4, 10] = np.nan
    out = tmp_path / "out"
    assert_allclose(scores(out), manifold_pca(maps[:, CORTEX], *MESH, 2, 500).scores, rtol=1e-6)
    assert_array_equal(read_surface(out, "*stat-count*"), CORTEX * np.isfinite(maps).sum(axis=0))
    assert not [*out.rglob("*heatkernel*"), *out.rglob("*selection*")]
    assert "Subjects without a value" in only(out, "group.html").read_text()


def test_a_lambda_at_an_end_of_the_grid_is_named(tmp_path):
    save_maps(tmp_path / "in", CORTEX * (3 + NOISE))
    assert "highest of its grid" in group(tmp_path, "--manifold-lambda", "gcv")
    assert table(tmp_path / "out", "*manifold_metrics.tsv")["grid_end"][0] == "highest"


def test_paired_maps_test_the_change_and_its_interaction(tmp_path):
    """People differ in one pattern. The other appears after treatment, in one group only."""
    rng, treated = np.random.default_rng(1), np.arange(SUBJECTS) % 2
    for index in range(SUBJECTS + 1):
        trait = 3 * rng.normal() * PATTERNS[1]
        for session in ("pre", "post")[: 1 + (index < SUBJECTS)]:
            change = (session == "post") * (1 + 2 * (index % 2)) * PATTERNS[0] / 2
            name = f"sub-{index:02d}/ses-{session}/anat/sub-{index:02d}_ses-{session}"
            values = CORTEX * (3 + trait + change + rng.normal(0, 0.4, 2 * N))
            save_halves(tmp_path / "in" / f"{name}_hemi-{{}}_depth.shape.gii", np.float32(values))
    people = {"participant_id": [f"sub-{i:02d}" for i in range(SUBJECTS)]}
    pd.DataFrame(people | {"arm": np.array(["a", "b"])[treated]}).to_csv(
        tmp_path / "in" / "participants.tsv", sep="\t", index=False
    )
    text = group(tmp_path, "--paired", "pre", "post", "--group-by", "arm", options=("--nprocs", 1))
    assert "sub-12" in text
    mixing = table(tmp_path / "out", "*desc-manifold_mixing.tsv")
    both = mixing.pivot(index="participant_id", columns="occasion", values="manifold_01")
    change = both["ses-post"] - both["ses-pre"]
    tests = table(tmp_path / "out", "*manifold_tests.tsv").query("component == 'manifold_01'")
    assert tests.t.iloc[0] == pytest.approx(change.mean() / change.sem(), rel=1e-4)
    assert len(tests) == 2
    assert (tests.p_fwe < 0.05).all()
    assert "12 subjects, two of each" in (tmp_path / "out" / "group.html").read_text()
    # A click on a vertex gives each arm's mean fit in each session, with its interval.
    (curves,) = section(
        read_record(only(tmp_path / "out", "*_provenance.json")), ()
    ).explorer.curves
    (line,), cell = curves.lines, curves.x.index("b, ses-post")
    own = mixing.query("occasion == 'ses-post'").iloc[1::2].filter(like="manifold_")
    fits = line.weights[:, :1] + line.weights[:, 1:] @ own.to_numpy().T
    assert_allclose((line.weights @ line.basis)[:, cell], fits.mean(axis=1), atol=1e-4)
    half_width = stats.t.ppf(0.975, 5) * stats.sem(fits, axis=1)
    assert_allclose(np.sqrt(line.band[0] @ line.band[1])[:, cell], half_width, atol=1e-4)


def test_paired_seed_maps_average_each_sessions_runs(tmp_path):
    rng, runs = np.random.default_rng(2), [(s, ses, 1) for s in "123" for ses in "ab"]
    for subject, session, run in [*runs, ("1", "b", 2)]:
        name = f"sub-{subject}_ses-{session}_task-rest_run-{run}"
        values = np.float32(CORTEX[:, None] * rng.normal(9, 1, (2 * N, 60)))
        folder = save_run(tmp_path / "in", name, values)
        (place := folder.parent / f"ses-{session}" / "func").mkdir(parents=True, exist_ok=True)
        for path in list(folder.iterdir()):
            path.rename(place / path.name)
    (seed,) = save_halves(tmp_path / "hemi-{}_seed.func.gii", np.float32(PLACES[:, 2] > 0.9), "L")
    folders, flags = (tmp_path / "in", tmp_path / "out"), ("--analysis", "manifold", *QUICK)
    fpca_bids(
        *folders, "participant", "--seed-region", seed, "--mesh", *save_meshes(tmp_path), *flags
    )
    fpca_bids(*folders, "group", "--paired", "a", "b", "--manifold-lambda", 1, *flags)
    maps = [
        read_surface(tmp_path / "out", f"sub-{s}_ses-{ses}*run-{r}*stat-z*")
        for s, ses, r in [*runs, ("1", "b", 2)]
    ]
    expected = np.average(maps, axis=0, weights=[2, 1, 2, 2, 2, 2, 1])
    inside = read_surface(tmp_path / "out" / "group", "*manifold_mask") > 0
    assert_allclose(
        read_surface(tmp_path / "out" / "group", "*stat-mean*")[inside], expected[inside], atol=1e-5
    )


def test_fewer_subjects_than_folds(tmp_path):
    save_maps(tmp_path / "in", MAPS[:2])
    assert "5 subjects, and there are 2" in group(tmp_path, status=65)
    assert "only for sub-01" in group(tmp_path, "--participant-label", "01", status=65)
    group(tmp_path, "--manifold-lambda", "gcv", options=("--nprocs", 1))
    component = read_surface(tmp_path / "out", COMPONENTS)[CORTEX]
    assert component @ mass_matrix(*MESH) @ component == pytest.approx(1)


def test_unsuitable_maps_are_named(tmp_path):
    save_maps(tmp_path / "in", MAPS[:6])
    wrong = group(tmp_path, "--mesh", *save_meshes(tmp_path / "wrong", n_vertices=42), status=65)
    assert "42 vertices, but the data's left hemisphere has 300" in wrong
    third = tmp_path / "in/sub-03/anat/sub-03_hemi-{}_depth.shape.gii"
    save_halves(third, np.zeros(2 * N))
    assert "nothing but zeros" in group(tmp_path, status=65)
    save_halves(third, MAPS.T)[1].unlink()
    assert "subject 03 has 300 left vertices" in group(tmp_path, status=65)
    save_halves(third, MAPS.T)
    assert "holds 12 maps" in group(tmp_path, status=65)
    save_nifti(tmp_path / "in/sub-00_effect.nii", np.ones((2, 2, 2)))
    assert "--analysis contrast" in group(tmp_path, glob="*_effect.nii", status=65)


def test_the_papers_configuration_carries_seed_maps_to_the_group(tmp_path):
    root, out, rng = tmp_path / "in", tmp_path / "out", np.random.default_rng(0)
    lost = CORTEX & (PLACES[:, 1] > 0.9)
    for name in ("0_task-a_run-1", "0_task-a_run-2", *(f"{index}_task-a" for index in range(1, 5))):
        shared = np.outer(1 + rng.normal() * PATTERNS[0], rng.normal(size=60))
        values = CORTEX[:, None] * (shared + rng.normal(size=shared.shape))
        save_run(root, f"sub-{name}", values * ~(lost & (name[0] == "2"))[:, None])
    (seed,) = save_halves(tmp_path / "hemi-{}_seed.func.gii", PLACES[:, 0] < -0.9, "L")
    shared = ("--config", CONFIGURATION, *QUICK)
    first = ("participant", "--seed-region", seed, "--mesh", *save_meshes(tmp_path), *shared)
    fpca_bids(root, out, *first)
    for index in range(4):
        shutil.rmtree(root / f"sub-{index}")
    fpca_bids(root, out, "group", *shared, "--manifold-lambda", 100)

    maps = np.array([read_surface(out / f"sub-{i}", "*task-a_hemi*boldmap") for i in range(5)])
    maps[2, lost] = np.nan
    assert_allclose(scores(out), manifold_pca(maps[:, CORTEX], *MESH, 3, 100).scores, rtol=1e-6)
    sources = json.loads(only(out, "*manifold_mixing.json").read_text())["Sources"]
    assert sum("boldmap" in source for source in sources) == 10
    fpca_bids(root, out, *first, "--participant-label", 4, "--band-pass", 0, 0.1)
    assert "sub-4 (--band-pass" in said(fpca_bids(root, out, "group", *shared, status=65))
