"""Smoothing along a mesh: the solution of the heat equation, as a Chebyshev series."""

import numpy as np
from scipy import sparse

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.space.finite_elements import cut_mesh, mass_matrix, stiffness_matrix

# The largest error of the series, as a share of the image's variation.
TOLERANCE = 1e-4
BLOCK_IMAGES = 64


class HeatKernel:
    """Diffusion that, on a plane, is a Gaussian blur of the given width.

    No heat crosses the edge of `mask` (n_vertices,), so constants are preserved. A vertex without
    a triangle inside the mask keeps its value. Threads may share one kernel.
    """

    def __init__(
        self, vertices: np.ndarray, faces: np.ndarray, mask: np.ndarray, fwhm_mm: float
    ) -> None:
        if not 0 <= fwhm_mm < np.inf:
            raise UsageError(f"The smoothing width is {fwhm_mm} mm.", "Give a width of 0 or more.")
        rates, fastest = _diffusion_rates(*cut_mesh(vertices, faces, mask))
        duration = fwhm_mm**2 / (16 * np.log(2))  # Half the Gaussian's variance.
        self._coefficients = _exponential_series(duration * fastest / 2).astype(np.float32)
        # Twice the operator whose spectrum is the rates' mapped onto [-1, 1].
        step = 2 * sparse.eye_array(rates.shape[0]) - 4 / fastest * rates
        self._step = sparse.csr_array(step, dtype=np.float32)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """Smooth finite images (n_images, n_masked). The result is float32, of the same shape."""
        if values.ndim != 2 or values.shape[1] != self._step.shape[0]:
            raise DataError(
                f"The masked mesh has {self._step.shape[0]} vertices, but the images have "
                f"shape {values.shape}.",
                "Give a row per image and a column per vertex of the mask.",
            )
        if len(self._coefficients) == 1:
            return values.astype(np.float32)
        smoothed = np.empty(values.shape, dtype=np.float32)

        def smooth_block(rows: slice) -> None:
            # Without its level, an image loses less to single precision.
            level = values[rows].mean(axis=1, dtype=np.float64).astype(np.float32)
            images = np.subtract(values[rows].T, level, dtype=np.float32, order="C")
            smoothed[rows] = (self._diffuse(images) + level).T

        map_blocks(smooth_block, len(values), BLOCK_IMAGES)
        return smoothed

    def _diffuse(self, images: np.ndarray) -> np.ndarray:
        """Apply the Chebyshev series to `images` (n_masked, n_images), which it overwrites."""
        # The recurrence T₀ = I, T₁ = X, Tₖ₊₁ = 2X Tₖ − Tₖ₋₁, where `_step` is 2X.
        previous, current = images, self._step @ images / 2
        total = self._coefficients[0] * previous + self._coefficients[1] * current
        for coefficient in self._coefficients[2:]:
            following = self._step @ current
            following -= previous
            total += np.multiply(following, coefficient, out=previous)
            previous, current = current, following
        return total


def _diffusion_rates(vertices: np.ndarray, faces: np.ndarray) -> tuple[sparse.csr_array, float]:
    """The negative Laplacian with lumped mass, and a bound on its eigenvalues.

    The series' length grows with the root of the bound, which a few slivers or specks would set.
    So slivers conduct less than they should, and the smallest vertices get a little more mass.
    """
    stiffness = stiffness_matrix(vertices, faces, flattest=0.02)
    areas = mass_matrix(vertices, faces).sum(axis=1)
    conductance = abs(stiffness).sum(axis=1)
    linked = conductance > 0
    if not linked.any():
        return stiffness, 1e-30
    bounds = conductance[linked] / areas[linked]
    fastest = float(min(bounds.max(), 50 * np.median(bounds)))
    areas = np.where(linked, np.maximum(areas, conductance / fastest), 1)
    return sparse.diags_array(1 / areas) @ stiffness, fastest


def _exponential_series(rate: float) -> np.ndarray:
    """Chebyshev coefficients of exp(rate (x - 1)), scaled to be exact at x = 1: the constants."""
    from scipy.special import ive

    coefficients = ive(np.arange(int(6 * np.sqrt(rate)) + 10), rate)
    coefficients[1:] *= 2
    tail = np.cumsum(coefficients[::-1])[::-1]
    kept = coefficients[tail > TOLERANCE / 2]
    return kept / kept.sum()
