"""Rotating functional components towards score maps that overlap less."""

import warnings
from dataclasses import replace

import numpy as np

from fpca_bids.analyses.functional.method.fpca import FunctionalPCA, curve_signs
from fpca_bids.numerics.decompositions.orthoblique import orthoblique

_ICA_ITERATIONS = 500


def rotate_fpca(fit: FunctionalPCA, power: float) -> FunctionalPCA:
    """Rotate the components and sort them by variance. The fitted curves stay the same.

    Power 0 is varimax of the score maps, which keeps the eigenfunctions orthonormal. Above 0
    they keep unit norm but may correlate. `eigenvalues` become the variances of the scores.
    """
    lengths = np.linalg.norm(fit.scores, axis=0)
    # The eigenfunctions are orthonormal, so the identity stands for them.
    rotated = orthoblique(fit.scores / lengths, lengths, np.eye(len(lengths)), power)
    return _rotated(fit, rotated.maps, rotated.loadings)


def rotate_to_independence(fit: FunctionalPCA) -> FunctionalPCA:
    """Rotate to score maps that are as independent as FastICA can make them, sorted by variance.

    The eigenfunctions keep unit norm but may correlate. The fitted curves stay the same.
    """
    # Importing scikit-learn takes a second, which other runs should not pay.
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    ica = FastICA(whiten="unit-variance", max_iter=_ICA_ITERATIONS, tol=1e-5, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = ica.fit_transform(fit.scores)
    # scores = sources @ mixingᵀ, and the lengths of mixing's columns move to the maps.
    lengths = np.linalg.norm(ica.mixing_, axis=0)
    order = np.argsort(-lengths, kind="stable")
    rotated = _rotated(fit, (sources * lengths)[:, order], (ica.mixing_ / lengths)[:, order])
    return replace(rotated, _converged=ica.n_iter_ < _ICA_ITERATIONS)


def _rotated(fit: FunctionalPCA, scores: np.ndarray, loadings: np.ndarray) -> FunctionalPCA:
    """The fit with new `scores` (series, k), whose eigenfunctions mix the old by `loadings`."""
    coefficients = loadings.T @ fit.coefficients
    signs = curve_signs(scores, fit.basis, coefficients)
    variances = np.mean(scores**2, axis=0)
    return replace(
        fit,
        eigenvalues=variances,
        variance_ratio=variances / fit.total_variance,
        scores=scores * signs,
        coefficients=coefficients * signs[:, None],
    )
