"""Finding the volumes that hold no usable signal: blank ones, and dark or bright ends."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.confounds import MIN_VOLUMES

_DARK = 0.5
"""Of the usual level. Without excitation, or filled with zeros, a volume is far darker."""
_BRIGHT_FIRST, _BRIGHT_NEXT = 0.05, 0.01
"""Above the level that follows. In real runs the mean over the brain strays by about 1%."""
_LONGEST_SETTLING = 10
_UNSTEADY = 0.1
"""A mean that varies by more than this share of itself is no baseline to judge by."""


def is_blank(volume: np.ndarray) -> bool:
    """Tell whether a volume (n_points,) holds nothing but zeros and NaN."""
    # A sample settles it for nearly every volume, at no cost.
    return not any((np.abs(values) > 0).any() for values in (volume[::101], volume))


def filled_volumes(volumes: np.ndarray, blank: Sequence[int]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return `volumes` (indices) without the `blank` ones, unless those are most, and a warning."""
    if not 0 < 2 * len(blank) < len(volumes):
        return volumes, ()
    return np.setdiff1d(volumes, blank), (
        "Blank volumes, such as padding or censored ones, are left out: "
        f"{listing(index + 1 for index in blank)}, counting from 1. The others keep their times.",
    )


def require_enough(volumes: np.ndarray, notes: Sequence[str], image: Path | None = None) -> None:
    """Refuse a run that has too few `volumes` left, after dropping those that `notes` tell of."""
    if notes and len(volumes) < MIN_VOLUMES:
        cause = f"{notes[0]} That leaves {len(volumes)}, and at least {MIN_VOLUMES} are needed."
        raise DataError(cause, "Leave the run out with --bids-filter-file.", image)


def signal_volumes(
    levels: np.ndarray, volumes: np.ndarray, settle: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return those of `volumes` (indices) that are signal, by their mean `levels`, and warnings.

    Dark volumes at either end are dropped. So, with `settle`, are bright first volumes, taken
    before the magnetisation was steady. Other odd volumes are only named.
    """
    usual = np.quantile(levels, 0.75)
    lit = np.flatnonzero(levels > _DARK * usual)
    if usual <= 0 or _spread(levels[lit]) > _UNSTEADY * usual:
        return volumes, ()
    first, stop = lit[0], lit[-1] + 1
    notes = [
        f"Dark volumes at the run's {end}, such as noise scans or padding, are left out ({count}). "
        "The others keep their times."
        for end, count in (("start", first), ("end", len(levels) - stop))
        if count
    ]
    n_bright = _count_unsettled(levels[first:stop])
    if n_bright:
        remedy = f"Pass --dummy-scans {volumes[first + n_bright]} to drop them."
        notes.append(
            f"The run starts with bright volumes ({n_bright}), as before the steady "
            f"state. {'They are left out, and the others keep their times.' if settle else remedy}"
        )
    inner = slice(first + n_bright, stop)
    if len(odd := volumes[inner][np.abs(levels[inner] / usual - 1) > _DARK]):
        notes.append(
            "Volumes that are far darker or brighter than the rest will dominate the results: "
            f"{listing(odd + 1)}, counting from 1. Mend the image, or fill them with NaN or n/a "
            "to leave them out."
        )
    return volumes[inner if settle else slice(first, stop)], tuple(notes)


def _count_unsettled(levels: np.ndarray) -> int:
    """Count the first volumes that stand out above the level of those that follow."""
    longest = min(_LONGEST_SETTLING, len(levels) // 4)
    settled, spread = np.median(levels[longest : 3 * longest + 1]), _spread(levels)
    excess = levels[: longest + 1] - settled
    if excess[0] <= max(_BRIGHT_FIRST * settled, 8 * spread):
        return 0
    # The first volume that is not high. If all are, this is drift, and argmin gives 0.
    return int(np.argmin(excess > max(_BRIGHT_NEXT * settled, 4 * spread)))


def _spread(levels: np.ndarray) -> float:
    """Estimate the standard deviation from the median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(levels - np.median(levels))))
