"""The SVD of a subjects × voxels matrix, through its small Gram matrix."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.decompositions.signs import cube_signs

MIN_SUBJECTS = 3
NEGLIGIBLE_SHARE = 1e-10
"""A component with less of the images' sum of squares than this is float32 rounding."""
_BLOCK_VOXELS = 8192


@dataclass(frozen=True)
class Decomposition:
    """Every component with any variance: the images are `loadings * singular_values @ maps`."""

    maps: np.ndarray
    """(k, voxels), orthonormal rows."""
    singular_values: np.ndarray
    """(k,), largest first."""
    loadings: np.ndarray
    """(subjects, k), orthonormal columns whose cubes sum to zero or more."""
    centered: bool

    @property
    def variance_ratio(self) -> np.ndarray:
        """Each component's share (k,) of the whole sum of squares."""
        return self.singular_values**2 / np.sum(self.singular_values**2)


def decompose(smoothed: np.ndarray, center: bool = False) -> Decomposition:
    """Decompose (subjects, voxels). `center` first takes the mean over subjects from each voxel."""
    check_images(smoothed)
    variances, loadings = principal_axes(gram_matrix(smoothed), center)
    singular_values = np.sqrt(variances)
    # With X = U S Vᵀ the Gram matrix is U S² Uᵀ, and the maps are Vᵀ = S⁻¹ Uᵀ X.
    # Centred loadings sum to zero, so they take the mean image out by themselves.
    maps = (loadings / singular_values).T @ smoothed
    return Decomposition(maps, singular_values, loadings, center)


def check_images(values: np.ndarray) -> None:
    """Refuse (subjects, voxels) that are too few or not finite."""
    if len(values) < MIN_SUBJECTS:
        raise DataError(
            f"A PCA of difference images needs at least three subjects, and has {len(values)}.",
            "Add subjects.",
        )
    broken = [str(number) for number, row in enumerate(values, 1) if not np.isfinite(row).all()]
    if broken:
        raise DataError(
            f"There are missing or infinite values inside the mask in image {', '.join(broken)} "
            f"of {len(values)}.",
            "Keep the mask to voxels where every subject has data.",
        )


def gram_matrix(values: np.ndarray) -> np.ndarray:
    """Compute the inner products (subjects, subjects) of the rows, summed in float64."""
    gram = np.zeros((len(values), len(values)))
    for voxels in row_blocks(values.shape[1], _BLOCK_VOXELS):
        block = values[:, voxels].astype(np.float64)
        gram += block @ block.T
    return gram


def principal_axes(gram: np.ndarray, center: bool) -> tuple[np.ndarray, np.ndarray]:
    """Eigendecompose a Gram matrix: eigenvalues (k,), largest first, and loadings (subjects, k).

    Negligible components are left out.
    """
    projector = residual_projector(np.empty((len(gram), 0)), center)
    variances, loadings = np.linalg.eigh(projector @ gram @ projector)
    kept = np.flatnonzero(variances > NEGLIGIBLE_SHARE * np.trace(gram))[::-1]
    if not kept.size:
        raise DataError(
            "The images are all the same." if np.trace(gram) else "The images are all zero.",
            "Check that the two conditions differ, and that each subject has their own images.",
        )
    return variances[kept], loadings[:, kept] * cube_signs(loadings[:, kept])


def residual_projector(loadings: np.ndarray, center: bool) -> np.ndarray:
    """Make the matrix that removes orthonormal `loadings` and, with `center`, the mean."""
    return np.eye(len(loadings)) - loadings @ loadings.T - center / len(loadings)


def residual_shares(variances: np.ndarray) -> np.ndarray:
    """Express each variance, largest first, as a share of what the earlier ones leave."""
    return variances / np.cumsum(variances[::-1])[::-1]
