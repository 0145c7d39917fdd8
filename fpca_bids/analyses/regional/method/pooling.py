"""Pooling counts of nodes so that each person has one voice, however many runs they have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np


@dataclass(frozen=True)
class Verdict:
    """What was found in one region set."""

    n_components: int
    split: bool
    """Whether its regions lie mainly in different nodes."""
    distance: float
    """In mm; NaN unless the set is a pair with known places."""
    signal_correlation: float
    n_scree: float = np.nan
    """The scree rule's count; NaN if it was not saved."""


def combine_verdicts(runs: Sequence[Verdict]) -> Verdict:
    """Merge the verdicts of a person's runs by their median; a tie goes to fewer nodes."""
    return Verdict(
        median_low(run.n_components for run in runs),
        bool(median_low(run.split for run in runs)),
        float(np.mean([run.distance for run in runs])),
        float(np.mean([run.signal_correlation for run in runs])),
        median_low([run.n_scree for run in runs if run.n_scree > 0] or [np.nan]),
    )


def tally(verdicts: Sequence[Verdict]) -> np.ndarray:
    """Count the verdicts with one node, two, more, and regions in different nodes: (4,)."""
    counts = np.bincount([min(verdict.n_components, 3) for verdict in verdicts], minlength=4)
    return np.append(counts[1:], sum(verdict.split for verdict in verdicts))


def one_by_scree(verdicts: Sequence[Verdict]) -> float:
    """Count the verdicts with one node by the scree rule; NaN unless all have that count."""
    counts = np.array([verdict.n_scree for verdict in verdicts], float)
    return np.nan if np.isnan(counts).any() else int(np.sum(counts == 1))


@dataclass(frozen=True)
class SubjectDistanceTest:
    """Whether, within people, pairs with two nodes lie further apart than pairs with one."""

    n_subjects: int
    median_difference: float
    p_subjects: float
    """Two-sided. NaN with fewer than two people, or no difference in any."""


def subject_distance_test(
    distances: np.ndarray, n_components: np.ndarray, subjects: np.ndarray
) -> SubjectDistanceTest:
    """Signed-rank test of each person's difference in median distance. All are (pairs,).

    A person's pairs share regions, so a test that pools pairs overstates its evidence.
    """
    differences = []
    for subject in np.unique(subjects):
        own = (subjects == subject) & np.isfinite(distances)
        one, two = (distances[own & (n_components == k)] for k in (1, 2))
        if len(one) and len(two):
            differences.append(np.median(two) - np.median(one))
    p_value = np.nan
    if len(differences) > 1 and any(differences):
        from scipy.stats import wilcoxon

        p_value = wilcoxon(differences).pvalue
    middle = float(np.median(differences)) if differences else np.nan
    return SubjectDistanceTest(len(differences), middle, float(p_value))


def pair_matrix(table: Mapping[str, np.ndarray], column: str, names: Sequence[str]) -> np.ndarray:
    """Spread a `column` of a table of pairs over (regions, regions), with 1 on the diagonal."""
    place = {name: index for index, name in enumerate(names)}
    first, second = ([place[name] for name in table[end]] for end in ("first", "second"))
    matrix = np.where(np.eye(len(names)), 1, np.nan)
    matrix[first, second] = matrix[second, first] = table[column]
    return matrix
