"""The Nipype interfaces on plain files, against planted truth and the array functions."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fpca_bids
from fpca_bids import interfaces
from tests import surface_studies as surfaces

SHAPE, AFFINE = (8, 8, 6), np.diag([3.0, 3, 3, 1])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values):
    nib.Nifti1Image(np.float32(values), AFFINE).to_filename(name)
    return name


def read(path):
    return nib.load(path).get_fdata()


def test_scaling_removes_a_global_gain_and_filtering_a_confound():
    rng = np.random.default_rng(0)
    gain, drift = rng.uniform(0.9, 1.1, 60), rng.normal(size=60)
    clean = 100 + rng.normal(size=(*SHAPE, 60))
    scaled = interfaces.ScaleProportionally(in_file=save("a.nii", clean * gain)).run().outputs
    ratio = read(scaled.out_file) / (clean / clean.mean(axis=(0, 1, 2)))
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-5)
    pd.DataFrame({"drift": drift}).to_csv("c.tsv", sep="\t", index=False)
    filtering = interfaces.FilterSeries(repetition_time=2, confounds=["drift"])
    filtering.inputs.trait_set(in_file=save("b.nii", clean + 9 * drift), confounds_file="c.tsv")
    assert np.abs(read(filtering.run().outputs.out_file) @ (drift - drift.mean())).max() < 0.01


def test_two_signals_are_two_nodes():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(*SHAPE, 200)) + np.repeat(rng.normal(size=(2, 1, 1, 200)), 4, axis=0)
    files = {"in_file": save("a.nii", values), "mask_file": save("m.nii", np.ones(SHAPE))}
    found = interfaces.RegionalPCA(**files).run().outputs
    nodes = read(found.nodes_file)
    assert found.n_nodes == 2
    assert {*nodes[:4].flat} ^ {*nodes[4:].flat} == {1, 2}


@pytest.fixture
def maps():
    values = np.random.default_rng(0).normal(size=(16, *SHAPE))
    values[8:, 2:5, 1:4, 1:4] += 5
    return values, [save(f"{index}.nii", own) for index, own in enumerate(values)]


def test_a_group_difference_is_found_where_it_was_planted(maps):
    values, files = maps
    found = interfaces.PermutationTest(in_files=files, groups=list("a" * 8 + "b" * 8)).run().outputs
    difference = values[8:].mean(axis=0) - values[:8].mean(axis=0)
    np.testing.assert_allclose(read(found.effect_file), difference, atol=1e-5)
    significant = read(found.p_file) <= 0.05
    assert significant.sum() == significant[2:5, 1:4, 1:4].sum() == 27


def test_contrast_pca_is_that_of_the_array_function(maps):
    values, files = maps
    found = interfaces.ContrastPCA(in_files=files, n_permutations=99).run().outputs
    fit = fpca_bids.permutation_pca(values, np.ones(SHAPE, bool), 2, n_permutations=99)
    assert found.n_significant == fit.n_significant == 1
    np.testing.assert_allclose(read(found.components_file)[..., 0], fit.components[0], atol=1e-4)


def test_manifold_pca_recovers_a_pattern_from_gifti_pairs(tmp_path):
    rng, pattern = np.random.default_rng(0), surfaces.PLACES[:, 1]
    values = np.outer(rng.normal(size=8), pattern) + rng.normal(0, 0.3, (8, len(pattern)))
    pairs = [
        list(map(str, surfaces.save_halves(tmp_path / f"sub-{index}_hemi-{{}}.func.gii", row)))
        for index, row in enumerate(values)
    ]
    meshes = list(map(str, surfaces.save_meshes(tmp_path)))
    options = {"n_components": 1, "manifold_lambda": 1000.0}
    interfaces.ManifoldPCA(in_files=pairs, mesh_files=meshes, **options).run()
    assert surfaces.likeness(surfaces.read_surface(tmp_path, "*components"), pattern) > 0.98
