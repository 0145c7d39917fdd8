"""Reading effect maps from any program, which come without masks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_aligned
from fpca_bids.anatomy.overlays import read_marks
from fpca_bids.config.faults import DataError
from fpca_bids.config.progress import report_progress
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.limits import is_own_space, own_space_fault
from fpca_bids.grouplevel.maps import Coverage, common_points
from fpca_bids.inputs.maps import map_entities

Files = Mapping[str, Sequence[Path]]
"""The map of each row of the data, by its label."""

_NOT_EFFECTS = {"t", "z", "f", "p", "variance"}


def check_maps(files: Files, space: str | None) -> list[str]:
    """Refuse what names and headers show to be untestable, and return the headers' warnings."""
    first, notes = next(iter(files.values()))[0], list[str]()
    if len(files) < 2:
        raise DataError("A test needs the maps of several subjects.", "Widen --input-maps.", first)
    if space and is_own_space(space):
        raise own_space_fault(space).about(first)
    for paths in files.values():
        header = read_header(paths, space)
        notes += header.notes
        if header.n_volumes != 1:
            raise DataError(
                f"The file holds {header.n_volumes} maps where one is expected.",
                "Save the effect that you mean in a file of its own.",
                paths[0],
            )
    next(read_aligned(files, space))
    return [*notes, *_doubtful_names(files)]


def _doubtful_names(files: Files) -> Iterator[str]:
    """Warn where the names say that the maps are not effects, or not of one contrast."""
    named = [map_entities(paths[0]) for paths in files.values()]
    if kinds := sorted({own.get("stat", "").casefold() for own in named} & _NOT_EFFECTS):
        yield (
            f"--input-maps matches {listing(f'stat-{kind}' for kind in kinds)} maps. These depend "
            "on each person's noise, so a difference in noise would look like one in response. "
            "Give the maps of effects (stat-effect, cope or con)."
        )
    # The two sides of --paired may well be two contrasts, so each side is judged on its own.
    sides: dict[str, set[str]] = {}
    for label, own in zip(files, named, strict=True):
        sides.setdefault(label.partition("_")[2], set()).add(own.get("contrast", ""))
    for contrasts in (sorted(own - {""}) for own in sides.values()):
        if len(contrasts) > 1:
            yield (
                "--input-maps matches different contrasts in different people: "
                f"{listing(contrasts)}. They are tested as one. If they differ, narrow the pattern."
            )


def find_coverage(files: Files, space: str | None, mask: Sequence[Path]) -> Coverage:
    """Find the points at which every map has a value, within the `mask` if there is one.

    Programs write NaN or 0 outside the brain. Within a given mask, 0 is a value like any other.
    """
    inside, notes = None, list[str]()
    if mask:
        inside, notes = read_marks(mask, next(read_aligned(files, space))[2])
        if not inside.any():
            cause = "The mask marks no point of the maps."
            raise DataError(cause, "Give a mask that lies in the maps' space.", mask[0])

    def masks() -> Iterator[tuple[str, np.ndarray, Geometry]]:
        for label, values, geometry in read_aligned(files, space):
            measured = ~_padding(values[:, 0]) if inside is None else inside
            yield f"sub-{label}", measured & np.isfinite(values[:, 0]), geometry

    found = common_points(masks, "Give maps that are aligned and not thresholded, or a --mask file")
    return replace(found, notes=(*notes, *found.notes))


def _padding(image: np.ndarray) -> np.ndarray:
    """(points,) where a map is 0 beside another 0. A lone one is a value that was rounded."""
    zero = np.pad(image == 0, 1, constant_values=True)
    return zero[1:-1] & (zero[:-2] | zero[2:])


def stack_maps(files: Files, space: str | None, coverage: Coverage) -> np.ndarray:
    """The maps at the covered points, as float32 (rows, 1, points)."""
    stack = np.empty((len(files), 1, coverage.domain.size), dtype=np.float32)
    for row, (_, values, _) in enumerate(read_aligned(files, space)):
        stack[row] = values[coverage.domain.mask].T
        report_progress("Reading maps", row + 1, len(files))
    return stack
