"""Functional PCA as a scikit-learn transformer."""

from copy import deepcopy
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from nibabel.spatialimages import SpatialImage
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted, validate_data

from fpca_bids.analyses.functional.method.fpca import max_components
from fpca_bids.analyses.functional.public import Curves, functional_pca, smooth_curves
from fpca_bids.api.estimator import Decomposition
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.time.bases import compact_gram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}


class FunctionalPCA(Decomposition):
    """Smooth each series by a penalised spline, and find the curves' principal components.

    A sample is a series, such as one voxel's or one person's, and a feature is a time point.
    Nothing is filtered or scaled: leave that to a masker or to earlier steps of a pipeline.

    Parameters
    ----------
    n_components : int
        How many to keep.
    times : array (times,), optional
        In seconds. By default 0, 1, 2…; for an image, steps of the masker's `t_r` or else of the
        header's repetition time.
    basis, n_basis, period, lam
        As in `smooth_curves`. By default each series gets its own λ, by GCV.
    mask : nilearn masker, image or path, optional
        Turns an image into series. By default, every voxel that varies is taken as it is.

    Attributes
    ----------
    components_ : array (components, times)
        The eigenfunctions at `times_`.
    mean_ : array (times,)
        The mean curve.
    explained_variance_, explained_variance_ratio_ : array (components,)
        The variance of the scores, and its share of the curves' total.
    components_img_ : image
        After fitting an image: a map of scores per component.
    masker_ : nilearn masker
        After fitting an image. Its `inverse_transform` turns any `scores.T` into maps.

    Examples
    --------
    >>> rng, times = np.random.default_rng(0), np.arange(50) * 2.0
    >>> Y = np.outer(rng.normal(size=80), np.sin(times / 8)) + rng.normal(0, 0.2, (80, 50))
    >>> FunctionalPCA(n_components=2, times=times).fit(Y[:60]).transform(Y[60:]).shape
    (20, 2)

    References
    ----------
    Viviani R, Grön G, Spitzer M (2005). Functional principal component analysis of fMRI data.
    Human Brain Mapping 24, 109–129.
    """

    def __init__(
        self,
        n_components: int = 3,
        times: Any = None,
        *,
        basis: str = "bspline",
        n_basis: int | None = None,
        period: float | None = None,
        lam: Any = None,
        mask: Any = None,
    ) -> None:
        self.n_components = n_components
        self.times = times
        self.basis = basis
        self.n_basis = n_basis
        self.period = period
        self.lam = lam
        self.mask = mask

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of `X`: an array (series, times), a 4-D image or its path."""
        step, is_image = 1.0, _is_image(X)
        for stale in ("masker_", "components_img_"):
            self.__dict__.pop(stale, None)
        if is_image:
            self.masker_ = _fitted_masker(self.mask, X)
            step = _repetition_time(self.masker_, X) if self.times is None else step
        Y = validate_data(self, self._series(X), ensure_min_samples=2, ensure_min_features=2)
        self.times_ = np.array(
            step * np.arange(Y.shape[1]) if self.times is None else self.times, float
        )
        curves = self._smooth(Y)
        self.n_components_ = self._count(min(max_components(curves), Y.shape[1]))
        self._fit = functional_pca(curves, self.n_components_)
        self.components_ = self._fit.eigenfunctions(self.times_)
        self.mean_ = self._fit.mean(self.times_)
        self.explained_variance_ = self._fit.eigenvalues
        self.explained_variance_ratio_ = self._fit.variance_ratio
        if is_image:
            self.components_img_ = self.masker_.inverse_transform(self._fit.scores.T)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores (series, components) of series or of an image, sampled at the same times."""
        check_is_fitted(self)
        curves, fit = self._smooth(validate_data(self, self._series(X), reset=False)), self._fit
        # A score is ∫(f − mean)·φ, and the Gram matrix turns such integrals into products.
        return (curves.coefficients() - fit.mean_coefficients) @ (
            compact_gram(fit.basis) @ fit.coefficients.T
        )

    def plot(self) -> "Figure":
        """Draw the leading eigenfunctions, and each component's share of the variance."""
        check_is_fitted(self)
        return self._fit.plot()

    def _series(self, X: Any) -> Any:
        """An image's series (series, times), or anything else as it is."""
        if not _is_image(X):
            return X
        if not hasattr(self, "masker_"):
            raise DataError("This was fitted to an array, not an image.", "Pass an array.")
        return self.masker_.transform(X).T

    def _smooth(self, Y: np.ndarray) -> Curves:
        """Fit a curve to each row."""
        if Y.shape[1] == len(self.times_) == 2:
            # A spline needs three points. Through two, it is the straight line.
            halves = np.array([[1, 0.5, 0], [0, 0.5, 1]])
            return smooth_curves(Y @ halves, self.times_ @ halves)
        # With three points GCV is the same at every λ, so the curve is made to pass through them.
        lam = self.lam
        if lam is None and Y.shape[1] == 3:
            lam = 1e-8 * np.ptp(self.times_) ** 3
        return smooth_curves(Y, self.times_, self.basis, self.n_basis, self.period, lam)


def _is_image(X: Any) -> bool:
    """Whether `X` is a path, or an image of nibabel or nilearn."""
    return isinstance(X, str | PathLike | SpatialImage) or hasattr(X, "mesh")


def _fitted_masker(mask: Any, image: Any) -> Any:
    """A fitted masker of our own, so that the caller's stays as it was."""
    from nilearn.image import load_img, new_img_like
    from nilearn.maskers import NiftiMasker

    if hasattr(mask, "transform"):
        is_fitted = getattr(mask, "__sklearn_is_fitted__", bool)()
        return deepcopy(mask) if is_fitted else clone(mask).fit(image)
    if hasattr(image, "mesh"):
        raise DataError("A surface image needs a masker.", "Pass mask=SurfaceMasker().")
    image = load_img(image)
    if image.ndim != 4:
        raise DataError(f"The image has {image.ndim} dimensions.", "Give a 4-D series of volumes.")
    if mask is None:
        values = np.asarray(image.dataobj)
        varies = np.isfinite(values).all(axis=3) & (values.max(axis=3) > values.min(axis=3))
        mask = new_img_like(image, varies.astype(np.uint8))
    return NiftiMasker(mask, reports=False).fit()


def _repetition_time(masker: Any, image: Any) -> float:
    """The seconds between volumes, from the masker or else from the image's header."""
    from nilearn.image import load_img

    if getattr(masker, "t_r", None):
        return float(masker.t_r)
    header = None if hasattr(image, "mesh") else load_img(image).header
    if header is None or not header.get_zooms()[3] > 0:
        raise DataError("The image states no repetition time.", "Pass times, in seconds.")
    unit = header.get_xyzt_units()[1] if hasattr(header, "get_xyzt_units") else "msec"
    return float(header.get_zooms()[3]) * _SECONDS_PER_UNIT.get(unit, 1.0)
