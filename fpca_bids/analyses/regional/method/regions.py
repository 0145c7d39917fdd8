"""Regions from clusters or from an atlas: their points, centres, sides and homologues."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.config.faults import UsageError

# A region lies in a hemisphere when this share of its points does.
_LATERAL_SHARE = 0.9
_MIRROR_MM = 20.0
_SIDE_WORDS = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W_]+")


@dataclass(frozen=True, eq=False)
class Region:
    """A cluster, or the analysed part of an atlas label."""

    label: int
    name: str
    rows: np.ndarray
    """(size,) its rows in the masked matrix."""
    centre: np.ndarray
    """(3,) centre of mass in mm; NaN without coordinates."""
    hemisphere: str
    """L, R, or empty for a region on both sides."""


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions of one run. There may be none."""

    found: tuple[Region, ...]
    labels: np.ndarray
    """(points,) each point's region label, or 0."""
    homologues: tuple[tuple[Region, Region], ...]
    """Left, then right."""
    known: Mapping[int, str]
    """The name of every label, including those left without enough points."""
    control: Region | None
    notes: tuple[str, ...]


def find_regions(
    labels: np.ndarray,
    coordinates: np.ndarray | None,
    *,
    names: Mapping[int, str] | None = None,
    active: np.ndarray | None = None,
    min_size: int = 1,
    control: str | None = None,
    sides: np.ndarray | None = None,
    midline: float = 0.0,
) -> Regions:
    """Make a region of each positive label in `labels` (points,), from clusters or an atlas.

    With `active` (points,), a region keeps its active points only, and needs `min_size` of them.
    The `control` region keeps all its points, as it is meant not to respond. A label without a
    name is called by its number. `coordinates` (points, 3) are in mm with x rising to the right;
    `midline` is the x between the hemispheres. For surfaces, `sides` (points,) holds "L" or "R".
    """
    labels = np.asarray(labels, dtype=np.int32)
    known = _known_names(labels, names or {})
    control_label = None if control is None else label_named(control, known)
    if coordinates is None:
        coordinates = np.full((len(labels), 3), np.nan)
    if sides is None:
        x = coordinates[:, 0]
        sides = np.select([x < midline, x > midline], ["L", "R"], "")
    kept = np.zeros_like(labels)
    found = []
    for label, name in known.items():
        inside = labels == label
        is_control = label == control_label
        rows = np.flatnonzero(inside if active is None or is_control else inside & active)
        if len(rows) >= (1 if is_control else max(min_size, 1)):
            kept[rows] = label
            side = _split_name(name)[0] or _side_of(sides[rows])
            found.append(Region(label, name, rows, coordinates[rows].mean(axis=0), side))
    control_region = next((region for region in found if region.label == control_label), None)
    notes = []
    if control is not None and control_region is None:
        notes.append(f"The control region {control!r} has no points in the mask and was left out.")
    studied = [region for region in found if region is not control_region]
    pairs = _homologues(studied, known, midline)
    return Regions(tuple(found), kept, pairs, known, control_region, tuple(notes))


def label_named(name: str, known: Mapping[int, str]) -> int:
    """Look up a region's label by its name or number, or suggest close names."""
    label = spellings(known).get(name.strip())
    if label is not None:
        return label
    from difflib import get_close_matches

    likely = get_close_matches(name, known.values(), n=5) or list(known.values())[:8]
    raise UsageError(
        f"There is no region called {name.strip()!r}.",
        f"Give a region's name or label number, such as {', '.join(map(repr, likely))}."
        if likely
        else "Give an atlas that has this region.",
    )


def spellings(known: Mapping[int, str]) -> dict[str, int]:
    """Map every name and number by which a region can be called to its label."""
    return {str(label): label for label in known} | {name: label for label, name in known.items()}


def _known_names(labels: np.ndarray, names: Mapping[int, str]) -> dict[int, str]:
    """Give each label a unique name: its own, with its number if that is shared or missing."""
    numbers = sorted(int(label) for label in {*np.unique(labels), *names} if label > 0)
    known = {label: names.get(label, "").strip() or str(label) for label in numbers}
    uses = Counter(known.values())
    return {label: name if uses[name] == 1 else f"{name}_{label}" for label, name in known.items()}


def _split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """The side that a name states (or ""), and its other words."""
    words = [word.lower() for word in _WORD.findall(name)]
    # A lone letter is a side only when it stands apart: not in "7PL", "V3L" or Glasser's "10r".
    apart = re.split(r"[\W_]+", name.lower())
    stated = [w for w in words if w in _SIDE_WORDS and (len(w) > 1 or w in apart)]
    if not stated:
        return "", tuple(words)
    words.remove(stated[0])
    return _SIDE_WORDS[stated[0]], tuple(words)


def _side_of(sides: np.ndarray) -> str:
    """The hemisphere, L or R, that holds nearly all of these points; else ""."""
    return next((side for side in "LR" if np.mean(sides == side) >= _LATERAL_SHARE), "")


def _homologues(
    regions: Sequence[Region], known: Mapping[int, str], midline: float
) -> tuple[tuple[Region, Region], ...]:
    """Pair by name where the atlas has both names, and the rest by mirrored centres."""
    label_of = {_split_name(name): label for label, name in known.items()}
    present = {region.label: region for region in regions}
    pairs, unnamed = [], []
    for region in regions:
        side, words = _split_name(region.name)
        partner = label_of.get(("R" if side == "L" else "L", words)) if side else None
        if partner is None:
            unnamed.append(region)
        elif side == "L" and partner in present:
            pairs.append((region, present[partner]))
    return (*pairs, *_mirrored(unnamed, midline))


def _mirrored(regions: Sequence[Region], midline: float) -> list[tuple[Region, Region]]:
    """Left and right regions that are each other's nearest mirror image."""
    placed = [region for region in regions if np.isfinite(region.centre).all()]
    left, right = ([region for region in placed if region.hemisphere == side] for side in "LR")
    if not left or not right:
        return []
    images = np.array([region.centre for region in left]) * [-1, 1, 1] + [2 * midline, 0, 0]
    gaps = np.linalg.norm(images[:, None] - [region.centre for region in right], axis=2)
    return [
        (left[i], right[j])
        for i, j in enumerate(gaps.argmin(axis=1))
        if gaps[:, j].argmin() == i and gaps[i, j] <= _MIRROR_MM
    ]
