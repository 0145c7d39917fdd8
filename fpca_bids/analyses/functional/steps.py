"""The steps of functional PCA."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.functional.method.fpca import FunctionalPCA, functional_pca, max_components
from fpca_bids.analyses.functional.method.pca import OrdinaryPCA, ordinary_pca
from fpca_bids.analyses.functional.method.rotation import rotate_fpca
from fpca_bids.config.faults import DataError
from fpca_bids.formats.series import Series
from fpca_bids.numerics.time import time_schemes
from fpca_bids.numerics.time.smoothing_splines import Curves, fit_scheme

# An eigenvalue below this share of the first is the rounding of float32 data.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class TimeAxis:
    """The whole run, a cycle of `period` seconds, or a `window` around `onsets`."""

    period: float | None = None
    window: tuple[float, float] | None = None
    onsets: np.ndarray | None = None

    def scheme(self, times: np.ndarray) -> time_schemes.Scheme:
        """Place the scans, acquired at `times` in seconds, on this axis."""
        if self.window and self.onsets is not None:
            return time_schemes.windowed(times, self.onsets, *self.window)
        if self.period:
            return time_schemes.folded(times, self.period)
        return time_schemes.whole_run(times)


def fit_splines(
    series: Series, axis: TimeAxis, basis: str, n_basis: int | None, lam: float | None
) -> Curves:
    """Fit a curve to each series. Without `lam`, GCV chooses each one's penalty."""
    scheme = axis.scheme(series.times)
    if scheme.kind == "run":
        n_basis = n_basis or time_schemes.affordable_n_basis(len(series.times))
    return fit_scheme(series.values, scheme, series.offsets, basis, n_basis, lam)


def decompose_curves(curves: Curves, n_components: int) -> FunctionalPCA:
    """Compute the functional PCA, with as many of `n_components` as the curves hold."""
    if len(curves.lam) < 2:
        raise DataError(
            "The mask holds a single series, and components describe how series differ.",
            "Give a larger --mask.",
        )
    fit = functional_pca(curves, max(1, min(n_components, max_components(curves))))
    rank = int(np.count_nonzero(fit.eigenvalues > _NEGLIGIBLE * fit.eigenvalues[0]))
    return fit if rank == len(fit.eigenvalues) else functional_pca(curves, rank)


def rotate_components(fit: FunctionalPCA, power: float) -> FunctionalPCA:
    """Rotate the score maps: by varimax at power 0, obliquely above."""
    return rotate_fpca(fit, power)


def decompose_series(series: Series, axis: TimeAxis, n_components: int) -> OrdinaryPCA:
    """Compute the ordinary PCA that the report compares with."""
    return ordinary_pca(series.values, n_components, axis.scheme(series.times))
