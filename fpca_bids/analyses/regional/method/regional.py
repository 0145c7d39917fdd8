"""Regional PCA (Ecker et al. 2007): do these series form one functional node or several?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fpca_bids.analyses.regional.method import node_count
from fpca_bids.analyses.regional.method.node_count import NodeCount
from fpca_bids.analyses.regional.method.spatial_noise import grid_sheet
from fpca_bids.analyses.regional.method.tested_count import NodeTests
from fpca_bids.analyses.regional.method.wavelet_surrogates import nuisance_space
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.numerics.decompositions.signs import cube_signs
from fpca_bids.numerics.decompositions.varimax import varimax

# A series that varies by less than this share of its size holds only rounding errors.
_CONSTANT = 1e-12
_N_PRINCIPAL = 3
_N_SPARE = 6

Counter = Callable[[np.ndarray, np.ndarray], NodeCount]
"""A count rule. It is given the series (series, times), of length 1, and their eigenvalues."""


@dataclass(frozen=True, eq=False)
class RegionalPCA:
    """The functional nodes of a set of series; k is `n_components`."""

    n_components: int
    eigenvalues: np.ndarray
    """(min(series, times),) of the correlation matrix, falling."""
    loadings: np.ndarray
    """(series, k) correlations with `time_series`; after varimax if k > 1. 0 if constant."""
    time_series: np.ndarray
    """(k, times) uncorrelated, with mean 0 and variance 1 (divisor times - 1)."""
    nodes: np.ndarray
    """(series,) the node from 1 to k with the largest absolute loading; 0 if constant."""
    reason: str
    """Why there are k nodes, in words."""
    principal_loadings: np.ndarray
    """(series, up to 3) loadings on the first components before rotation, whatever k is."""
    surrogate_limits: np.ndarray | None
    """With the surrogate rule, the values that the leading eigenvalues had to exceed."""
    n_components_scree: int
    """What the scree rule counts, whichever rule was used."""
    counted: np.ndarray
    """(k,) the ranks, from 0, of the components that were rotated into nodes."""

    @property
    def variance_ratio(self) -> np.ndarray:
        """Each eigenvalue's share of the variance."""
        return self.eigenvalues / self.eigenvalues.sum()


def regional_pca(
    Y: np.ndarray,
    *,
    count_rule: str = "scree",
    min_drop: float = node_count.MIN_DROP,
    min_share: float = node_count.MIN_SHARE,
    alpha: float = 0.05,
    nuisance: np.ndarray | None = None,
    seed: int = 0,
    voxels: np.ndarray | None = None,
) -> RegionalPCA:
    """Split the rows of `Y` (series, times) into nodes by a PCA of their correlations.

    Parameters
    ----------
    Y : array (series, times)
        The time series of the voxels or vertices of one or more regions.
    count_rule : {"scree", "surrogate", "tested"}
        "scree" keeps components up to the last eigenvalue that exceeds 1, reaches `min_share` of
        the first and falls by `min_drop` to the next. "surrogate" keeps those that exceed the
        eigenvalues of independent wavelet surrogates. "tested" allows for spatially smooth noise,
        and needs `voxels`.
    min_drop, min_share : float
        The scree rule's thresholds, between 0 and 1.
    alpha : float
        The error rate of the surrogate and tested rules.
    nuisance : array (times, regressors), optional
        Removed from the series and from their surrogates. Give whatever was filtered out of `Y`.
    seed : int
        Fixes the surrogates, and the points that the tested rule samples.
    voxels : integer array (series, 3), optional
        For the tested rule, each series' indices on its grid. Its noise is judged from these
        series alone, so between separate patches a long tail of correlation can pass for signal.

    Returns
    -------
    RegionalPCA
        With `n_components` and the `reason` for it, `eigenvalues`, `loadings` (series, k),
        `time_series` (k, times) and `nodes` (series,). Nodes are ordered by variance, and each is
        signed so that the sum of its loadings' cubes is positive.

    Examples
    --------
    Two regions of 20 voxels, each with a signal of its own:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> signals = np.repeat(rng.standard_normal((2, 200)), 20, axis=0)
    >>> fit = regional_pca(signals + rng.standard_normal((40, 200)))
    >>> fit.n_components, np.bincount(fit.nodes)[1:].tolist()
    (2, [20, 20])

    References
    ----------
    Ecker C, Reynaud E, Williams SC, Brammer MJ (2007). Human Brain Mapping 28, 817–834.
    """
    if count_rule not in node_count.COUNT_RULES:
        raise UsageError(
            f"There is no count rule called {count_rule!r}.",
            f"Choose from {', '.join(node_count.COUNT_RULES)}.",
        )
    counters: dict[str, Counter] = {
        "surrogate": partial(node_count.surrogate_count, nuisance=nuisance, alpha=alpha, seed=seed),
        "tested": lambda series, _: _tested_count(series, voxels, nuisance, alpha, seed),
    }
    return decompose(Y, nuisance, counters.get(count_rule), min_drop=min_drop, min_share=min_share)


def decompose(
    Y: np.ndarray, nuisance: np.ndarray | None, counter: Counter | None, **scree: float
) -> RegionalPCA:
    """PCA and varimax of `Y` (series, times), with as many nodes as `counter` finds.

    Without a counter the scree rule decides. `scree` holds its thresholds.
    """
    series, varies = _unit_series(Y, nuisance)
    eigenvalues, vectors = np.linalg.eigh(node_count.smaller_gram(series))
    eigenvalues, vectors = np.maximum(eigenvalues[::-1], 0), vectors[:, ::-1]
    by_scree = node_count.scree_count(eigenvalues, **scree)
    count = counter(series, eigenvalues) if counter else by_scree
    rank = len(node_count.within_rank(eigenvalues))
    k = min(count.n_nodes, rank)
    n_kept = min(max(k, _N_PRINCIPAL) if count.signals is None else 2 * k + _N_SPARE, rank)
    factors = vectors[:, :n_kept]
    if len(series) <= series.shape[1]:
        # These are the left singular vectors U of the series; the right ones are YᵀU / √λ.
        factors = series.T @ factors / np.sqrt(eigenvalues[:n_kept])
    # Series and factors have mean 0 and length 1, so their products are correlations.
    principal = series @ factors
    signs = cube_signs(principal)
    principal, factors = principal * signs, factors * signs
    counted = np.arange(k) if count.signals is None else _carriers(factors, count.signals, k)
    rotation = _ordered_varimax(principal[:, counted])
    loadings = principal[:, counted] @ rotation
    return RegionalPCA(
        n_components=k,
        eigenvalues=eigenvalues,
        loadings=loadings,
        time_series=(factors[:, counted] @ rotation).T * np.sqrt(series.shape[1] - 1),
        nodes=np.where(varies, np.abs(loadings).argmax(axis=1) + 1, 0),
        reason=count.reason,
        principal_loadings=principal[:, :_N_PRINCIPAL],
        surrogate_limits=count.limits,
        n_components_scree=by_scree.n_nodes,
        counted=counted,
    )


def _tested_count(
    series: np.ndarray,
    voxels: np.ndarray | None,
    nuisance: np.ndarray | None,
    alpha: float,
    seed: int,
) -> NodeCount:
    """Count the nodes of series that come without the rest of their image."""
    indices, rows = np.asarray(voxels, float), np.arange(len(series))
    if indices.shape != (len(series), 3) or np.any(indices != np.round(indices)):
        raise UsageError(
            "The tested rule needs to know where each series lies.",
            f"Give `voxels`, whole numbers of shape ({len(series)}, 3), such as np.argwhere(mask). "
            "For series whose noise is independent, use count_rule='surrogate'.",
        )
    if not 0 < alpha < 1:
        raise UsageError(f"{alpha} is not an error rate.", "Give a rate between 0 and 1.")
    sheets, labels = [grid_sheet(rows, indices)], np.ones(len(series), int)
    return NodeTests(series, sheets, [rows], labels, nuisance, alpha, seed).count([0])


def _carriers(factors: np.ndarray, signals: np.ndarray, k: int) -> np.ndarray:
    """The k of `factors` (times, n) that hold most of the tested `signals`, the first among them.

    They are usually the leading ones. But smooth noise in a large region can outrank the signal
    of a small one.
    """
    held = np.square(signals @ factors).sum(axis=0)
    held[0] = np.inf
    return np.sort(np.argsort(-held, kind="stable")[:k])


def _unit_series(Y: np.ndarray, nuisance: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Rows with mean 0 and length 1 (constant ones become 0), and which of them vary."""
    series = np.array(Y, dtype=np.float64, order="C")
    if series.ndim != 2 or series.shape[0] < 1 or series.shape[1] < 3:
        raise DataError(
            f"The series have shape {series.shape}.",
            "Give a matrix with a row per series and a column for each of at least 3 scans.",
        )
    if not np.isfinite(series).all():
        raise DataError("A series has missing or infinite values.", "Leave those series out.")
    sizes = np.einsum("ij,ij->i", series, series)
    series -= series.mean(axis=1, keepdims=True)
    if nuisance is not None:
        removed = nuisance_space(series.shape[1], nuisance)
        series -= series @ removed @ removed.T
    squares = np.einsum("ij,ij->i", series, series)
    varies = squares > _CONSTANT**2 * sizes
    if not varies.any():
        raise DataError("Every series is constant.", "Choose points that hold data.")
    series /= np.sqrt(np.where(varies, squares, np.inf))[:, None]
    return series, varies


def _ordered_varimax(loadings: np.ndarray) -> np.ndarray:
    """The varimax rotation (k, k), with columns signed and sorted by falling variance."""
    rotated, rotation = varimax(loadings)
    order = np.argsort(-(rotated**2).sum(axis=0), kind="stable")
    return (rotation * cube_signs(rotated))[:, order]
