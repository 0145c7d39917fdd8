"""Rotating functional components towards score maps that overlap less."""

from dataclasses import replace

import numpy as np

from fpca_bids.analyses.functional.method.fpca import FunctionalPCA
from fpca_bids.numerics.decompositions.components import component_signs
from fpca_bids.numerics.decompositions.orthoblique import orthoblique


def rotate_fpca(fit: FunctionalPCA, power: float) -> FunctionalPCA:
    """Rotate the components and sort them by variance. The fitted curves stay the same.

    Power 0 is varimax of the score maps, which keeps the eigenfunctions orthonormal. Above 0
    they keep unit norm but may correlate. `eigenvalues` become the variances of the scores.
    """
    lengths = np.linalg.norm(fit.scores, axis=0)
    # The eigenfunctions are orthonormal, so the identity stands for them.
    rotated = orthoblique(fit.scores / lengths, lengths, np.eye(len(lengths)), power)
    coefficients = rotated.loadings.T @ fit.coefficients
    grid = np.linspace(*fit.basis.interval, 2 * fit.basis.size)
    signs = component_signs(rotated.maps, coefficients @ fit.basis(grid).T)
    variances = rotated.variances / len(fit.scores)
    return replace(
        fit,
        eigenvalues=variances,
        variance_ratio=variances / fit.total_variance,
        scores=rotated.maps * signs,
        coefficients=coefficients * signs[:, None],
    )
