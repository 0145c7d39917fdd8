"""What smooth PCA is compared with: ordinary PCA, of the maps as they are or after smoothing."""

import numpy as np
from scipy.linalg import eigh

from fpca_bids.analyses.manifold.method.result import ManifoldPCA, check_component_count, summarise
from fpca_bids.analyses.manifold.method.samples import at_shared_points, check_maps
from fpca_bids.numerics.space.finite_elements import check_mesh, mass_matrix
from fpca_bids.numerics.space.heat_kernel import HeatKernel


def ordinary_pca(
    maps: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    n_components: int = 3,
    center: bool = True,
) -> ManifoldPCA:
    """PCA of maps (samples, vertices), scaled like `manifold_pca`. Gaps take the vertex's mean."""
    return heat_kernel_pca(maps, vertices, faces, 0, n_components, center)


def heat_kernel_pca(
    maps: np.ndarray,
    vertices: np.ndarray,
    faces: np.ndarray,
    fwhm_mm: float,
    n_components: int = 3,
    center: bool = True,
) -> ManifoldPCA:
    """`ordinary_pca` after smoothing. Shares of variance still refer to the unsmoothed maps."""
    vertices, faces = check_mesh(vertices, faces)
    mass = mass_matrix(vertices, faces)
    samples, mean = at_shared_points(check_maps(maps), vertices, faces, mass, center)
    check_component_count(n_components, samples, center)
    values = samples.values
    if fwhm_mm != 0:
        kernel = HeatKernel(vertices, faces, samples.evaluation.sum(axis=0) > 0, fwhm_mm)
        values = kernel.smooth(values).astype(np.float64)
    n_samples = len(values)
    _, u = eigh(values @ values.T, subset_by_index=(n_samples - n_components, n_samples - 1))
    u = u[:, ::-1]
    f = samples.evaluation.T @ (values.T @ u)
    return summarise(samples, mass, u, f, np.zeros(n_components), mean)
