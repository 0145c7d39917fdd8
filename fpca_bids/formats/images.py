"""Reading images of any form as flat float32 vectors.

`paths` is one NIfTI or CIFTI file, a GIFTI file per hemisphere, or a table of maps over regions.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats import cifti, gifti, nifti
from fpca_bids.formats.geometry import Geometry, region_geometry
from fpca_bids.formats.imagefile import Header, open_image
from fpca_bids.formats.region_maps import is_table, read_region_map
from fpca_bids.formats.region_tables import read_region_table


def read_header(paths: Sequence[Path], space: str | None = None) -> Header:
    """Describe an image without decoding its values. `space` is passed on to the geometry."""
    if _are_gifti(paths):
        return gifti.read_header(paths, space)
    if paths[0].name.endswith(("_timeseries.tsv", "_tacs.tsv")):
        table = read_region_table(paths[0])
        return Header(region_geometry(table.names, space), table.values.shape[1])
    if is_table(paths[0]):
        values, geometry = read_region_map(paths[0], space)
        return Header(geometry, values.shape[1])
    with open_image(paths[0]) as stream:
        storage = nifti.read_storage(stream, paths[0])
        reader = cifti.read_header if storage.is_cifti else nifti.read_header
        return reader(stream, storage, space)


def stream_volumes(paths: Sequence[Path]) -> Iterator[np.ndarray]:
    """Yield each volume in turn, (n_points,) float32, without ever holding them all."""
    if _are_gifti(paths):
        return gifti.stream_volumes(paths)
    if is_table(paths[0]):
        return iter(read_region_map(paths[0])[0].T)
    with open_image(paths[0]) as stream:
        is_cifti = nifti.read_storage(stream, paths[0]).is_cifti
    return cifti.stream_volumes(paths[0]) if is_cifti else nifti.stream_volumes(paths[0])


def read_maps(paths: Sequence[Path], space: str | None = None) -> tuple[np.ndarray, Geometry]:
    """Read all of an image's maps, (n_points, k) float32, and their geometry."""
    if len(paths) == 1 and is_table(paths[0]):
        return read_region_map(paths[0], space)
    header = read_header(paths, space)
    return read_values(paths, header), header.geometry


def read_values(paths: Sequence[Path], header: Header) -> np.ndarray:
    """Read all volumes into one array, (n_points, n_volumes) float32."""
    values = np.empty((header.geometry.n_points, header.n_volumes), np.float32, order="F")
    for index, volume in enumerate(stream_volumes(paths)):
        values[:, index] = volume
    return values


def _are_gifti(paths: Sequence[Path]) -> bool:
    """Tell whether the files are GIFTI, the only format that spreads an image over several."""
    all_gifti = all(map(gifti.is_gifti, paths))
    if len(paths) > 1 and not all_gifti:
        raise DataError(
            f"The files {', '.join(path.name for path in paths)} are not one image.",
            "Give one NIfTI or CIFTI file, or a GIFTI file per hemisphere.",
            paths[0],
        )
    return all_gifti
