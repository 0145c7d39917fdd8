from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.space.finite_elements import mass_matrix, stiffness_matrix
from fpca_bids.numerics.space.heat_kernel import HeatKernel
from fpca_bids.simulate.surfaces import bumpy_mesh, flat_mesh


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(("fwhm", "spacing"), [(6, 1.0), (6, 0.5), (14, 2.0)])
def test_an_impulse_spreads_to_the_asked_width(fwhm, spacing):
    vertices, faces = flat_mesh(61, spacing)
    impulse = np.eye(1, 61**2, 61**2 // 2)
    blob = HeatKernel(vertices, faces, np.ones(61**2, bool), fwhm).smooth(impulse).reshape(61, 61)
    offsets = spacing * np.arange(-30, 31)
    for profile in (blob.sum(axis=0), blob.sum(axis=1)):
        assert np.sqrt(8 * np.log(2) * profile @ offsets**2) == pytest.approx(fwhm, rel=0.005)
        # The lattice sharpens the peak a little.
        half_width = np.interp(-profile[30] / 2, -profile[30:], offsets[30:])
        assert 2 * half_width == pytest.approx(fwhm, rel=0.06)


def test_it_solves_the_heat_equation():
    vertices, faces = bumpy_mesh(200)
    rates = stiffness_matrix(vertices, faces).toarray() / mass_matrix(vertices, faces).sum(1)
    images = noise(70, 200)
    smoothed = HeatKernel(vertices, faces, np.ones(200, bool), 2).smooth(images)
    assert smoothed.dtype == np.float32
    np.testing.assert_allclose(smoothed, images @ expm(-rates / (4 * np.log(2))), atol=3e-4)


def test_nothing_crosses_a_gap_in_the_mask_and_a_lone_vertex_keeps_its_value():
    vertices, faces = flat_mesh(12)
    mask = ~np.isin(vertices[:, 0], [4, 10, 11]) | (np.arange(144) == 143)
    levels = 1000.0 + 10 * np.digitize(vertices[mask, 0], [4, 10])[None]
    np.testing.assert_allclose(HeatKernel(vertices, faces, mask, 8).smooth(levels), levels, 1e-6)


def test_a_wave_fades_as_on_a_plane_despite_degenerate_triangles():
    vertices, faces = flat_mesh(30)
    vertices[435] = vertices[436] = vertices[466]
    frequency = 2 * np.pi / 29
    wave = np.cos(frequency * vertices[None, :, 1])
    smoothed = HeatKernel(vertices, faces, np.ones(900, bool), 6).smooth(wave)
    gain = np.exp(-((6 * frequency) ** 2) / (16 * np.log(2)))
    np.testing.assert_allclose(smoothed, gain * wave, atol=0.01)


@pytest.mark.parametrize(("fwhm", "kept"), [(0, 16), (6, 2)])
def test_no_width_or_no_triangle_changes_nothing(fwhm, kept):
    images = noise(2, kept).astype(np.float32)
    kernel = HeatKernel(*flat_mesh(4), np.arange(16) < kept, fwhm)
    np.testing.assert_array_equal(kernel.smooth(images), images)


def test_threads_share_a_kernel_and_leave_their_input_alone():
    kernel = HeatKernel(*flat_mesh(20), np.ones(400, bool), 4)
    images = noise(8, 5, 400).astype(np.float32)
    expected = [kernel.smooth(block.copy()) for block in images]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(kernel.smooth, images)), expected)
    np.testing.assert_array_equal(images, noise(8, 5, 400).astype(np.float32))


def test_images_of_another_size_are_refused():
    with pytest.raises(DataError, match=r"16 vertices.*15"):
        HeatKernel(*flat_mesh(4), np.ones(16, bool), 4).smooth(noise(2, 15))
