"""The hierarchy of region sets, each of which gets a PCA of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fpca_bids.analyses.regional.method.regions import Region, Regions, label_named, spellings
from fpca_bids.config.faults import UsageError

MAX_PAIRS = 60

_Members = tuple[Region, ...]


@dataclass(frozen=True, eq=False)
class RegionSet:
    """Regions whose series are decomposed together."""

    regions: _Members
    levels: tuple[str, ...]
    """Every level that asks for it: single, homologues, pair, control, named or all."""
    rows: np.ndarray
    """(size,) its rows in the masked matrix, region after region."""
    labels: np.ndarray
    """(size,) the region label of each row."""
    slice_index: int | None
    """The slice that it was cut down to, if any."""

    @property
    def name(self) -> str:
        """The regions' names, joined by +."""
        return "+".join(region.name for region in self.regions)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """All the region sets of a run, with warnings about those left out."""

    sets: tuple[RegionSet, ...]
    """No two have the same regions. Empty if there is no region but the control."""
    notes: tuple[str, ...]


def build_hierarchy(
    regions: Regions,
    *,
    named: Sequence[str] = (),
    slices: np.ndarray | None = None,
    max_pairs: int = MAX_PAIRS,
    by_size: bool = True,
) -> Hierarchy:
    """The sets of every level, from single regions to all of them (without the control).

    `named` are sets such as "V1+MT". With `slices` (points,), each point's slice number, a set
    keeps only the slice in which its smallest part is largest. Beyond `max_pairs`, pairs are
    chosen `by_size`, or else none is formed.
    """
    studied = tuple(region for region in regions.found if region is not regions.control)
    if not studied and not regions.known:
        return Hierarchy((), ("No region was found, so there are no nodes.",))
    notes = [] if studied else ["No region was found, so there are no nodes."]
    wanted: list[tuple[str, _Members]] = [("single", (region,)) for region in studied]
    wanted += [("homologues", pair) for pair in regions.homologues]
    wanted += [("pair", pair) for pair in _pairs(studied, max_pairs, by_size, notes)]
    if regions.control is not None:
        wanted += [("control", (region, regions.control)) for region in studied]
    wanted += [("named", members) for members in _named_sets(named, regions, notes)]
    if studied:
        wanted.append(
            ("all", studied if slices is None else _most_in_slice(studied, slices, notes))
        )

    merged: dict[frozenset[Region], tuple[_Members, dict[str, None]]] = {}
    for level, members in wanted:
        merged.setdefault(frozenset(members), (members, {}))[1][level] = None
    sets, apart = [], []
    for members, levels in merged.values():
        region_set = _region_set(members, tuple(levels), regions.labels, slices)
        if region_set is None:
            apart.append("+".join(region.name for region in members))
        else:
            sets.append(region_set)
    if apart:
        more = f" and {len(apart) - 10} more" if len(apart) > 10 else ""
        notes.append(f"Left out, as their regions share no slice: {', '.join(apart[:10])}{more}.")
    return Hierarchy(tuple(sets), tuple(notes))


def _pairs(regions: _Members, max_pairs: int, by_size: bool, notes: list[str]) -> list[_Members]:
    """Pairs within a hemisphere. A region on both sides pairs with every other."""
    pairs = [
        (first, second)
        for first, second in combinations(regions, 2)
        if {first.hemisphere, second.hemisphere} != {"L", "R"}
    ]
    if len(pairs) <= max_pairs:
        return list(pairs)
    if not by_size:
        return []
    notes.append(
        f"Of {len(pairs):,} pairs of regions within a hemisphere, only the {max_pairs} among the "
        "largest regions were analysed. Raise --max-pairs, or name others in --region-sets."
    )
    pairs.sort(key=lambda pair: sorted(len(region.rows) for region in pair), reverse=True)
    return list(pairs[:max_pairs])


def _named_sets(named: Sequence[str], regions: Regions, notes: list[str]) -> list[_Members]:
    """Look up the sets of --region-sets. One with a region that did not respond is skipped."""
    present = {region.label: region for region in regions.found}
    sets = []
    for text in named:
        labels = _labels_in(text, regions.known)
        if missing := [regions.known[label] for label in labels if label not in present]:
            notes.append(
                f"The region set {text!r} was left out: too few points remain in "
                f"{', '.join(map(repr, missing))}."
            )
        else:
            sets.append(tuple(present[label] for label in labels))
    return sets


def _labels_in(text: str, known: Mapping[int, str]) -> list[int]:
    """Split at plus signs, except where one belongs to a name such as "MT+"."""
    pieces, spelt, labels = text.split("+"), spellings(known), []
    while pieces:
        longest = (n for n in range(len(pieces), 0, -1) if "+".join(pieces[:n]).strip() in spelt)
        length = next(longest, 1)
        labels.append(label_named("+".join(pieces[:length]), known))
        pieces = pieces[length:]
    if len(set(labels)) < len(labels):
        raise UsageError(f"The region set {text!r} repeats a region.", "Name each region once.")
    return labels


def _slice_counts(members: _Members, slices: np.ndarray) -> np.ndarray:
    """Count each region's points in each slice: (regions, slices)."""
    return np.array([np.bincount(slices[r.rows], minlength=slices.max() + 1) for r in members])


def _most_in_slice(regions: _Members, slices: np.ndarray, notes: list[str]) -> _Members:
    """The regions of the slice that crosses most of them."""
    counts = _slice_counts(regions, slices)
    best = np.lexsort((counts.sum(axis=0), np.count_nonzero(counts, axis=0)))[-1]
    crossed = tuple(region for region, count in zip(regions, counts[:, best], strict=True) if count)
    if len(crossed) < len(regions):
        notes.append(
            f"No slice crosses all {len(regions)} regions, so the set of all regions holds the "
            f"{len(crossed)} that share one."
        )
    return crossed


def _region_set(
    members: _Members, levels: tuple[str, ...], labels: np.ndarray, slices: np.ndarray | None
) -> RegionSet | None:
    """Gather a set's rows, in one slice if `slices` are given. None if no slice crosses all."""
    rows, best = np.concatenate([region.rows for region in members]), None
    if slices is not None:
        counts = _slice_counts(members, slices)
        best = int(np.lexsort((counts.sum(axis=0), counts.min(axis=0)))[-1])
        if not counts[:, best].all():
            return None
        rows = rows[slices[rows] == best]
    return RegionSet(members, levels, rows, labels[rows], best)
