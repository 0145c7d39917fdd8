"""The checked inputs of a linear model, and the ordinary fit that every noise model starts from."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.column_space import ColumnSpace, column_space
from fpca_bids.numerics.time.smoothing_splines import checked_series

# Whatever is smaller than this share of a series' norm is the fit's own rounding.
_ROUNDING = 1e-13


class InestimableContrastError(DataError):
    """A rank-deficient design leaves a contrast undetermined."""


@dataclass(frozen=True)
class OrdinaryFit:
    """Ordinary least squares on a block of series."""

    values: np.ndarray
    """(scans, series) in float64."""
    coordinates: np.ndarray
    """(rank, series) on the design's basis."""
    residuals: np.ndarray
    """(scans, series)"""
    noiseless: np.ndarray
    """(series,) where the residuals were only rounding, and are now zero."""
    effects: np.ndarray
    """(contrasts, series)"""
    least_variances: np.ndarray
    """(contrasts, series): rounding, so that a real effect without noise has a large, finite t."""


@dataclass(frozen=True)
class Problem:
    """The series, design and contrasts of a linear model, checked and on an orthonormal basis."""

    values: np.ndarray
    """(series, scans), as the caller stores them."""
    times: np.ndarray
    basis: np.ndarray
    """(scans, rank) orthonormal columns that span the design."""
    weights: np.ndarray
    """(contrasts, rank): the contrasts on those columns."""

    @property
    def residual_dof(self) -> int:
        """The residual degrees of freedom: scans minus the design's rank."""
        return self.basis.shape[0] - self.basis.shape[1]

    def ordinary_fit(self, rows: slice | np.ndarray) -> OrdinaryFit:
        """Fit these rows by ordinary least squares.

        Every noise model adds a linear function of these residuals to these effects. Starting
        here keeps a large baseline from costing digits under heavy smoothing.
        """
        values = np.asarray(self.values[rows].T, dtype=np.float64)
        rounding = _ROUNDING**2 * squared_norms(values)
        if not np.isfinite(rounding).all():
            raise DataError(
                "The series hold missing or infinite values.",
                "Leave out those series, or those scans together with their times.",
            )
        # With an orthonormal basis U, the coefficients are Uᵀy and the residuals y − UUᵀy.
        coordinates = self.basis.T @ values
        residuals = np.matmul(self.basis, coordinates, out=np.empty_like(values))
        np.subtract(values, residuals, out=residuals)
        noiseless = squared_norms(residuals) <= rounding
        residuals[:, noiseless] = 0
        effects = self.weights @ coordinates
        least = np.outer(squared_norms(self.weights.T), rounding * noiseless)
        effects[effects**2 <= least] = 0
        return OrdinaryFit(
            values, coordinates, residuals, noiseless, effects, least * (effects != 0)
        )


def squared_norms(columns: np.ndarray) -> np.ndarray:
    """Return the sum of squares (k,) of each column of (rows, k)."""
    return np.einsum("ts,ts->s", columns, columns)


def checked_problem(
    Y: np.ndarray, design: np.ndarray, times: np.ndarray, contrasts: np.ndarray | None = None
) -> Problem:
    """Check a linear model's inputs, and orthonormalise its design.

    Y is (series, scans) or one series, `design` (scans, regressors), `times` (scans,) in seconds
    and `contrasts` (contrasts, regressors).
    """
    values = checked_series(np.atleast_2d(Y))
    design, times = np.asarray(design, float), np.asarray(times, float)
    n_scans = values.shape[1]
    if design.ndim != 2 or len(design) != n_scans or times.shape != (n_scans,):
        raise DataError(
            f"Y has {n_scans} scans, but the design has shape {design.shape} and the times "
            f"{times.shape}.",
            "Give Y as (series, scans), the design as (scans, regressors) and a time per scan.",
        )
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise DataError(
            "The times do not increase from scan to scan.", "Fit each run on its own, in order."
        )
    if not (np.isfinite(design).all() and design.any()):
        raise DataError(
            "The design is empty or holds missing or infinite values.",
            "Give at least one regressor, with a number for every scan.",
        )
    space = column_space(design)
    if space.basis.shape[1] >= n_scans or n_scans < 4:
        raise DataError(
            f"{n_scans} scans are too few to estimate the noise beside "
            f"{space.basis.shape[1]} independent regressors.",
            "Use fewer confounds or conditions, a longer high-pass period, or censor fewer scans.",
        )
    if contrasts is None:
        return Problem(values, times, space.basis, np.empty((0, space.basis.shape[1])))
    return Problem(values, times, space.basis, _checked_weights(space, contrasts))


def _checked_weights(space: ColumnSpace, contrasts: np.ndarray) -> np.ndarray:
    """Check that the contrasts are estimable, and express them as (contrasts, rank)."""
    contrasts = np.asarray(contrasts, float)
    if contrasts.ndim != 2 or contrasts.shape[1] != len(space.norms):
        raise UsageError(
            f"A contrast has shape {contrasts.shape[1:]}, but the design has "
            f"{len(space.norms)} regressors.",
            "Give one weight per regressor.",
        )
    if not (np.isfinite(contrasts).all() and contrasts.any(axis=1).all()):
        raise UsageError(
            "A contrast has missing or infinite weights, or only zeros.",
            "Give finite weights, at least one of them not zero.",
        )
    if not all(map(space.is_estimable, contrasts)):
        raise InestimableContrastError(
            "The contrast cannot be estimated: the design is rank-deficient, and the contrast "
            "separates columns that depend linearly on each other.",
            "Merge conditions that always occur together, or drop the confound that copies one.",
        )
    return space.weights(contrasts)
