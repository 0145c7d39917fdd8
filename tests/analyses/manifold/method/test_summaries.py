import numpy as np
from numpy.testing import assert_allclose

from fpca_bids.analyses.manifold.method.summaries import closest_components, wavelengths
from fpca_bids.simulate.surfaces import bumpy_mesh, flat_mesh, mesh_eigenfunctions


def test_a_sine_has_its_own_wavelength_and_a_constant_has_none():
    vertices, faces = flat_mesh(41)
    x, y, _ = vertices.T
    rows = np.array([np.sin(2 * np.pi * x / 40), 7 * np.cos(2 * np.pi * y / 20), 1 + 0 * x, 0 * x])
    assert_allclose(wavelengths(rows, vertices, faces), [40, 20, np.nan, np.nan], rtol=0.01)


def test_the_closest_component_is_found_whatever_its_sign():
    mesh = bumpy_mesh(100)
    basis = mesh_eigenfunctions(*mesh, 3)
    closest, cosines = closest_components([[0, 0.6, -0.8], [1, 0, 0]] @ basis, basis, *mesh)
    assert closest.tolist() == [2, 0]
    assert_allclose(cosines, [-0.8, 1])
