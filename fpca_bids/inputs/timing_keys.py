"""The sidecar keys that hold times, and reading their numbers."""

import re
from typing import Any

import numpy as np

from fpca_bids.config.faults import DataError

TIMING_KEYS = (
    "RepetitionTime",
    "VolumeTiming",
    "StartTime",
    "SliceTiming",
    "SliceEncodingDirection",
    "SliceTimingCorrected",
    "FrameTimesStart",
    "FrameDuration",
    "FrameAcquisitionDuration",
    "AcquisitionDuration",
    "EchoTime",
    "InjectionStart",
)
_DECIMAL_COMMA = re.compile(r"\s*-?\d+,\d{1,2}\s*")

Metadata = dict[str, Any]
Notes = list[str]


def sidecar_numbers(metadata: Metadata, *keys: str) -> np.ndarray | None:
    """Read the number or numbers of the first of `keys` that is given, as (n,), even in quotes."""
    key = next((key for key in keys if metadata.get(key) not in (None, "n/a", "", [])), None)
    if key is None:
        return None
    value = metadata[key]
    items = value if isinstance(value, list) else [value]
    try:
        numbers = np.array([_to_float(item) for item in items])
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise DataError(
            f"The sidecar's {key} is {str(value)[:60]!r}.", "Give it in seconds, as plain numbers."
        )
    return numbers


def _to_float(item: Any) -> float:
    """Convert one JSON value, allowing a decimal comma. True and false give NaN."""
    if isinstance(item, str) and _DECIMAL_COMMA.fullmatch(item):
        item = item.replace(",", ".")
    return np.nan if isinstance(item, bool) else float(item)


def sidecar_number(metadata: Metadata, key: str) -> float | None:
    """Read a key that holds one number, or None if it is absent."""
    numbers = sidecar_numbers(metadata, key)
    if numbers is not None and len(numbers) > 1:
        raise DataError(f"The sidecar's {key} is a list.", "Give one number, in seconds.")
    return None if numbers is None else float(numbers[0])


def check_onsets(onsets: np.ndarray, key: str, n_volumes: int) -> None:
    """Require one increasing time for each volume."""
    if len(onsets) != n_volumes:
        raise DataError(
            f"The sidecar's {key} has {len(onsets)} entries, but the image has "
            f"{n_volumes} volumes.",
            "Give one time for each volume.",
        )
    if (np.diff(onsets) <= 0).any():
        raise DataError(f"The sidecar's {key} does not increase.", "List the volumes in order.")
