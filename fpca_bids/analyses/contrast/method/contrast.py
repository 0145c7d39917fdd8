"""PCA of difference images with a permutation test (Gwadry et al. 2001).

The steps are `MaskedGaussian.smooth`, `decompose`, `sequential_test`, `leading_components` and
`rotated_components`. `permutation_pca` runs all but the last on whole images.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fpca_bids.analyses.contrast.method.loadings import loading_outliers, mean_loading_p
from fpca_bids.analyses.contrast.method.significance import sequential_test
from fpca_bids.analyses.contrast.method.svd import Decomposition, decompose
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.correlation import column_correlations
from fpca_bids.numerics.decompositions.orthoblique import orthoblique
from fpca_bids.numerics.space.gaussian import MaskedGaussian

MIN_LEADING_COMPONENTS = 5


@dataclass(frozen=True)
class Components:
    """Components as they are reported. `loadings @ maps` is their part of the smoothed images."""

    maps: np.ndarray
    """(k, masked), in the images' units."""
    loadings: np.ndarray
    """(subjects, k), unit columns."""
    variance_ratio: np.ndarray
    """(k,)."""
    p_mean: np.ndarray
    """(k,) is the mean loading zero? NaN after centring, which makes it zero."""
    outliers: np.ndarray
    """Boolean (subjects, k)."""


@dataclass(frozen=True)
class RotatedComponents(Components):
    """Rotated components, largest first, with the paper's two tables of correlations."""

    map_correlations: np.ndarray
    """(k, k): unrotated maps in rows, rotated maps in columns."""
    loading_correlations: np.ndarray
    """(k, k): between the rotated components' loadings."""


@dataclass(frozen=True, eq=False)
class PermutationPCA:
    """The leading components: all that were tested, and at least five where there are as many."""

    p_values: np.ndarray
    """(tested,) for the significant components, then the first that is not."""
    n_significant: int
    components: np.ndarray
    """(k, x, y, z), in the images' units and zero outside the mask."""
    loadings: np.ndarray
    """(subjects, k), orthonormal columns."""
    variance_ratio: np.ndarray
    """(k,)."""
    p_mean: np.ndarray
    """(k,) the exact test that a component's mean loading is zero. NaN after centring."""
    n_drawn: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    """(tested,) the permutations behind each p-value."""


def leading_components(
    fit: Decomposition, n_components: int, n_permutations: int = 999, seed: int = 0
) -> Components:
    """Take the first `n_components`, with their mean-loading tests and outliers."""
    kept = slice(n_components)
    loadings = fit.loadings[:, kept]
    return Components(
        maps=fit.maps[kept] * fit.singular_values[kept, None],
        loadings=loadings,
        variance_ratio=fit.variance_ratio[kept],
        p_mean=_p_mean(loadings, fit.centered, n_permutations, seed),
        outliers=loading_outliers(loadings),
    )


def rotated_components(
    fit: Decomposition,
    n_components: int,
    power: float = 1.0,
    n_permutations: int = 999,
    seed: int = 0,
) -> RotatedComponents:
    """Rotate the first `n_components`, usually the significant ones. One stays as it is."""
    kept = slice(n_components)
    maps = fit.maps[kept].T
    rotated = orthoblique(maps, fit.singular_values[kept], fit.loadings[:, kept], power)
    return RotatedComponents(
        maps=rotated.maps.T,
        loadings=rotated.loadings,
        variance_ratio=rotated.variances / np.sum(fit.singular_values**2),
        p_mean=_p_mean(rotated.loadings, fit.centered, n_permutations, seed),
        outliers=loading_outliers(rotated.loadings),
        map_correlations=column_correlations(maps, rotated.maps),
        loading_correlations=column_correlations(rotated.loadings, rotated.loadings),
    )


def permutation_pca(
    images: np.ndarray,
    mask: np.ndarray,
    fwhm: float | Sequence[float] | np.ndarray,
    n_permutations: int = 999,
    null: str = "spectral",
    alpha: float = 0.05,
    seed: int = 0,
    *,
    center: bool = False,
) -> PermutationPCA:
    """Smooth and decompose difference images, and test how many components are more than noise.

    Components are tested in turn until one fails. The statistic is each one's share of the
    variance that the earlier ones leave.

    Parameters
    ----------
    images : (subjects, x, y, z) array
        Unsmoothed difference images. They may hold anything outside the mask.
    mask : (x, y, z) array
        Non-zero at the voxels to analyse.
    fwhm : float or three floats
        Width of the Gaussian smoothing kernel, in voxels.
    n_permutations : int
        The most surrogate data sets per test. A test whose verdict is clear stops early, so that
        with 999 the least p-value is 0.005, and with 4,999 it is 0.001.
    null : {"spectral", "voxel"}
        How surrogates are made. "spectral" keeps the images' smoothness. "voxel" is the paper's
        test, which gives many false positives unless the noise is white.
    alpha : float
        The level of each test.
    seed : int
        Seed of the permutations.
    center : bool
        Whether to remove the mean over subjects first.

    Returns
    -------
    PermutationPCA
        With `n_significant`, `p_values` (tested,), `n_drawn` (tested,), `components` (k, x, y, z),
        `loadings` (subjects, k), `variance_ratio` (k,) and `p_mean` (k,).

    References
    ----------
    Gwadry FG, Berenstein CA, Van Horn JD, Braun AR (2001). Implementation and application of
    principal component analysis on functional neuroimaging data. Technical Report 2001-47,
    Institute for Systems Research, University of Maryland.

    Examples
    --------
    >>> import numpy as np
    >>> from fpca_bids import permutation_pca
    >>> images = np.random.default_rng(0).normal(size=(12, 12, 12, 12))
    >>> images[:, 3:8, 3:8, 3:8] += 1  # An effect that all subjects share.
    >>> fit = permutation_pca(images, np.ones((12, 12, 12)), fwhm=2, n_permutations=99)
    >>> fit.n_significant
    1
    """
    images, mask = np.asarray(images), np.nan_to_num(mask) != 0
    if images.ndim != 4 or images.shape[1:] != mask.shape:
        raise DataError(
            f"The images have shape {images.shape}, and the mask {mask.shape}.",
            "Give images as (subjects, x, y, z), on the grid of the mask.",
        )
    values = masked_values(images, mask)
    test = sequential_test(values, mask, fwhm, n_permutations, null, alpha, seed, center=center)
    fit = decompose(MaskedGaussian(mask, fwhm).smooth(values), center)
    count = max(len(test.p_values), MIN_LEADING_COMPONENTS)
    leading = leading_components(fit, count, n_permutations, seed)
    components = np.zeros((len(leading.maps), *mask.shape))
    components.transpose(0, 3, 2, 1)[:, mask.T] = leading.maps
    return PermutationPCA(
        p_values=test.p_values,
        n_significant=test.n_significant,
        components=components,
        loadings=leading.loadings,
        variance_ratio=leading.variance_ratio,
        p_mean=leading.p_mean,
        n_drawn=test.n_drawn,
    )


def masked_values(images: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Flatten (subjects, x, y, z) to (subjects, masked voxels), with the first axis fastest."""
    return np.ascontiguousarray(images.transpose(0, 3, 2, 1)[:, mask.T], dtype=np.float64)


def _p_mean(loadings: np.ndarray, centered: bool, n_permutations: int, seed: int) -> np.ndarray:
    """Test each column of `loadings` for a zero mean. Centring makes it zero, so that gives NaN."""
    if centered:
        return np.full(loadings.shape[1], np.nan)
    return mean_loading_p(loadings, n_permutations, seed)
