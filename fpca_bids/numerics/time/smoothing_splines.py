"""Turn each series into a curve that minimises ‖y − f‖² + λ∫f''², with λ fixed or by GCV."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.blocks import map_blocks, rows_in_cache
from fpca_bids.numerics.time.banded import Banded, in_tiles
from fpca_bids.numerics.time.bases import Basis, BSplines, compact_values, knot_at_each
from fpca_bids.numerics.time.cosine_coordinates import CosinesOfCoefficients, CosinesOfValues
from fpca_bids.numerics.time.long_smoother import LongSmoother, is_long
from fpca_bids.numerics.time.smoother import GcvSearch, diagonalise
from fpca_bids.numerics.time.time_schemes import (
    Scheme,
    affordable_n_basis,
    choose_basis,
    folded,
    whole_run,
)

ALL = slice(None)
_FEW_READINGS = 400
"""Up to this many numbers are read from a long curve directly, and more from its coefficients."""
_WORTH_TILING = 100
"""From this many series in a slice on, shifting their curves repays making its matrix."""
_Store = Callable[[np.ndarray], np.ndarray]
"""Turns a smoother's shrunk coordinates into those that `Curves` keeps."""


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
    _to_coefficients: np.ndarray | LinearOperator = field(repr=False)
    """(basis.size, coordinates). For a long run it is never formed."""
    _gapped: Scheme | None = field(default=None, repr=False)
    """The scheme, if PCA is to leave its gaps out."""

    def __call__(self, t: ArrayLike) -> np.ndarray:
        return self.evaluate(t)

    def evaluate(self, t: ArrayLike, rows: slice | np.ndarray = ALL) -> np.ndarray:
        """The values of the chosen curves: (rows, len(t))."""
        return self._read(self.reader(compact_values(self.basis, t)), rows)

    def coefficients(self, rows: slice | np.ndarray = ALL) -> np.ndarray:
        """The chosen curves in the basis: (rows, basis.size)."""
        return self._read(self.reader(), rows)

    def reader(self, weights: np.ndarray | csr_array | None = None) -> _Store:
        """A function from rows of `_coordinates` to their coefficients, or `weights` times those.

        `weights` are (m, basis.size), and the function's result is then (rows, m).
        """
        transform = self._to_coefficients
        if isinstance(transform, np.ndarray):
            matrix = (transform if weights is None else weights @ transform).T
        elif weights is None:
            return lambda block: (transform @ block.T).T
        elif weights.shape[0] > min(_FEW_READINGS, len(self.lam)):
            return lambda block: (weights @ (transform @ block.T)).T
        else:
            dense = weights if isinstance(weights, np.ndarray) else weights.toarray()
            matrix = transform.T @ dense.T
        return lambda block: block @ matrix

    def _read(self, reader: _Store, rows: slice | np.ndarray) -> np.ndarray:
        """Apply a `reader` to the chosen rows, on all threads."""
        coordinates = self._coordinates[rows]
        block_rows = rows_in_cache(coordinates.shape[-1])
        if coordinates.ndim == 1 or len(coordinates) <= block_rows:
            return reader(coordinates)
        result = np.empty((len(coordinates), reader(coordinates[:1]).shape[1]))
        map_blocks(
            lambda at: np.copyto(result[at], reader(coordinates[at])), len(result), block_rows
        )
        return result


def stored_curves(basis: Basis, coefficients: np.ndarray, scheme: Scheme) -> Curves:
    """Curves from saved `coefficients` (series, basis.size), whose λ, df and GCV are unknown."""
    unknown, gapped = np.full(len(coefficients), np.nan), scheme if len(scheme.gaps) else None
    transform: np.ndarray | LinearOperator
    if isinstance(basis, BSplines) and has_long_smoother(scheme):
        transform = CosinesOfCoefficients(basis.size)
        coefficients = (transform.T @ coefficients.T).T
    else:
        transform = np.eye(basis.size)
    return Curves(unknown, unknown, unknown, np.empty(0), basis, coefficients, transform, gapped)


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
    knot_at_each_scan = scheme.kind == "run" and basis == "bspline" and n_basis is None
    fits: Iterator[tuple[GcvSearch, _Store | None]]
    to_coefficients: np.ndarray | LinearOperator
    if knot_at_each_scan and has_long_smoother(scheme):
        assert isinstance(common, BSplines)
        to_coefficients, fits = _long_fits(scheme, common, delays, grid, len(Y))
    elif len(delays) == 1:
        own = scheme.delayed(delays[0])
        smoother = diagonalise(common, own.times, own.weights).by_symmetry()
        to_coefficients, fits = smoother.to_coefficients, iter([(smoother.search(grid), None)])
    elif knot_at_each_scan:
        assert isinstance(common, BSplines)
        to_coefficients, fits = np.eye(common.size), _shifted_fits(scheme, common, delays, grid)
    else:
        to_coefficients, fits = np.eye(common.size), _separate_fits(scheme, common, delays, grid)

    # One slice at a time: all their decompositions together could outgrow the data.
    for number, (search, store) in enumerate(fits):
        if number == 0:
            curves = _allocate(Y, scheme, search.grid, common, to_coefficients)
        rows = None if len(delays) == 1 else np.flatnonzero(slice_of_row == number)
        columns = scheme.delayed(delays[number]).columns if scheme.kind == "window" else None
        _fit_rows(Y, rows, columns, search, store, curves)
    return curves


def has_long_smoother(scheme: Scheme) -> bool:
    """Whether a spline with a knot at each scan is fitted at a cost in step with their number."""
    return scheme.kind == "run" and scheme.durations is None and is_long(scheme.times)


def reduced_basis_size(scheme: Scheme, basis: str) -> int | None:
    """A basis size for a whole run that is too long for a function per scan, or else None."""
    if scheme.kind != "run" or (basis == "bspline" and has_long_smoother(scheme)):
        return None
    return affordable_n_basis(len(scheme.times))


def _separate_fits(
    scheme: Scheme, common: Basis, delays: np.ndarray, grid: np.ndarray | None
) -> Iterator[tuple[GcvSearch, _Store]]:
    """Yield each slice's fit of the common basis. The first sets the grid for all."""
    for delay in delays:
        smoother = diagonalise(common, scheme.delayed(delay).times)
        search = smoother.search(grid)
        grid = search.grid
        yield search, partial(_times, smoother.to_coefficients.T)


def _shifted_fits(
    scheme: Scheme, common: BSplines, delays: np.ndarray, grid: np.ndarray | None
) -> Iterator[tuple[GcvSearch, _Store]]:
    """Yield each slice's own smoothing spline, interpolated in the common basis.

    A delay moves samples and knots alike, so one decomposition serves all slices. Fitting the
    common basis directly would be unstable for slices sampled midway between its knots.
    """
    own = diagonalise(knot_at_each(scheme.times), scheme.times).by_symmetry()
    search, collocation = own.search(grid), Banded(common.sparse(common.centres), 2)
    for delay in delays:
        values = compact_values(own.basis, common.centres - delay) @ own.to_coefficients
        yield search, partial(_times, collocation.solve(values).T)


def _long_fits(
    scheme: Scheme, common: BSplines, delays: np.ndarray, grid: np.ndarray | None, n_series: int
) -> tuple[LinearOperator, Iterator[tuple[GcvSearch, _Store]]]:
    """The same for a long run, after the matrix from the stored cosines to coefficients."""
    own = LongSmoother(scheme.times)
    search, natural = own.search(grid), CosinesOfValues(own.basis, own.step)
    if len(delays) == 1:
        return natural, iter([(search, own.cosines)])
    cosines = CosinesOfCoefficients(common.size)
    collocation = Banded(common.sparse(common.centres), 2)

    def store_for(delay: float) -> _Store:
        at_centres = own.basis.sparse(common.centres - delay)

        def exactly(values: np.ndarray) -> np.ndarray:
            return collocation.solve(at_centres @ natural.interpolate(values.T)).T

        many = n_series > _WORTH_TILING * len(delays)
        shift = in_tiles(exactly, len(scheme.times)) if many else exactly
        return lambda coordinates: (cosines.T @ shift(own.combine(coordinates)).T).T

    return cosines, ((search, store_for(delay)) for delay in delays)


def _times(matrix: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """`coordinates @ matrix`."""
    return coordinates @ matrix


def _allocate(
    Y: np.ndarray,
    scheme: Scheme,
    grid: np.ndarray,
    basis: Basis,
    to_coefficients: np.ndarray | LinearOperator,
) -> Curves:
    """Make empty curves for the rows of `Y`, in float32 if the data are."""
    precision = np.float32 if np.can_cast(Y.dtype, np.float32) and Y.dtype.kind == "f" else float
    coordinates = np.empty((len(Y), to_coefficients.shape[1]), dtype=precision)
    lam, df, gcv = np.empty((3, len(Y)))
    gapped = scheme if len(scheme.gaps) else None
    return Curves(lam, df, gcv, grid, basis, coordinates, to_coefficients, gapped)


def _fit_rows(
    Y: np.ndarray,
    rows: np.ndarray | None,
    columns: np.ndarray | None,
    search: GcvSearch,
    store: _Store | None,
    curves: Curves,
) -> None:
    """Fit these rows and columns of `Y` (None for all), and put them in `curves`.

    Without a `store`, the shrunk coordinates are kept as they are.
    """

    def fit(block: slice) -> None:
        chosen = block if rows is None else rows[block]
        samples = Y[chosen] if columns is None else Y[chosen][:, columns]
        coordinates, index, curves.gcv[chosen] = search.select(samples)
        curves.lam[chosen], curves.df[chosen] = search.grid[index], search.df[index]
        coordinates *= search.shrinkage.take(index, axis=0)
        curves._coordinates[chosen] = coordinates if store is None else store(coordinates)

    map_blocks(fit, len(Y if rows is None else rows), search.smoother.block_rows)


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
