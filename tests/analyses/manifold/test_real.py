"""Manifold PCA on the real surface data."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.anatomy.templates import bundled
from tests.commands import fpca_bids, only, table
from tests.formats.image_files import save_gifti
from tests.surface_studies import QUICK, read_surface, said

pytestmark = pytest.mark.realdata

# Away from the seed, in mm. Each is mirrored.
DEFAULT_NETWORK = {"prefrontal": (6, 52, -4), "angular": (46, -68, 32), "temporal": (60, -12, -18)}
ELSEWHERE = {"motor": (38, -22, 56), "insula": (38, 14, 2), "supramarginal": (58, -32, 36)}


def midthickness():
    def coordinates(name):
        return nib.load(bundled(f"fsaverage5/{name}.gii.gz")).agg_data("pointset")

    sides = ("left", "right")
    return np.vstack([coordinates(f"pial_{x}") + coordinates(f"white_{x}") for x in sides]) / 2


def test_a_posterior_cingulate_seed_shows_the_default_network(real_data, tmp_path):
    places, out = midthickness(), tmp_path / "out"
    near = np.linalg.norm(places[:10242] - (-7, -52, 28), axis=1) < 9
    seed = save_gifti(tmp_path / "hemi-L_seed.func.gii", [near])
    folders, flags = (real_data / "rest-surface", out), ("--analysis", "manifold", *QUICK)
    fpca_bids(*folders, "participant", "--seed-region", seed, *flags)
    fpca_bids(*folders, "group", "--n-components", 2, "--manifold-lambda", 800, *flags)

    mean = read_surface(out / "group", "*stat-mean*")
    cortex = read_surface(out / "group", "*manifold_mask") > 0
    assert cortex.sum() == 18715
    places[:, 0] = abs(places[:, 0])
    z = {
        name: mean[cortex & (np.linalg.norm(places - centre, axis=1) < 10)].mean()
        for name, centre in (DEFAULT_NETWORK | ELSEWHERE).items()
    }
    assert min(z[name] for name in DEFAULT_NETWORK) > 0.2 + max(z[name] for name in ELSEWHERE)


def test_thickness_runs_from_ready_made_maps(real_data, tmp_path):
    root = real_data / "thickness"
    flags = ("--analysis", "manifold", "--n-components", 1, "--covariates", "age", *QUICK)
    fpca_bids(root, tmp_path, "group", "--input-maps", "sub-*/anat/*_thickness.shape.gii", *flags)
    pairs = [sorted(folder.rglob("*.gii")) for folder in sorted(root.glob("sub-*"))]
    maps = np.array([np.hstack([nib.load(path).agg_data() for path in pair]) for pair in pairs])
    assert_array_equal(read_surface(tmp_path, "*manifold_mask") > 0, maps.any(axis=0))
    assert_allclose(read_surface(tmp_path, "*stat-mean*"), maps.mean(axis=0), atol=1e-5)
    assert table(tmp_path, "*manifold_metrics.tsv").grid_end.isna().all()
    # People differ most in their overall thickness.
    scores = table(tmp_path, "*manifold_mixing.tsv")["manifold_00"]
    assert np.corrcoef(scores, maps.mean(axis=1))[0, 1] > 0.95


def test_cifti_runs_with_the_gordon_atlas(real_data, tmp_path):
    atlas, meshes = only(real_data / "fslr32k", "Gordon*"), real_data.glob("fslr32k/*.surf.gii")
    flags = ("--analysis", "manifold", "--seed-region", "L_Default_1", "--atlas", atlas)
    flags += ("--mesh", *meshes)
    finished = fpca_bids(real_data / "cifti", tmp_path, "participant", *flags, *QUICK)
    assert "only 5 degrees of freedom" in said(finished)
    path = only(tmp_path, "*stat-z_desc-seed_boldmap.dscalar.nii")
    z = nib.load(path).get_fdata()[0]
    seed = nib.load(only(tmp_path, "*seed_mask.dscalar.nii")).get_fdata()[0] > 0
    assert np.count_nonzero(z) == 91282 - 618
    assert np.median(z[seed]) > np.percentile(z, 75)
    if shutil.which("wb_command"):
        words = ["wb_command", "-cifti-stats", path, "-reduce", "MEAN"]
        assert float(subprocess.check_output(words)) == pytest.approx(z.mean(), rel=1e-4)
