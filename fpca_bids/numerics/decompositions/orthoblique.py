"""Harris and Kaiser's orthoblique rotation of a truncated SVD, U S V'."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.decompositions.signs import cube_signs
from fpca_bids.numerics.decompositions.varimax import varimax


@dataclass(frozen=True)
class Rotated:
    """Rotated components, largest first. `loadings @ maps.T` is still U S V'."""

    maps: np.ndarray
    """(points, k), carrying the scale."""
    loadings: np.ndarray
    """(rows, k), unit columns whose cubes sum to zero or more."""
    variances: np.ndarray
    """(k,): each component's sum of squares, in the units of S². Powers 0 and 1 keep the sum."""
    rotation: np.ndarray
    """(k, k): the orthogonal matrix T."""


def orthoblique(
    maps: np.ndarray, singular_values: np.ndarray, loadings: np.ndarray, power: float = 1.0
) -> Rotated:
    """Rotate V (points, k) and U (rows, k), both with orthonormal columns, towards simple maps.

    T is the varimax rotation of V S^(1 − power). Power 0 keeps the loadings orthogonal;
    power 1 keeps the maps orthogonal and lets the loadings correlate freely.
    """
    if not 0 <= power <= 1:
        raise UsageError(f"The oblique power is {power}.", "Give a power from 0 to 1.")
    singular_values = np.asarray(singular_values, dtype=float)
    if not (singular_values.size and np.all(singular_values > 0)):
        raise DataError(
            "Only components with some variance can be rotated.",
            "Keep at least one component, and none without variance.",
        )
    _, rotation = varimax(maps * singular_values ** (1 - power), normalize=True)
    # U S Vᵀ = (U Sᵖ T)(V S¹⁻ᵖ T)ᵀ for any orthogonal T. The loadings' lengths move to the maps.
    to_loadings = singular_values[:, None] ** power * rotation
    lengths = np.linalg.norm(to_loadings, axis=0)
    signs = cube_signs(loadings @ to_loadings)
    to_loadings *= signs / lengths
    to_maps = singular_values[:, None] ** (1 - power) * rotation * signs * lengths
    variances = np.sum(to_maps**2, axis=0)
    order = np.argsort(-variances, kind="stable")
    return Rotated(
        maps=maps @ to_maps[:, order],
        loadings=loadings @ to_loadings[:, order],
        variances=variances[order],
        rotation=(rotation * signs)[:, order],
    )
