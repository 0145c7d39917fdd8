"""The linear model over subjects that a group test fits to each column of the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fpca_bids.config.faults import DataError

ROUNDING = 1e-7
"""What is left of a column, as a share of its length, when only rounding is left."""


@dataclass(frozen=True, eq=False)
class Model:
    """A weighted least-squares model, whose last regressor is tested."""

    basis: np.ndarray
    """(subjects, regressors): the weighted design matrix, made orthonormal from left to right."""
    length: float
    """The length of what the tested regressor adds to the others."""
    weights: np.ndarray
    """(subjects,) factors on each subject's row of the design and of the data."""

    @property
    def dof(self) -> int:
        """The residual degrees of freedom."""
        return self.basis.shape[0] - self.basis.shape[1]

    @property
    def freedom(self) -> np.ndarray:
        """(subjects,) one minus the leverage: each subject's share of the degrees of freedom."""
        return np.maximum(1 - np.square(self.basis).sum(axis=1), ROUNDING)

    def null_residuals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals of `values` (subjects, k) without the tested regressor, and their lengths.

        They are weighted, and scaled to unit length. A column that the other regressors explain,
        or that does not vary, gives zeros. So does one with a missing value, whose length is NaN.
        """
        data = np.array(values, dtype=np.float64, order="C")
        complete = np.isfinite(data).all(axis=0)
        data[:, ~complete] = 0
        varies = np.ptp(data, axis=0) > 0
        data *= self.weights[:, None]
        sizes, nuisance = np.linalg.norm(data, axis=0), self.basis[:, :-1]
        data -= nuisance @ (nuisance.T @ data)
        lengths = np.linalg.norm(data, axis=0)
        data /= np.where(varies & (lengths > ROUNDING * sizes), lengths, np.inf)
        return data, np.where(complete, lengths, np.nan)

    def t(self, correlation: np.ndarray) -> np.ndarray:
        """Turn partial correlations into t. A perfect fit gives a large t, not an infinite one."""
        return correlation * np.sqrt(self.dof / np.maximum(1 - correlation**2, ROUNDING**2))


def build_model(
    n: int, columns: Mapping[str, ArrayLike], tested: str | None, weights: np.ndarray | None = None
) -> Model:
    """Build the model for `n` subjects, and refuse one that cannot be fitted.

    Its regressors are a constant, the centred covariates and the `tested` column. Without a tested
    column the constant comes last, so that the mean at the average of the covariates is tested.
    """
    named = [
        (name, regressor - regressor.mean())
        for name in sorted(columns, key=lambda name: name == tested)
        for regressor in _regressors(name, np.asarray(columns[name]))
    ]
    if n < len(named) + 2:
        raise DataError(
            f"This test needs at least {len(named) + 2} subjects, but has {n}.",
            "Add subjects, or use fewer covariates.",
        )
    named.insert(len(named) if tested is None else 0, ("mean", np.ones(n)))
    weights = np.ones(n) if weights is None else weights
    matrix = np.column_stack([column * weights for _, column in named])
    # With X = QR, the last coefficient is qᵀy / r for Q's last column q and R's last entry r.
    basis, triangle = np.linalg.qr(matrix)
    dependent = np.abs(np.diag(triangle)) <= ROUNDING * np.linalg.norm(matrix, axis=0)
    if dependent.any():
        raise DataError(
            f"The column {named[dependent.argmax()][0]!r} can be computed from the other columns, "
            "so their effects cannot be told apart.",
            "Leave one of them out.",
        )
    basis[:, -1] *= np.sign(triangle[-1, -1])
    return Model(basis, float(abs(triangle[-1, -1])), weights)


def _regressors(name: str, column: np.ndarray) -> list[np.ndarray]:
    """A column's regressors: its numbers, or an indicator for each group but the first."""
    distinct = np.unique(column)
    if len(distinct) < 2:
        raise DataError(
            f"The column {name!r} is the same for every subject.",
            "Leave it out, or add subjects who differ in it.",
        )
    if column.dtype.kind in "biuf":
        return [column.astype(float)]
    return [(column == level).astype(float) for level in distinct[1:]]
