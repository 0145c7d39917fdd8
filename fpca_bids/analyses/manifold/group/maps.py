"""Gathering the subjects' maps on one mesh, without its medial wall."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from fpca_bids.analyses.manifold.method.connectivity import average_maps
from fpca_bids.analyses.manifold.steps import saved_maps
from fpca_bids.anatomy.aligned import read_aligned
from fpca_bids.anatomy.meshes import Mesh, find_meshes, joined_mesh
from fpca_bids.anatomy.overlays import read_marks
from fpca_bids.anatomy.templates import surface_template
from fpca_bids.config.faults import DataError
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.tables import listing

# Shares of the vertices. The medial wall of a standard mesh is about 8%.
_SMALLEST_WALL = 0.01
_NOTABLE_GAP = 0.1
_NOTABLE_ZEROS = 0.005


@dataclass(frozen=True, eq=False)
class GroupMaps:
    """The subjects' maps, on the part of the mesh that has data."""

    subjects: tuple[str, ...]
    values: np.ndarray
    """(subjects, domain.size) float32; NaN is missing."""
    domain: Domain
    mesh: Mesh
    """Its vertices are the domain's points."""
    notes: tuple[str, ...]


def gather_seed_maps(
    records: Mapping[str, Sequence[Record]], meshes: Sequence[Path], mask: Sequence[Path]
) -> GroupMaps:
    """Read the saved seed maps onto one mesh. The `records` of each row are averaged."""
    row_of = {record.name: row for row, own in records.items() for record in own}
    maps = saved_maps({record.name: record for own in records.values() for record in own})

    def rows() -> Iterator[tuple[str, np.ndarray, Geometry]]:
        """Average the consecutive maps of each row."""
        for row, own in groupby(maps, key=lambda found: row_of[found[0]]):
            _, values, geometries = zip(*own, strict=True)
            yield row, average_maps(np.array(values)), geometries[0]

    return _on_cortex(*_stack(rows(), len(records)), meshes, mask)


def gather_input_maps(
    files: Mapping[str, Sequence[Path]],
    space: str | None,
    meshes: Sequence[Path],
    mask: Sequence[Path],
) -> GroupMaps:
    """Read ready-made maps onto one mesh. What is 0 or missing in everyone is not cortex."""
    subjects, values, geometry = _stack(_single_maps(files, space), len(files))
    infinite = np.isinf(values)
    values[infinite] = np.nan
    values[:, ~np.nan_to_num(values).any(axis=0)] = np.nan
    maps = _on_cortex(subjects, values, geometry, meshes, mask)
    notes = list(maps.notes)
    if infinite.any():
        names = _names(subjects, infinite.any(axis=1))
        notes.append(f"The maps of {names} hold infinite values, which count as missing.")
    if (zeros := np.mean(maps.values == 0, axis=1) > _NOTABLE_ZEROS).any():
        notes.append(
            f"The maps of {_names(subjects, zeros)} are exactly 0 at many vertices where others "
            "are not. These zeros count as values; if they stand for missing data, make them NaN."
        )
    return replace(maps, notes=tuple(notes))


def _single_maps(
    files: Mapping[str, Sequence[Path]], space: str | None
) -> Iterator[tuple[str, np.ndarray, Geometry]]:
    """Read each subject's map (all points,), and refuse a series or an empty map."""
    for subject, values, geometry in read_aligned(files, space):
        if values.shape[1] != 1:
            raise DataError(
                f"The file holds {values.shape[1]} maps where one is expected.",
                "Give --input-maps one map a subject. Series go through the participant level.",
                files[subject][0],
            )
        if not np.any(np.isfinite(values) & (values != 0)):
            raise DataError(
                "The map holds nothing but zeros and missing values.",
                "Make it again, or leave the subject out with --participant-label.",
                files[subject][0],
            )
        yield subject, values[:, 0], geometry


def _stack(
    maps: Iterable[tuple[str, np.ndarray, Geometry]], count: int
) -> tuple[tuple[str, ...], np.ndarray, Geometry]:
    """Stack `count` maps as (subjects, all points), with the subjects' labels and the geometry."""
    subjects: list[str] = []
    for row, (subject, values, geometry) in enumerate(maps):
        if not subjects:
            stacked = np.empty((count, geometry.n_points), np.float32)
        subjects.append(subject)
        stacked[row] = values
    return tuple(subjects), stacked, geometry


def _on_cortex(
    subjects: tuple[str, ...],
    values: np.ndarray,
    geometry: Geometry,
    mesh_files: Sequence[Path],
    mask: Sequence[Path],
) -> GroupMaps:
    """Keep the triangles at whose every corner somebody has a value."""
    present = ~np.isnan(values).all(axis=0)
    marked, mask_notes = read_marks(mask, geometry) if mask else (present, [])
    present &= marked
    meshes = find_meshes(geometry, mesh_files)
    kept = np.zeros_like(present)
    kept[np.flatnonzero(present)[joined_mesh(Domain(geometry, present), meshes).faces]] = True
    if not kept.any():
        raise DataError(
            "No triangle of the mesh has data at all its corners.",
            "Check that the maps, and any --mask, cover a patch of cortex.",
            mask[0] if mask else None,
        )
    domain, values = Domain(geometry, kept), values.compress(kept, axis=1)
    seen = ~np.isnan(values)
    if (apart := ~seen[:, seen.sum(axis=0) > 1].any(axis=1)).any():
        raise DataError(
            f"The maps of {_names(subjects, apart)} have no value where others have one.",
            "Check their maps and masks, or leave them out with --participant-label.",
        )
    notes = (*mask_notes, *_warnings(subjects, 1 - seen.mean(axis=1), domain))
    return GroupMaps(subjects, values, domain, joined_mesh(domain, meshes), notes)


def _warnings(subjects: Sequence[str], gaps: np.ndarray, domain: Domain) -> Iterator[str]:
    """Warn of subjects who lack many vertices, and of values in the medial wall."""
    if gaps.max() > _NOTABLE_GAP:
        yield (
            f"The maps of {_names(subjects, gaps > _NOTABLE_GAP)} lack more than "
            f"{_NOTABLE_GAP:.0%} of the vertices (at most {gaps.max():.0%}). Their scores rest on "
            "the vertices that they have."
        )
    parts = domain.geometry.surfaces
    whole = domain.size > (1 - _SMALLEST_WALL) * sum(part.n_vertices for part in parts)
    if whole and surface_template(domain.geometry, parts[0]):
        yield (
            "The maps have values in the medial wall, so it was analysed with the cortex. "
            "To cut it out, give --mask a file that marks the cortex."
        )


def _names(subjects: Sequence[str], chosen: np.ndarray) -> str:
    """List the `chosen` (subjects,) for a message."""
    return listing(f"sub-{subjects[row]}" for row in np.flatnonzero(chosen).tolist())
