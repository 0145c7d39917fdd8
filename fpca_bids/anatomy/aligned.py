"""Reading images onto a given geometry, or onto the one that a group has in common."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.resampling import (
    Interpolation,
    describe_geometry,
    resample,
    same_geometry,
    same_points,
)
from fpca_bids.config.faults import DataError
from fpca_bids.formats import gifti
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.imagefile import Header
from fpca_bids.formats.images import read_header, read_maps, read_values, stream_volumes
from fpca_bids.formats.region_maps import all_regions, by_name, is_table


def read_onto(
    paths: Sequence[Path], geometry: Geometry, *, interpolation: Interpolation = "nearest"
) -> np.ndarray:
    """Read one map, such as a mask or an atlas, resampled to `geometry`: (n_points,) float32.

    Points that the file does not cover, such as a whole hemisphere, get 0.
    """
    header = read_header(paths)
    if header.n_volumes != 1:
        raise DataError(
            f"The file holds {header.n_volumes} maps where one is expected.",
            "Save the one that you mean in a file of its own.",
            paths[0],
        )
    if len(paths) == 1 and header.geometry.form == "gifti" and len(geometry.surfaces) == 2:
        _require_hemisphere(paths[0])
    (image,) = stream_volumes(paths)
    if geometry.regions and header.geometry.regions:
        return by_name(image, header.geometry.regions, geometry.regions)
    if geometry.regions or header.geometry.regions:
        cause = f"The file has {header.geometry.noun}, but the data have {geometry.noun}."
        raise DataError(cause, "Give a file of the same kind as the data.", paths[0])
    try:
        return resample(image, header.geometry, geometry, interpolation)
    except DataError as fault:
        raise DataError(fault.cause, fault.remedy, paths[0]) from None


def read_aligned(
    maps: Mapping[str, Sequence[Path]], space: str | None = None
) -> Iterator[tuple[str, np.ndarray, Geometry]]:
    """Yield each subject's label, maps (n_points, k) and the geometry that all subjects share.

    Volumes stored in another orientation are turned to match. A subject on another grid or mesh
    than most is refused by name, before any values are read. Tables are
    matched by region name, and a region that a subject lacks gets 0.
    """
    if any(is_table(paths[0]) for paths in maps.values()):
        yield from _aligned_tables(maps, space)
        return
    headers: dict[str, Header] = {}
    layouts: list[Geometry] = []
    for subject, paths in maps.items():
        header = read_header(paths, space)
        # Subjects share geometry objects, which are as large as their maps.
        layout = next((known for known in layouts if same_geometry(known, header.geometry)), None)
        if layout is None:
            layouts.append(layout := header.geometry)
        headers[subject] = Header(layout, header.n_volumes)
    if not headers:
        return
    common = _common_geometry(maps, {name: header.geometry for name, header in headers.items()})
    for subject, header in headers.items():
        values = read_values(maps[subject], header)
        if header.geometry is not common:
            values = values[resample(np.arange(common.n_points), header.geometry, common)]
        yield subject, values, common


def _aligned_tables(
    maps: Mapping[str, Sequence[Path]], space: str | None
) -> Iterator[tuple[str, np.ndarray, Geometry]]:
    """Yield each subject's maps over the regions that any subject has."""
    for subject, paths in maps.items():
        if not is_table(paths[0]):
            raise DataError(
                f"The map of subject {subject} is an image, but others are region tables.",
                "Analyse images and tables separately.",
                paths[0],
            )
    tables = {subject: read_maps(paths, space) for subject, paths in maps.items()}
    common = all_regions((geometry for _, geometry in tables.values()), space)
    for subject, (values, geometry) in tables.items():
        yield subject, by_name(values, geometry.regions, common.regions), common


def _common_geometry(
    maps: Mapping[str, Sequence[Path]], geometries: Mapping[str, Geometry]
) -> Geometry:
    """Choose the grid or mesh that most subjects have, and refuse by name those on another."""
    everyone = list(geometries.values())
    counts = {layout: everyone.count(layout) for layout in dict.fromkeys(everyone)}

    def support(layout: Geometry) -> tuple[int, int]:
        """Count the subjects with these points in any orientation, and in this very one."""
        return sum(n for other, n in counts.items() if same_points(layout, other)), counts[layout]

    common = max(counts, key=support)
    strange = [layout for layout in counts if not same_points(common, layout)]
    odd = [subject for subject, layout in geometries.items() if layout in strange]
    if odd:
        also = f" Also different: {', '.join(odd[1:11])}." if odd[1:] else ""
        raise DataError(
            f"The map of subject {odd[0]} has {describe_geometry(geometries[odd[0]])}, but "
            f"{len(everyone) - len(odd)} of the {len(everyone)} subjects have "
            f"{describe_geometry(common)}.{also}",
            "Resample the maps to one grid or mesh, or leave out those that differ.",
            maps[odd[0]][0],
        )
    return common


def _require_hemisphere(path: Path) -> None:
    """Refuse a GIFTI file that does not say whether it is left or right."""
    if gifti.stated_hemisphere(path) is None:
        raise DataError(
            "The file does not say which hemisphere it belongs to.",
            "Put hemi-L or hemi-R in its name.",
            path,
        )
