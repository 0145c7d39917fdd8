"""A plain verdict on each component, with its reason."""

from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.functional.method.reproducibility.halves import Split
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.correlation import column_correlations

TASK, MOTION, GLOBAL = "follows the task", "follows motion", "is global"
KINETICS, UNEXPLAINED = "reflects kinetics", "repeats but is unexplained"
NOISE, UNKNOWN = "is noise", "cannot be judged"
REAL = (TASK, MOTION, GLOBAL, KINETICS, UNEXPLAINED)

_TASK_R = 0.4
_NOTABLE_R = 0.5
"""For the best of several regressors, which is larger by chance, and for the mean signal."""
_GLOBAL_SHARE = 0.8
_OUT_OF_REACH = 0.97
"""Where noise alone repeats this well, hardly any real component could show itself."""
_HIGH_BAR, _FAIR = 0.8, 0.6
"""A component that repeats fairly well but misses a high threshold is not shown to be noise."""
_HALVES = {
    "run": "in both halves of the run",
    "repeats": "in both halves of the windows or cycles",
    "frames": "in odd and even frames",
}


@dataclass(frozen=True)
class Evidence:
    """What is known of one component. A number that could not be computed is NaN."""

    split: Split
    reproducibility: float
    threshold: float
    task_r: float = np.nan
    condition: str | None = None
    condition_r: float = np.nan
    motion_r: float = np.nan
    global_r: float = np.nan
    """Correlation with the mean of all series."""
    global_share: float = np.nan
    """The share of series that follow it in the same direction."""
    few_scans: bool = False


def judge(evidence: Evidence) -> tuple[str, str]:
    """The verdict, and its reason as whole sentences.

    Only a component that repeats can be called real. A correlation is not enough: slow noise has
    waves for eigenfunctions, and one of them may well match a block design.
    """
    halves, (verdict, likeness) = _HALVES[evidence.split], _likeness(evidence)
    numbers = f"({evidence.reproducibility:z.2f}, against a threshold of {evidence.threshold:.2f})"
    out_of_reach = evidence.split == "run" and evidence.threshold > _OUT_OF_REACH
    repeats = evidence.reproducibility > evidence.threshold
    if np.isnan(evidence.reproducibility) or out_of_reach or (evidence.few_scans and not repeats):
        reason = f"There are too few independent series or scans to look for it {halves}."
        return UNKNOWN, f"{reason} {likeness}".strip()
    if not repeats:
        if (
            evidence.split == "run"
            and evidence.threshold > _HIGH_BAR
            and evidence.reproducibility > _FAIR
        ):
            reason = f"It partly repeats {halves} {numbers}, but in so few series noise can too."
            return UNKNOWN, f"{reason} {likeness}".strip()
        reason = f"It does not repeat well enough {halves} {numbers}."
        if evidence.threshold >= 1:
            reason = f"What repeats of it {halves} is no larger than noise gives."
        return NOISE, f"{reason} {likeness}".strip()
    reason = f"It repeats {halves} {numbers}."
    if verdict is None:
        verdict, likeness = {
            "run": (UNEXPLAINED, "It resembles no known events, motion or global signal."),
            "repeats": (TASK, "So it is locked to the task, though not as a canonical response."),
            "frames": (KINETICS, "So the curves differ in this way by more than counting noise."),
        }[evidence.split]
    return verdict, f"{reason} {likeness}"


def _likeness(evidence: Evidence) -> tuple[str | None, str]:
    """What the time course resembles most, as a verdict and a sentence; (None, "") if nothing."""
    candidates = [
        (evidence.task_r, _TASK_R, TASK, "the canonical response to the events"),
        (evidence.motion_r, _NOTABLE_R, MOTION, "a motion parameter"),
    ]
    if not abs(evidence.task_r) >= _TASK_R:
        condition = f"the canonical response to {evidence.condition}"
        candidates.append((evidence.condition_r, _NOTABLE_R, TASK, condition))
    if found := [candidate for candidate in candidates if abs(candidate[0]) >= candidate[1]]:
        r, _, verdict, regressor = max(found, key=lambda candidate: abs(candidate[0]))
        return verdict, f"It correlates {r:.2f} with {regressor}."
    if abs(evidence.global_r) >= _NOTABLE_R and evidence.global_share >= _GLOBAL_SHARE:
        return GLOBAL, (
            f"It correlates {evidence.global_r:.2f} with the mean signal, and "
            f"{evidence.global_share:.0%} of the series follow it in one direction."
        )
    return None, ""


def global_likeness(values: np.ndarray, courses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each course's correlation with the mean series, and the share of series on its commoner side.

    `values` are (series, scans) and `courses` (k, scans). The share tells a global signal from
    one strong region, which also shows in the mean.
    """
    centred = (courses - courses.mean(axis=1, keepdims=True)).T
    positive = sum(np.sum(values[rows] @ centred > 0, 0) for rows in row_blocks(len(values), 4096))
    share = positive / len(values)
    r = column_correlations(centred, values.mean(axis=0, dtype=float)[:, None])[:, 0]
    return r, np.maximum(share, 1 - share)
