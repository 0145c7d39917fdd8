"""How the spline model treats a single series, for figures like the paper's third."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.glm.method.smoothing import hrf_kernel, spline_search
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


def spline_diagnostics(series: np.ndarray, times: np.ndarray) -> SplineDiagnostics:
    """Compute the GCV curve and the equivalent kernel of one series (scans,)."""
    times = np.asarray(times, float)
    block = checked_series(np.atleast_2d(series), len(times)).astype(float)
    search = spline_search(times)
    columns, middle = search.smoother.columns, len(times) // 2
    (coordinates,), (choice,), _ = search.select(block)
    outside = np.sum((block - columns @ coordinates) ** 2)
    # The smoother is S = columns · diag(gains) · columnsᵀ, and the kernel is its middle row.
    gains = search.shrinkage[choice]
    return SplineDiagnostics(
        grid=search.grid,
        gcv=np.r_[coordinates**2, outside] @ search.weights,
        lam=float(search.grid[choice]),
        lags=times - times[middle],
        kernel=columns @ (gains * columns[middle]),
        hrf_kernel=hrf_kernel(times)[middle],
    )
