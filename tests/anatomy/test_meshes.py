import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fpca_bids.anatomy.meshes import display_meshes, find_meshes
from fpca_bids.anatomy.templates import bundled, find_anatomy, find_grey_matter
from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats.geometry import Geometry, SurfacePart
from tests.formats.image_files import save_gifti, save_mesh


def surfaces(n, space=None, sides="LR"):
    steps = np.arange(n)
    parts = [SurfacePart(side, n, index * n + steps, steps) for index, side in enumerate(sides)]
    return Geometry("gifti", n * len(parts), None, tuple(parts), space)


def shifts(meshes):
    return [mesh.vertices[0, 0] for mesh in meshes]


@pytest.mark.parametrize(
    ("names", "structures"),
    [
        (("b_hemi-R_x.gii", "b_hemi-L_x.gii"), (None, None)),
        (("S.R.mid.gii", "S.L.mid.gii"), (None, None)),
        (("rh.pial.gii", "lh.pial.gii"), (None, None)),
        (("a.gii", "b.gii"), ("CortexRight", None)),
    ],
)
def test_files_in_the_wrong_order_find_their_sides(tmp_path, names, structures):
    files = [save_mesh(tmp_path / names[i], 5, i, structures[i]) for i in (0, 1)]
    assert shifts(find_meshes(surfaces(5), files)) == [1, 0]
    assert shifts(find_meshes(surfaces(5, sides="R"), files)) == [0]


def test_unmarked_files_go_by_order_and_faults_are_explained(tmp_path):
    files = [save_mesh(tmp_path / f"{shift}.gii", 5, shift) for shift in (0, 1)]
    assert shifts(find_meshes(surfaces(5), files)) == [0, 1]
    with pytest.raises(DataError, match=r"0\.gii: The mesh has 5 vertices.*has 6"):
        find_meshes(surfaces(6), files)
    with pytest.raises(DataError, match="right hemisphere"):
        find_meshes(surfaces(5), files[:1])
    with pytest.raises(DataError, match="not a mesh"):
        find_meshes(surfaces(5, sides="L"), [save_gifti(tmp_path / "data.gii", [np.ones(5)])])


def test_fsaverage5_is_bundled():
    pial, white, inflated = (
        nib.load(bundled(f"fsaverage5/{kind}_right.gii.gz")).agg_data()
        for kind in ("pial", "white", "infl")
    )
    _, right = find_meshes(surfaces(10242, "fsaverage5"))
    assert_allclose(right.vertices, (pial[0] + white[0]) / 2, atol=1e-5)
    assert_array_equal(right.faces, pial[1])
    assert_array_equal(display_meshes(surfaces(10242))[1].vertices, inflated[0])
    with pytest.raises(NotFoundError, match="10,242 vertices in the space fsnative"):
        find_meshes(surfaces(10242, "fsnative"))


def test_the_cache_is_used_but_not_its_placeholders(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    geometry = surfaces(32492, "fsLR", "L")
    path = tmp_path / "tpl-fsLR" / "tpl-fsLR_den-32k_hemi-L_midthickness.surf.gii"
    path.parent.mkdir()
    path.touch()
    with pytest.raises(NotFoundError, match="fpca-bids-templates"):
        find_meshes(geometry)
    save_mesh(path, 32492, 3)
    assert shifts(display_meshes(geometry)) == [3]
    save_mesh(path.with_name("tpl-fsLR_den-32k_hemi-L_inflated.surf.gii"), 32492, 4)
    assert shifts([*find_meshes(geometry), *display_meshes(geometry)]) == [3, 4]


@pytest.mark.parametrize(
    "damage", [(b"<Data>", b"<Data>AAAA"), (b"</GIFTI>", b""), (b'Dim0="5', b'Dim0="6')]
)
def test_a_damaged_mesh_is_named(tmp_path, damage):
    path = save_mesh(tmp_path / "lh.pial.gii", 5)
    path.write_bytes(path.read_bytes().replace(*damage))
    with pytest.raises(DataError, match=r"lh\.pial\.gii.*damaged"):
        find_meshes(surfaces(5, sides="L"), [path])


def test_bundled_files_are_those_that_nilearn_names():
    from nilearn import datasets

    assert find_anatomy("MNI152Lin").samefile(datasets.MNI152_FILE_PATH)
    assert find_grey_matter("MNI152Lin")[0].samefile(datasets.GM_MNI152_FILE_PATH)
