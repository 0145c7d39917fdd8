"""The steps of functional PCA."""

from dataclasses import dataclass, replace

import numpy as np

from fpca_bids.analyses.functional.method import fpca, rotation
from fpca_bids.analyses.functional.method.fpca import FunctionalPCA
from fpca_bids.analyses.functional.method.pca import OrdinaryPCA, ordinary_pca
from fpca_bids.analyses.functional.method.reproducibility import run_halves, shared_axis
from fpca_bids.analyses.functional.method.reproducibility.halves import Reproducibility
from fpca_bids.analyses.functional.metrics import canonical_responses
from fpca_bids.formats.series import Series
from fpca_bids.inputs.events import Events
from fpca_bids.numerics.time import time_schemes
from fpca_bids.numerics.time.pass_band import find_pass_band
from fpca_bids.numerics.time.smoothing_splines import Curves, fit_scheme, reduced_basis_size

# An eigenvalue below this share of the first is the rounding of float32 data.
_NEGLIGIBLE = 1e-11
# In log time, this λ interpolates frames as short as a thousandth of their time since injection.
_LIGHTEST_IN_LOG_TIME = 1e-12


@dataclass(frozen=True)
class TimeAxis:
    """The whole run, a cycle of `period` seconds, or a `window` around `onsets`."""

    period: float | None = None
    window: tuple[float, float] | None = None
    onsets: np.ndarray | None = None

    def place(self, times: np.ndarray) -> time_schemes.Scheme:
        """Place scans, acquired at `times` in seconds, on this axis."""
        if self.window and self.onsets is not None:
            return time_schemes.windowed(times, self.onsets, *self.window)
        if self.period:
            return time_schemes.folded(times, self.period)
        return time_schemes.whole_run(times)

    def scheme(self, series: Series) -> time_schemes.Scheme:
        """Place a series' scans on this axis, with their frame lengths and slice delays."""
        scheme = replace(self.place(series.times), durations=series.durations)
        return scheme if series.offsets is None else scheme.covered_by(np.unique(series.offsets))


def fit_splines(
    series: Series, axis: TimeAxis, basis: str, n_basis: int | None, lam: float | None
) -> Curves:
    """Fit a curve to each series. Without `lam`, GCV chooses each one's penalty."""
    scheme = axis.scheme(series)
    n_basis = n_basis or reduced_basis_size(scheme, basis)
    return fit_scheme(series.values, scheme, series.offsets, basis, n_basis, lam)


def fit_unshrunk(
    series: Series,
    axis: TimeAxis,
    basis: str,
    n_basis: int | None,
    lam: float | None,
    zscored: bool,
) -> np.ndarray:
    """Fit the coefficients (series, basis size) that group tests compare.

    GCV flattens noisy series more, and z-scores shrink them, so groups that differ only in noise
    would differ in their curves. Here one light penalty serves all, and z-scores are undone.
    """
    scheme = axis.scheme(series)
    if lam is None and scheme.kind == "run":
        in_log_time = scheme.durations is not None and basis == "bspline"
        lam = _LIGHTEST_IN_LOG_TIME if in_log_time else 1e-4 * scheme.spacing**3
    if lam is None:
        # A spline smooths like a kernel of width (λ / samples per second)^¼: a quarter of a scan.
        lam = len(scheme.times) / np.ptp(scheme.interval) * (scheme.spacing / 4) ** 4
    coefficients = fit_splines(series, axis, basis, n_basis, lam).coefficients()
    if zscored and series.scale is not None:
        coefficients *= series.scale[:, None]
    return coefficients.astype(np.float32)


def decompose_curves(curves: Curves, n_components: int) -> FunctionalPCA:
    """Compute the functional PCA, with as many of `n_components` as the curves hold."""
    if len(curves.lam) == 1:
        return fpca.single_curve(curves)
    fit = fpca.functional_pca(curves, min(n_components, fpca.max_components(curves)))
    rank = int(np.count_nonzero(fit.eigenvalues > _NEGLIGIBLE * fit.eigenvalues[0]))
    return fit if rank == len(fit.eigenvalues) else fpca.functional_pca(curves, rank)


def rotate_components(fit: FunctionalPCA, power: float) -> FunctionalPCA:
    """Rotate the score maps: by varimax at power 0, obliquely above."""
    return rotation.rotate_fpca(fit, power)


def unmix_components(fit: FunctionalPCA) -> FunctionalPCA:
    """Rotate the score maps towards independence. A single component stays as it is."""
    return rotation.rotate_to_independence(fit) if len(fit.eigenvalues) > 1 else fit


def decompose_series(series: Series, axis: TimeAxis, n_components: int) -> OrdinaryPCA:
    """Compute the ordinary PCA that the report compares with."""
    return ordinary_pca(series.values, n_components, axis.scheme(series))


def compare_halves(series: Series, axis: TimeAxis, fit: FunctionalPCA) -> Reproducibility:
    """Measure how well each component comes back in the two halves that suit this time axis."""
    scheme, values = axis.scheme(series), series.values
    if scheme.kind != "run":
        return shared_axis.across_repeats(
            values, scheme, fit.scores, lambda t: fit.eigenfunctions(t + series_delay(series))
        )
    if series.durations is not None:
        return shared_axis.across_frames(
            values, series.times, series.durations, fit.scores, fit.eigenfunctions
        )
    # Adding the mean curve's own scores undoes the centring, which does not commute with scaling.
    of_mean = fit.eigenfunctions(series.times) @ fit.mean(series.times) * scheme.spacing
    return run_halves.across_run_halves(
        values, fit.scores + of_mean, series.domain.geometry.has_neighbours
    )


def find_filter(series: Series, events: Events | None) -> tuple[float, float] | None:
    """The band in Hz to which fMRI series were filtered before they came here, if to any."""
    if series.is_pet:
        return None
    # With the design, a strong and smooth response is not taken for filtered noise.
    design = canonical_responses(events, series.times)[1] if events else None
    band = find_pass_band(series.values, series.times, design)
    return None if band is None else (band.low, band.high)


def series_delay(series: Series) -> float:
    """How many seconds after its volume's time the middle slice was acquired."""
    return 0.0 if series.offsets is None else float(np.median(series.offsets))
