"""Gathering the subjects' saved maps on the points that all of them cover."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_aligned
from fpca_bids.config.faults import DataError
from fpca_bids.config.progress import report_progress
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.tables import listing

People = Mapping[str, Sequence[Record]]
"""Each subject's results, by label. They count as one person."""
Files = Callable[[Record], Sequence[Path]]

_NOTABLE_LOSS = 0.2


@dataclass(frozen=True, eq=False)
class Coverage:
    """The points that every subject covers, with a warning if they are few."""

    domain: Domain
    notes: tuple[str, ...]


def check_grids(people: People, desc: str) -> None:
    """Refuse, by name, subjects whose maps lie on another grid or mesh than most."""
    next(saved_maps(people, _masks(desc)))


def intersect_masks(people: People, desc: str) -> Coverage:
    """Find the points that lie inside every subject's mask."""
    counts, sizes = np.zeros(1, dtype=np.int32), []
    for _, _, values, own in saved_maps(people, _masks(desc)):
        counts, geometry = counts + (values[:, 0] > 0), own
        sizes.append(np.count_nonzero(values[:, 0] > 0))
    domain, usual = Domain(geometry, counts == len(sizes)), 2 * counts >= len(sizes)
    if domain.size >= (1 - _NOTABLE_LOSS) * np.median(sizes):
        return Coverage(domain, ())
    covered = {
        record.name: np.mean(values[usual, 0] > 0) if usual.any() else 0.0
        for _, record, values, _ in saved_maps(people, _masks(desc))
    }
    worst = [f"{name} ({covered[name]:.0%})" for name in sorted(covered, key=covered.__getitem__)]
    cause = (
        f"Only {domain.size:,} points lie in every mask, of about {np.median(sizes):,.0f} in each. "
        f"These cover least of the usual mask: {listing(worst[:3])}."
    )
    remedy = "Check their alignment, or leave them out with --participant-label."
    if not domain.size:
        raise DataError(cause, remedy)
    return Coverage(domain, (f"{cause} {remedy}",))


def mean_per_person(
    people: People,
    files: Files,
    points: np.ndarray,
    convert: Callable[[Record, np.ndarray], np.ndarray] = lambda _, values: values,
) -> np.ndarray:
    """Average each person's maps over runs, to float32 (subjects, k, points).

    One run is read at a time. `points` select from a whole image, and `convert` turns a run's
    (points, maps) into (points, k).
    """
    stack = np.empty(0, dtype=np.float32)
    runs = list(people.values())
    for row, record, values, _ in saved_maps(people, files):
        converted = convert(record, values[points]).T
        if not stack.size:
            stack = np.zeros((len(people), *converted.shape), dtype=np.float32)
        stack[row] += converted / len(runs[row])
        report_progress("Reading maps", row + 1, len(people))
    return stack


def saved_maps(people: People, files: Files) -> Iterator[tuple[int, Record, np.ndarray, Geometry]]:
    """For each result: its person's row, its record, its maps (all points, k), and the geometry."""
    runs = {
        subject if len(records) == 1 else f"{subject} ({record.name})": (row, record)
        for row, (subject, records) in enumerate(people.items())
        for record in records
    }
    space = next(iter(runs.values()))[1].entities.get("space")
    paths = {name: files(record) for name, (_, record) in runs.items()}
    for name, values, geometry in read_aligned(paths, space):
        yield *runs[name], values, geometry


def _masks(desc: str) -> Files:
    """A function that gives the files of a record's mask."""
    return lambda record: record.paths(MASK, desc=desc)
