import numpy as np
import pytest

from fpca_bids.analyses.manifold.seeds import read_seed
from fpca_bids.formats.images import read_header
from tests.formats.image_files import SHAPE, save_cifti, save_gifti, save_nifti


@pytest.fixture
def geometry(tmp_path):
    """Left vertices 1, 2, 4, right vertices 0, 3, and two voxels."""
    return read_header([save_cifti(tmp_path / "bold.dtseries.nii", np.ones((7, 2)))]).geometry


def marked(seed):
    return np.flatnonzero(seed.points).tolist()


def test_the_other_hemisphere_joins_only_when_it_is_named(tmp_path, geometry):
    left = save_gifti(tmp_path / "hemi-L_seed.func.gii", [[0, 1, np.nan, 0, 0]])
    right = save_gifti(tmp_path / "hemi-R_seed.func.gii", [[0, 0, 0, 1, 0]])
    alone, both = read_seed(left, None, geometry), read_seed(f"{left}+{right}", None, geometry)
    assert (marked(alone), marked(both)) == ([0], [0, 4])
    assert right.name in alone.notes[0]
    assert (both.sources, both.notes) == ((left, right), ())


def test_a_plus_sign_may_belong_to_a_label_or_a_path(tmp_path, geometry):
    names = {1: "a", 2: "b", 3: "a+b"}
    atlas = save_gifti(tmp_path / "c++/hemi-L_dseg.label.gii", [[0, 1, 2, 0, 3]], labels=names)
    assert marked(read_seed("a+b", atlas, geometry)) == [2]
    assert marked(read_seed("b+a", atlas, geometry)) == [0, 1]
    as_mask = read_seed(str(atlas), None, geometry)
    assert marked(as_mask) == [0, 1, 2]
    assert "3 different values" in as_mask.notes[0]


def test_a_volume_seeds_the_subcortex(tmp_path, geometry):
    grid = np.zeros(SHAPE)
    grid[4, 0, 1] = 1
    assert marked(read_seed(save_nifti(tmp_path / "seed.nii.gz", grid), None, geometry)) == [6]
