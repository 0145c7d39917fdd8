"""How many functional nodes the eigenvalues of a correlation matrix show."""

import math
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.regional.method.wavelet_surrogates import wavelet_basis
from fpca_bids.config.faults import UsageError

COUNT_RULES = ("scree", "surrogate", "tested")
MIN_DROP = 0.3
MIN_SHARE = 0.25
CLEAR_DROP_RATIO = 3.0
"""The ratio of successive drops that Ecker et al. (2007) take for a clear elbow."""

# Eigenvalues below this share of the first are rounding errors beyond the data's rank.
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class NodeCount:
    """A count of nodes, with the reason for it."""

    n_nodes: int
    reason: str
    """The decision in a sentence or two."""
    limits: np.ndarray | None = None
    """Surrogate rule only: the value that each eigenvalue has to exceed."""
    signals: np.ndarray | None = None
    """Tested rule only: (n_nodes, times) orthonormal series that span the nodes' signals."""


def within_rank(eigenvalues: np.ndarray) -> np.ndarray:
    """The falling `eigenvalues` without those that are zero but for rounding."""
    eigenvalues = np.asarray(eigenvalues, float)
    return eigenvalues[eigenvalues > _RANK_TOLERANCE * eigenvalues[0]]


def drop_ratios(eigenvalues: np.ndarray) -> np.ndarray:
    """For each eigenvalue, its drop to the next over the drop after that; NaN where undefined."""
    drops = -np.diff(within_rank(eigenvalues))
    ratios = np.full(len(eigenvalues), np.nan)
    following = drops[1:]
    defined = following > _RANK_TOLERANCE * eigenvalues[0]
    np.divide(drops[:-1], following, out=ratios[: len(following)], where=defined)
    return ratios


def scree_count(
    eigenvalues: np.ndarray, *, min_drop: float = MIN_DROP, min_share: float = MIN_SHARE
) -> NodeCount:
    """Count nodes up to the last eigenvalue above 1 that a large drop follows; at least one.

    It must fall by `min_drop` of itself to the next, and reach `min_share` of the first.
    """
    if not (0 < min_drop < 1 and 0 <= min_share <= 1):
        raise UsageError(
            f"The scree rule cannot use a drop of {min_drop} and a share of {min_share}.",
            "Give both as fractions between 0 and 1.",
        )
    values = within_rank(eigenvalues)
    falls = 1 - values[1:] / values[:-1]
    large = (values[:-1] > 1) & (values[:-1] >= min_share * values[0]) & (falls >= min_drop)
    demands = f"exceeds 1, reaches {min_share:.0%} of the first and falls by {min_drop:.0%} or more"
    if len(values) == 1:
        return NodeCount(1, "One node: the series span a single dimension.")
    if not large.any():
        return NodeCount(1, f"One node, by default: no eigenvalue {demands} to the next.")
    last = int(np.flatnonzero(large)[-1])
    return NodeCount(
        last + 1,
        f"{in_words(last + 1)}: eigenvalue {last + 1} ({values[last]:.2f}) is the last that "
        f"{demands} to the next (it falls by {falls[last]:.0%}).",
    )


def surrogate_count(
    series: np.ndarray,
    eigenvalues: np.ndarray,
    *,
    nuisance: np.ndarray | None = None,
    alpha: float = 0.05,
    seed: int = 0,
) -> NodeCount:
    """The leading eigenvalues that exceed those of independent surrogates; at least one.

    `series` (series, times) have unit length and `eigenvalues` are theirs. Unrelated series pass
    the first comparison with probability `alpha`. Later ones are stricter, because each real
    component leaves less variance for the others than the surrogates have.
    """
    if not 0.001 <= alpha <= 0.5:
        raise UsageError(
            f"The surrogate rule cannot test at an error rate of {alpha}.",
            "Give a rate between 0.001 and 0.5.",
        )
    if len(series) == 1:
        return NodeCount(1, "One node: there is a single series.", np.ones(1))
    basis = wavelet_basis(np.arange(series.shape[1]), nuisance)
    coefficients = (series @ basis.vectors).astype(np.float32)
    rng = np.random.default_rng(seed)
    # With this many, beating all but one of them has a probability of alpha at most.
    n_surrogates = math.ceil(2 / alpha) - 1
    null = [
        np.linalg.eigvalsh(smaller_gram(basis.shuffle(coefficients, rng)))[::-1]
        for _ in range(n_surrogates)
    ]
    values = within_rank(eigenvalues)[: len(null[0])]
    limits = np.sort(null, axis=0)[-2, : len(values)].astype(float)
    # The margin keeps float32 rounding from deciding a tie, as with a single series.
    n_above = int(np.argmin(np.append(values > limits * (1 + 1e-5), False)))
    source = f"{n_surrogates} sets of independent surrogates allow at an error rate of {alpha:g}"
    if n_above == 0:
        return NodeCount(1, f"One node, by default: no eigenvalue exceeds what {source}.", limits)
    return NodeCount(
        n_above,
        f"{in_words(n_above)}: eigenvalue {n_above} ({values[n_above - 1]:.2f}) is the last of "
        f"those in a row that exceed what {source} ({limits[n_above - 1]:.2f}).",
        limits,
    )


def smaller_gram(matrix: np.ndarray) -> np.ndarray:
    """Inner products of the rows or of the columns, whichever are fewer: the same eigenvalues."""
    return matrix @ matrix.T if matrix.shape[0] <= matrix.shape[1] else matrix.T @ matrix


def in_words(count: int) -> str:
    """Put a count in words, to start a sentence."""
    return "One node" if count == 1 else f"{count} nodes"
