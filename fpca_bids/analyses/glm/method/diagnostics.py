"""How the spline model treats a single series, for figures like the paper's third."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.glm.method.smoothing import hrf_kernel, spline_search
from fpca_bids.numerics.time.smoother import GcvSearch
from fpca_bids.numerics.time.smoothing_splines import checked_series


@dataclass(frozen=True)
class SplineDiagnostics:
    """What generalised cross-validation (GCV) chose for one series, and what that spline does."""

    grid: np.ndarray
    """The values of λ that were searched."""
    gcv: np.ndarray
    """The score at each of them."""
    lam: float
    lags: np.ndarray
    """(scans,) seconds from the middle scan."""
    kernel: np.ndarray
    """(scans,) each scan's weight in the fit at the middle scan: the equivalent kernel."""
    hrf_kernel: np.ndarray
    """(scans,) the same for the `hrf` model."""


def spline_diagnostics(
    series: np.ndarray, times: np.ndarray, search: GcvSearch | None = None
) -> SplineDiagnostics:
    """Compute the GCV curve and the equivalent kernel of one series (scans,).

    Pass the `spline_search` at these times to share its set-up between series.
    """
    times = np.asarray(times, float)
    block = checked_series(np.atleast_2d(series), len(times)).astype(float)
    search = search or spline_search(times)
    (choice,), middle = search.select(block)[1], len(times) // 2
    # The smoother is symmetric, so its middle row is its response to an impulse there.
    impulse = search.smoother.project(np.eye(1, len(times), middle))
    return SplineDiagnostics(
        grid=search.grid,
        gcv=search.scores(block)[1][0],
        lam=float(search.grid[choice]),
        lags=times - times[middle],
        kernel=search.smoother.combine(impulse * search.shrinkage[choice])[0],
        hrf_kernel=hrf_kernel(times, middle),
    )
