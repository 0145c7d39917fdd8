"""Choosing one thing by its BIDS entities, and saying what there is when that fails."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from fpca_bids.config.faults import NotFoundError, UsageError

Item = TypeVar("Item")

LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "dir": "direction",
    "rec": "reconstruction",
    "trc": "tracer",
    "seg": "segmentation",
    "res": "resolution",
    "den": "density",
}
_MOST_LISTED = 30


def the_one(
    candidates: Sequence[tuple[Mapping[str, str], Item]], query: Mapping[str, Any], noun: str
) -> Item:
    """The only candidate whose labels fit the query. None in the query asks for no such label."""
    wanted = {LONG_NAMES.get(key, key): value for key, value in query.items()}
    found = [
        pair
        for pair in candidates
        if all(_fits(key, pair[0].get(key), x) for key, x in wanted.items())
    ]
    if len(found) == 1:
        return found[0][1]
    if not found:
        remedy = f"There are: {_listed(candidates)}" if candidates else "There are none at all."
        raise NotFoundError(f"No {noun} has {_spelt(wanted)}.", remedy)
    keys = dict.fromkeys(key for labels, _ in found for key in labels)
    differing = [key for key in keys if len({labels.get(key) for labels, _ in found}) > 1]
    choices = [({key: labels.get(key) for key in differing}, item) for labels, item in found]
    raise UsageError(
        f"{len(found)} {noun}s have {_spelt(wanted)}.", f"Add one of: {_listed(choices)}"
    )


def _fits(key: str, label: str | None, wanted: Any) -> bool:
    """Whether a label is the one wanted. `sub-01` stands for `01`, and the number 1 does too."""
    if label is None or wanted is None:
        return label is wanted
    short = next((short for short, long in LONG_NAMES.items() if long == key), key)
    text = str(wanted).removeprefix(f"{short}-")
    by_number = key == "run" or not isinstance(wanted, str)
    return text == label or (
        by_number and text.isdigit() and label.isdigit() and int(text) == int(label)
    )


def _spelt(labels: Mapping[str, Any]) -> str:
    """Labels as the keyword arguments that would choose them."""
    return ", ".join(f"{key}={value!r}" for key, value in labels.items())


def _listed(candidates: Sequence[tuple[Mapping[str, Any], Any]]) -> str:
    """A line per candidate."""
    lines = [_spelt(labels) for labels, _ in candidates[:_MOST_LISTED]]
    if len(candidates) > _MOST_LISTED:
        lines.append(f"and {len(candidates) - _MOST_LISTED} more")
    return "".join(f"\n  {line}" for line in lines)
