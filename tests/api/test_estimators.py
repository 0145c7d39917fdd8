"""The scikit-learn transformers: its own checks, planted truth, and images."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.maskers import NiftiMasker
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import fpca_bids
from fpca_bids.estimators import FunctionalPCA, ManifoldPCA
from fpca_bids.simulate.surfaces import sphere_mesh

TIMES = np.arange(40) * 2.0
VERTICES, FACES = sphere_mesh(150)


def planted(pattern, count=60, noise=0.5):
    rng = np.random.default_rng(0)
    heights = np.tile([-1.0, 1.0], count // 2) + rng.normal(0, 0.2, count)
    return np.outer(heights, pattern) + rng.normal(0, noise, (count, len(pattern))), heights


@pytest.mark.filterwarnings("ignore:These data hold only", "ignore:λ lies at an end")
@parametrize_with_checks([FunctionalPCA(), ManifoldPCA(lam=0.1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("options", [{}, {"n_basis": 9}, {"basis": "fourier"}, {"period": 30}])
def test_functional_scores_are_those_of_the_array_function(options):
    Y, _ = planted(np.sin(TIMES / 8))
    fit = fpca_bids.functional_pca(fpca_bids.smooth_curves(Y, TIMES, **options), 3)
    model = FunctionalPCA(3, TIMES, **options).fit(Y)
    np.testing.assert_allclose(model.transform(Y[:7]), fit.scores[:7], atol=1e-9)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_manifold_scores_are_those_of_the_array_function(missing):
    maps, _ = planted(VERTICES[:, 0])
    maps += np.outer(np.arange(60) % 3, VERTICES[:, 1])
    maps[np.random.default_rng(1).random(maps.shape) < missing] = np.nan
    fit = fpca_bids.manifold_pca(maps, VERTICES, FACES, 2, lam=0.1)
    model = ManifoldPCA(VERTICES, FACES, 2, lam=0.1).fit(maps)
    np.testing.assert_allclose(model.transform(maps[:7]), fit.scores[:7], atol=1e-4)


@pytest.mark.filterwarnings("ignore:λ lies at an end")
@pytest.mark.parametrize(
    ("model", "pattern"),
    [
        (FunctionalPCA(1, TIMES), np.sin(TIMES / 8)),
        (ManifoldPCA(VERTICES, FACES, 1, lam=0.01), VERTICES[:, 0]),
        (ManifoldPCA(n_components=1), np.sin(TIMES / 8)),
    ],
)
def test_new_samples_are_denoised_and_classified(model, pattern):
    X, heights = planted(pattern)
    rebuilt = model.fit(X[:40]).inverse_transform(model.transform(X[40:]))
    assert np.std(rebuilt - np.outer(heights[40:], pattern)) < 0.2  # The noise has 0.5.
    pipeline = make_pipeline(model, LogisticRegression())
    assert cross_val_score(pipeline, X, heights > 0, cv=3).min() == 1


@pytest.mark.parametrize("kind", ["none", "image", "masker", "fitted masker"])
def test_an_image_gives_maps_and_takes_its_times_from_the_header(kind, tmp_path):
    Y, heights = planted(np.sin(TIMES / 8))
    inside = np.zeros((6, 7, 5), bool)
    inside[1:5, 1:6, 1:4] = True
    values = np.zeros((*inside.shape, len(TIMES)))
    values[inside] = Y
    image, mask = nib.Nifti1Image(values, np.eye(4)), nib.Nifti1Image(np.uint8(inside), np.eye(4))
    image.header.set_zooms((1, 1, 1, 2000))
    image.header.set_xyzt_units("mm", "msec")
    image.to_filename(tmp_path / "bold.nii")
    masks = {"image": mask, "masker": NiftiMasker(mask), "fitted masker": NiftiMasker(mask).fit()}
    model = FunctionalPCA(2, mask=masks.get(kind)).fit(tmp_path / "bold.nii")
    np.testing.assert_allclose(model.times_, TIMES)
    maps = model.components_img_.get_fdata()
    assert abs(np.corrcoef(maps[inside][:, 0], heights)[0, 1]) > 0.98
    assert not maps[~inside].any()
    np.testing.assert_allclose(model.transform(image), maps[inside], atol=1e-5)
    assert not hasattr(masks["masker"], "mask_img_")
