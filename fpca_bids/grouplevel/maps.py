"""Gathering the subjects' maps on the points that all of them cover."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
"""The results behind each row of the data, by its label. They are averaged."""
Files = Callable[[Record], Sequence[Path]]
Masks = Callable[[], Iterable[tuple[str, np.ndarray, Geometry]]]
"""Reads each mask in turn: whose it is, its points (bool), and the geometry that all share."""

_NOTABLE_LOSS = 0.2


@dataclass(frozen=True, eq=False)
class Coverage:
    """The points that every subject covers, with warnings about those that are lost."""

    domain: Domain
    notes: tuple[str, ...]
    meshes: tuple[Path, ...] = ()
    """Those that the participant level was given, if they are still there."""


def check_grids(people: People, desc: str) -> None:
    """Refuse, by name, subjects whose maps lie on another grid or mesh than most."""
    next(saved_maps(people, _masks(desc)))


def intersect_masks(people: People, desc: str) -> Coverage:
    """Find the points that lie inside every subject's saved mask."""

    def masks() -> Iterator[tuple[str, np.ndarray, Geometry]]:
        for _, record, values, geometry in saved_maps(people, _masks(desc)):
            yield record.name, values[:, 0] > 0, geometry

    meshes = tuple(map(Path, next(iter(people.values()))[0].settings.get("mesh", ())))
    return replace(common_points(masks), meshes=meshes if all(map(Path.is_file, meshes)) else ())


def common_points(masks: Masks, advice: str = "Check their alignment") -> Coverage:
    """Intersect masks. If that loses much, name those that cover least, and give the `advice`."""
    counts, sizes = np.zeros(1, dtype=np.int32), []
    for _, inside, own in masks():
        counts, geometry = counts + inside, own
        sizes.append(np.count_nonzero(inside))
    domain, usual, notes = Domain(geometry, counts == len(sizes)), 2 * counts >= len(sizes), []
    if geometry.regions and not domain.mask.all():
        advice = "Check that their regions are named alike"
        notes.append(
            "These regions are absent, n/a or constant in some runs, and are left out of the "
            f"tests: {', '.join(np.array(geometry.regions)[~domain.mask])}."
        )
    if domain.size and domain.size >= (1 - _NOTABLE_LOSS) * np.median(sizes):
        return Coverage(domain, tuple(notes))
    covered = {name: np.mean(inside[usual]) if usual.any() else 0.0 for name, inside, _ in masks()}
    worst = [f"{name} ({covered[name]:.0%})" for name in sorted(covered, key=covered.__getitem__)]
    cause = (
        f"Only {domain.size:,} points lie in every mask, of about {np.median(sizes):,.0f} in each. "
        f"These cover least of the usual mask: {listing(worst[:3])}."
    )
    remedy = f"{advice}, or leave them out with --participant-label."
    if not domain.size:
        raise DataError(cause, remedy)
    return Coverage(domain, (*notes, f"{cause} {remedy}"))


def mean_per_person(
    people: People,
    files: Files,
    coverage: Coverage | np.ndarray,
    convert: Callable[[Record, np.ndarray], np.ndarray] = lambda _, values: values,
    points: Sequence[int] | np.ndarray | None = None,
) -> np.ndarray:
    """Average each row's maps over its runs, to float32 (rows, k, points).

    One run is read at a time, at the covered points or at these `points` of the whole image.
    `convert` turns a run's (points, maps) into (points, k).
    """
    stack, runs = np.empty(0, dtype=np.float32), list(people.values())
    regions = coverage.domain.geometry.regions if isinstance(coverage, Coverage) else ()
    if points is None:
        points = coverage.domain.mask if isinstance(coverage, Coverage) else coverage
    for row, record, values, geometry in saved_maps(people, files):
        wanted = np.asarray(points)
        if regions:
            # These files may list other regions than the masks did, or in another order.
            places = {name: place for place, name in enumerate(geometry.regions)}
            wanted = np.array([places[name] for name in np.array(regions)[wanted]])
        converted = convert(record, values[wanted]).T
        if not stack.size:
            stack = np.zeros((len(people), *converted.shape), dtype=np.float32)
        stack[row] += converted / len(runs[row])
        report_progress("Reading maps", row + 1, len(people))
    return stack


def saved_maps(people: People, files: Files) -> Iterator[tuple[int, Record, np.ndarray, Geometry]]:
    """For each result: its row, its record, its maps (all points, k), and the geometry."""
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
