import numpy as np
import pytest
from scipy import sparse

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.space.finite_elements import (
    check_mesh,
    cut_mesh,
    evaluation_matrix,
    join_meshes,
    mass_matrix,
    stiffness_matrix,
)
from fpca_bids.simulate.surfaces import flat_mesh, sphere_mesh


@pytest.mark.parametrize(
    ("name", "build"), [("mass", mass_matrix), ("stiffness", stiffness_matrix)]
)
def test_matrices_agree_with_fdapde(reference, name, build):
    mesh = np.load(reference / "fdapde/mesh.npz")
    expected = sparse.csr_array((mesh[f"{name}_val"], (mesh[f"{name}_row"], mesh[f"{name}_col"])))
    assert abs(build(mesh["vertices"], mesh["faces"]) - expected).max() < 1e-12 * expected.max()


def test_a_linear_function_is_integrated_exactly():
    vertices, faces = flat_mesh(5, 0.5)
    x = vertices[:, 0]
    assert x @ mass_matrix(vertices, faces) @ x == pytest.approx(16 / 3)
    assert x @ stiffness_matrix(vertices, faces) @ x == pytest.approx(4)


def test_degenerate_triangles_leave_the_stiffness_finite_and_semidefinite():
    vertices, faces = flat_mesh(5)
    vertices[6] = vertices[7] = vertices[12]
    stiffness = stiffness_matrix(vertices, np.vstack([faces, [0, 1, 2], [3, 3, 4]])).toarray()
    assert np.linalg.eigvalsh(stiffness)[0] > -1e-9
    np.testing.assert_allclose(stiffness.sum(axis=1), 0, atol=1e-9)


def test_cutting_keeps_a_vertex_that_loses_its_triangles():
    vertices, faces = flat_mesh(5)
    keep = (vertices[:, 0] <= 2) | (np.arange(25) == 24)
    cut = cut_mesh(vertices, faces, keep)
    np.testing.assert_array_equal(cut[0], vertices[keep])
    assert mass_matrix(*cut).sum() == pytest.approx(8)
    assert 15 not in cut[1]


def test_joined_meshes_do_not_touch():
    pieces = [sphere_mesh(30), flat_mesh(4)]
    expected = sparse.block_diag([stiffness_matrix(*piece) for piece in pieces])
    assert abs(stiffness_matrix(*join_meshes(pieces)) - expected).max() < 1e-12


def test_evaluation_finds_the_reference_triangles(reference):
    mesh, points = (np.load(reference / f"fdapde/{name}.npz") for name in ("mesh", "offnode"))
    found = evaluation_matrix(mesh["vertices"], mesh["faces"], points["locations"]).toarray()
    weights = np.take_along_axis(found, mesh["faces"][points["face"]], axis=1)
    np.testing.assert_allclose(weights, points["barycentric"], atol=1e-12)


def test_points_beside_the_mesh_move_to_the_nearest_point():
    vertices, faces = flat_mesh(6)
    points = np.random.default_rng(0).uniform([-0.5, -0.5, -0.5], [5.5, 5.5, 0.5], (300, 3))
    moved = evaluation_matrix(vertices, faces, points) @ vertices
    np.testing.assert_allclose(moved, np.clip(points, 0, [5, 5, 0]), atol=1e-7)


def test_points_in_other_units_are_refused():
    vertices, faces = sphere_mesh(100)
    with pytest.raises(DataError, match="100 of 100 locations"):
        evaluation_matrix(vertices, faces, 1000 * vertices)


def test_broken_meshes_are_refused():
    vertices, faces = flat_mesh(3)
    with pytest.raises(DataError, match=r"9 vertices.*1 to 9"):
        check_mesh(vertices, faces + 1)
    with pytest.raises(DataError, match="not finite"):
        check_mesh(vertices * np.nan, faces)
    with pytest.raises(DataError, match="9 vertices, but the data have 8"):
        cut_mesh(vertices, faces, np.ones(8, bool))
