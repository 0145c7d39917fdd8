"""Turn each series into a curve that minimises ‖y − f‖² + λ∫f''², with λ fixed or by GCV."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_banded

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks
from fpca_bids.numerics.time.bases import Basis, BSplines, knot_at_each
from fpca_bids.numerics.time.smoother import GcvSearch, Smoother, diagonalise
from fpca_bids.numerics.time.time_schemes import Scheme, choose_basis, folded, whole_run

BLOCK_ROWS = 512
"""Enough rows for a fast matrix product, and few enough to stay in the cache."""
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Curves:
    """One smooth curve per series. `curves(t)` gives their values: (series, len(t))."""

    lam: np.ndarray
    """(series,) the penalty's weight, in seconds cubed; without unit in log time."""
    df: np.ndarray
    """(series,) the trace of the hat matrix."""
    gcv: np.ndarray
    """(series,) N·RSS / (N − df)²."""
    grid: np.ndarray
    """The values of λ that were searched, in increasing order."""
    basis: Basis
    # Staying in the smoother's coordinates saves a product as costly as the fit itself.
    _coordinates: np.ndarray = field(repr=False)
    _to_coefficients: np.ndarray = field(repr=False)
    _gapped: Scheme | None = field(default=None, repr=False)
    """The scheme, if PCA is to leave its gaps out."""

    def __call__(self, t: ArrayLike) -> np.ndarray:
        return self.evaluate(t)

    def evaluate(self, t: ArrayLike, rows: slice | np.ndarray = ALL) -> np.ndarray:
        """The values of the chosen curves: (rows, len(t))."""
        return self._combine((self.basis(t) @ self._to_coefficients).T, rows)

    def coefficients(self, rows: slice | np.ndarray = ALL) -> np.ndarray:
        """The chosen curves in the basis: (rows, basis.size)."""
        return self._combine(self._to_coefficients.T, rows)

    def _combine(self, matrix: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        """The chosen rows of the coordinates times `matrix` (rank, m), on all threads."""
        coordinates = self._coordinates[rows]
        if coordinates.ndim == 1 or len(coordinates) <= BLOCK_ROWS:
            return coordinates @ matrix
        result = np.empty((len(coordinates), matrix.shape[1]))
        map_blocks(
            lambda at: np.matmul(coordinates[at], matrix, out=result[at]), len(result), BLOCK_ROWS
        )
        return result


def smooth_curves(
    Y: ArrayLike,
    times: ArrayLike,
    basis: str = "bspline",
    n_basis: int | None = None,
    period: float | None = None,
    lam: ArrayLike | None = None,
) -> Curves:
    """Fit a smooth curve to each series, by minimising ‖y − f‖² + λ∫f″².

    Parameters
    ----------
    Y : array (series, times)
        The samples, without missing values.
    times : array (times,)
        Seconds, in increasing order. They need not be evenly spaced.
    basis : {"bspline", "fourier"}
        Cubic B-splines or waves. Without a period, waves repeat after the run's length, N × TR.
    n_basis : int, optional
        That many evenly spaced B-splines, or an odd number of Fourier functions. By default a
        knot at each time, or every wave below the Nyquist frequency.
    period : float, optional
        Fold the times into one cycle of this many seconds, and fit periodic curves.
    lam : float or array, optional
        The penalty λ in s³, or a grid from which generalised cross-validation (GCV) chooses for
        each series. The default grid runs from near interpolation to a nearly straight line.

    Returns
    -------
    Curves
        Call it with times to get values (series, len(t)). Its `lam`, `df` (degrees of freedom)
        and `gcv` have one value per series.

    Examples
    --------
    >>> times = np.arange(100) * 2.0
    >>> truth = np.sin(times / 10)
    >>> Y = truth + np.random.default_rng(0).normal(0, 0.3, (5, 100))
    >>> curves = smooth_curves(Y, times)
    >>> curves([10.0, 10.5]).shape
    (5, 2)
    >>> bool(np.std(curves(times) - truth) < 0.15)
    True

    References
    ----------
    Viviani R, Grön G, Spitzer M (2005). Functional principal component analysis of fMRI data.
    Human Brain Mapping 24, 109–129.
    """
    scheme = whole_run(times) if period is None else folded(times, period)
    # Uneven times need not mean missing scans here, so integrals keep the whole interval.
    return replace(fit_scheme(Y, scheme, basis=basis, n_basis=n_basis, lam=lam), _gapped=None)


def fit_scheme(
    Y: ArrayLike,
    scheme: Scheme,
    offsets: ArrayLike | None = None,
    basis: str = "bspline",
    n_basis: int | None = None,
    lam: ArrayLike | None = None,
) -> Curves:
    """Fit `Y` (series, scans) on a scheme's axis. `offsets` (series,) are slice delays in s."""
    Y, grid = checked_series(Y, len(scheme.scan_times)), _checked_grid(lam)
    delays, slice_of_row = _distinct_offsets(offsets, len(Y))
    common = choose_basis(scheme, basis, n_basis, delays)
    if len(delays) == 1:
        own = scheme.delayed(delays[0])
        smoother = diagonalise(common, own.times, own.weights)
        search = smoother.search(grid)
        curves = _allocate(Y, scheme, search.grid, common, smoother.to_coefficients)
        _fit_rows(Y, None, own, search, curves)
        return curves

    if scheme.kind == "run" and n_basis is None and isinstance(common, BSplines):
        smoothers = _shifted_smoothers(scheme, common, delays)
    else:
        smoothers = (diagonalise(common, scheme.delayed(delay).times) for delay in delays)
    # One slice at a time: all their decompositions together could outgrow the data.
    for number, smoother in enumerate(smoothers):
        search = smoother.search(grid)
        if number == 0:
            grid = search.grid
            curves = _allocate(Y, scheme, grid, common, np.eye(common.size))
        rows = np.flatnonzero(slice_of_row == number)
        _fit_rows(Y, rows, scheme.delayed(delays[number]), search, curves)
    return curves


def _shifted_smoothers(scheme: Scheme, common: BSplines, delays: np.ndarray) -> Iterator[Smoother]:
    """Yield each slice's own smoothing spline, interpolated in the common basis.

    A delay moves samples and knots alike, so one decomposition serves all slices. Fitting the
    common basis directly would be unstable for slices sampled midway between its knots.
    """
    own = diagonalise(knot_at_each(scheme.times), scheme.times)
    # Interpolating at the centres is a banded system, stored here by diagonals.
    collocation = common(common.centres)
    bands = np.array(
        [np.pad(collocation.diagonal(k), (max(k, 0), max(-k, 0))) for k in range(3, -4, -1)]
    )
    for delay in delays:
        values = own.basis(common.centres - delay) @ own.to_coefficients
        yield replace(own, basis=common, to_coefficients=solve_banded((3, 3), bands, values))


def _allocate(
    Y: np.ndarray, scheme: Scheme, grid: np.ndarray, basis: Basis, to_coefficients: np.ndarray
) -> Curves:
    """Make empty curves for the rows of `Y`, in float32 if the data are."""
    precision = np.float32 if np.can_cast(Y.dtype, np.float32) and Y.dtype.kind == "f" else float
    coordinates = np.empty((len(Y), to_coefficients.shape[1]), dtype=precision)
    lam, df, gcv = np.empty((3, len(Y)))
    gapped = scheme if len(scheme.gaps) else None
    return Curves(lam, df, gcv, grid, basis, coordinates, to_coefficients, gapped)


def _fit_rows(
    Y: np.ndarray, rows: np.ndarray | None, scheme: Scheme, search: GcvSearch, curves: Curves
) -> None:
    """Fit rows of `Y` and store them in `curves`.

    One slice's `rows` are stored as basis coefficients; all rows (None) as shrunk coordinates.
    """

    def fit(block: slice) -> None:
        chosen = block if rows is None else rows[block]
        samples = Y[chosen][:, scheme.columns] if scheme.kind == "window" else Y[chosen]
        coordinates, index, curves.gcv[chosen] = search.select(samples)
        curves.lam[chosen], curves.df[chosen] = search.grid[index], search.df[index]
        if rows is None:
            np.multiply(coordinates, search.shrinkage[index], out=curves._coordinates[block])
        else:
            coordinates *= search.shrinkage[index]
            curves._coordinates[chosen] = coordinates @ search.smoother.to_coefficients.T

    map_blocks(fit, len(Y if rows is None else rows), BLOCK_ROWS)


def checked_series(Y: ArrayLike, n_times: int | None = None) -> np.ndarray:
    """Check that `Y` is a real matrix (series, times), and return it without a copy."""
    if np.ma.is_masked(Y):
        raise DataError("Some values are masked.", "Leave out those series, or those time points.")
    Y = np.asarray(Y)
    if Y.ndim != 2 or not Y.size or Y.dtype.kind not in "fiub":
        raise DataError(
            f"The data have shape {Y.shape} and type {Y.dtype}.",
            "Give a matrix of real numbers with a row per series and a column per time.",
        )
    if n_times is not None and Y.shape[1] != n_times:
        raise DataError(
            f"The data have {Y.shape[1]} columns, but there are {n_times} times.",
            "Give a row per series and a column per time.",
        )
    return Y


def _checked_grid(lam: ArrayLike | None) -> np.ndarray | None:
    """Turn λ into an increasing grid. None stays None, for the default grid."""
    if lam is None:
        return None
    try:
        grid = np.asarray(lam, dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim > 1 or not grid.size or not (np.isfinite(grid) & (grid >= 0)).all():
        remedy = "Give one number of at least 0, a list of them, or None for the default grid."
        raise UsageError(f"λ cannot be {lam!r}.", remedy)
    return np.unique(grid)


def _distinct_offsets(offsets: ArrayLike | None, n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct delays in increasing order, and which of them each series has."""
    if offsets is None:
        return np.zeros(1), np.zeros(n_series, dtype=int)
    offsets = np.asarray(offsets, dtype=float)
    if offsets.shape != (n_series,) or not np.isfinite(offsets).all():
        raise DataError(
            f"The slice delays are not {n_series} finite numbers.",
            "Give one delay in seconds for each series.",
        )
    return np.unique(offsets, return_inverse=True)
