"""Numbers that describe components on a mesh, and compare two sets of them."""

import numpy as np

from fpca_bids.numerics.space.finite_elements import mass_matrix, stiffness_matrix


def wavelengths(components: np.ndarray, vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(k,) the wavelength of the sine whose mean squared slope each row (k, vertices) has.

    In the mesh's units. NaN for a row that is flat, or whose wave would dwarf the mesh.
    """
    mass = mass_matrix(vertices, faces)
    squares = np.einsum("kv,vk->k", components, mass @ components.T)
    slopes = np.einsum("kv,vk->k", components, stiffness_matrix(vertices, faces) @ components.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = 2 * np.pi * np.sqrt(squares / slopes)
    return np.where(lengths < 100 * np.sqrt(mass.sum()), lengths, np.nan)


def closest_components(
    components: np.ndarray, others: np.ndarray, vertices: np.ndarray, faces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `components`, the row of `others` most like it (k,), and their cosine (k,).

    Both are (k, vertices), with squares that integrate to 1.
    """
    cosines = components @ (mass_matrix(vertices, faces) @ others.T)
    closest = np.abs(cosines).argmax(axis=1)
    return closest, cosines[np.arange(len(closest)), closest]
