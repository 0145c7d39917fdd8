import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from fpca_bids.analyses.manifold.method.dissection import dissection_order
from fpca_bids.numerics.space.finite_elements import join_meshes, mass_matrix
from fpca_bids.simulate.surfaces import flat_mesh, sphere_mesh


def factor_size(matrix, order):
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(matrix), permc_spec=order, **options).L.nnz


@pytest.mark.parametrize("pieces", [[sphere_mesh(3000)], [flat_mesh(50), sphere_mesh(200)]])
def test_the_factor_is_about_as_sparse_as_by_minimum_degree(pieces):
    mass = mass_matrix(*join_meshes(pieces))
    order = dissection_order(mass)
    assert sorted(order) == list(range(mass.shape[0]))
    assert factor_size(mass[order][:, order], "NATURAL") < 1.2 * factor_size(mass, "MMD_AT_PLUS_A")


def test_vertices_without_links_are_ordered_too():
    links = sparse.block_diag([mass_matrix(*flat_mesh(6)), np.zeros((3, 3))], format="csr")
    assert sorted(dissection_order(sparse.csr_array(links))) == list(range(39))
