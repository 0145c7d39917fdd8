"""Dense CIFTI-2 files: series, scalars and labels.

`nibabel.load` refuses common atlases (`pixdim` 0), and parses the long list of grayordinates anew
for every file. So the XML is cut out here, and nibabel parses each part of it once.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel import cifti2

from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Geometry, SurfacePart, VolumePart
from fpca_bids.formats.imagefile import REPLACE_IT, Header, open_image, truncated
from fpca_bids.formats.nifti import Storage, read_storage

_CORTEX = {"L": "CIFTI_STRUCTURE_CORTEX_LEFT", "R": "CIFTI_STRUCTURE_CORTEX_RIGHT"}
_BRAIN_MODELS = re.compile(rb"<MatrixIndicesMap\s[^>]*CIFTI_INDEX_TYPE_BRAIN_MODELS[^>]*>")
_END_OF_MAP = re.compile(rb"</MatrixIndicesMap\s*>")
_EXTENSION_CODE = 32
_PARSE_ERRORS = (ExpatError, ValueError, LookupError, cifti2.Cifti2HeaderError)
_VALUES_PER_PASS = 2**25
_VALUES_PER_READ = 2**18


def read_header(stream: BinaryIO, storage: Storage, space: str | None) -> Header:
    """Describe a CIFTI file: its grayordinates, number of maps and time step in seconds."""
    matrix, models = _read_matrix(stream, storage)
    n_volumes, n_points = _split_shape(storage)
    try:
        geometry = replace(_grayordinates(models), space=space)
    except (*_PARSE_ERRORS, TypeError, AttributeError) as error:
        raise _damaged(storage.path, error) from None
    if geometry.n_points != n_points:
        raise _damaged(storage.path, f"{geometry.n_points:,} grayordinates for {n_points:,} rows")
    columns = matrix.get_index_map(0)
    if columns.series_unit != "SECOND" or (columns.series_step or 0) <= 0:
        return Header(geometry, n_volumes)
    unit = 10.0 ** (columns.series_exponent or 0)
    step = float(f"{columns.series_step * unit:.7g}")
    return Header(geometry, n_volumes, step, start_time=(columns.series_start or 0) * unit)


def stream_volumes(path: Path) -> Iterator[np.ndarray]:
    """Yield each map or time point as (grayordinates,) float32.

    CIFTI stores each point's series together, so a long run takes a few passes over the file.
    """
    with open_image(path) as stream:
        storage = read_storage(stream, path)
        _read_xml(stream, storage)
        n_volumes, n_points = _split_shape(storage)
        per_pass = min(n_volumes, max(1, _VALUES_PER_PASS // n_points))
        per_read = max(1, _VALUES_PER_READ // n_volumes)
        block = np.empty((per_pass, n_points), np.float32)
        for first in range(0, n_volumes, per_pass):
            count = min(per_pass, n_volumes - first)
            stream.seek(storage.numbers.offset)
            for row in range(0, n_points, per_read):
                n_rows = min(per_read, n_points - row)
                rows = storage.read(stream, n_rows * n_volumes).reshape(n_rows, n_volumes)
                block[:count, row : row + n_rows] = rows[:, first : first + count].T
            for volume in block[:count]:
                yield volume.copy()


def read_label_names(path: Path) -> dict[int, str]:
    """Return the first map's region names by number; nothing for a file of scalars."""
    with open_image(path) as stream:
        matrix, _ = _read_matrix(stream, read_storage(stream, path))
    tables = [named.label_table for named in matrix.get_index_map(0).named_maps]
    if not tables or not tables[0]:
        return {}
    return {int(key): label.label for key, label in tables[0].items()}


def _split_shape(storage: Storage) -> tuple[int, int]:
    """Return the numbers of maps and of grayordinates, once the file can hold them."""
    if len(storage.numbers.shape) != 6 or storage.numbers.shape[:4] != (1, 1, 1, 1):
        raise _damaged(storage.path, f"its shape is {storage.numbers.shape}")
    n_volumes, n_points = storage.numbers.shape[4:]
    storage.check_size(n_points, n_volumes)
    return n_volumes, n_points


def _read_xml(stream: BinaryIO, storage: Storage) -> bytes:
    """Find the CIFTI XML among the NIfTI extensions."""
    if storage.numbers.offset > storage.path.stat().st_size * 100:
        raise truncated(storage.path)
    size = storage.numbers.offset - stream.tell()
    block = stream.read(size)
    if len(block) < size:
        raise truncated(storage.path)
    position = 4
    while position + 8 <= size:
        length, code = struct.unpack_from(storage.fields.endianness + "ii", block, position)
        if code == _EXTENSION_CODE:
            xml = block[position + 8 : position + length].strip(b"\0 \r\n")
            if re.search(rb"<CIFTI[^>]*Version=[\"']1", xml[:1000]):
                raise DataError(
                    "The file is in the old CIFTI-1 format.",
                    "Convert it with `wb_command -file-convert -cifti-version-convert IN 2 OUT`.",
                    storage.path,
                )
            return xml
        position += max(length, 8)
    raise _damaged(storage.path, "its XML is missing")


def _read_matrix(stream: BinaryIO, storage: Storage) -> tuple[Any, bytes]:
    """Parse the header but for its slow list of grayordinates, whose XML is returned beside it."""
    xml, models = _read_xml(stream, storage), b""
    if (start := _BRAIN_MODELS.search(xml)) and (end := _END_OF_MAP.search(xml, start.end())):
        xml, models = xml[: start.end()] + xml[end.start() :], xml[start.start() : end.end()]
    try:
        matrix = _parse(xml)
        kinds = [matrix.get_index_map(axis).indices_map_to_data_type for axis in (0, 1)]
    except _PARSE_ERRORS as error:
        raise _damaged(storage.path, error) from None
    if [kind == "CIFTI_INDEX_TYPE_BRAIN_MODELS" for kind in kinds] != [False, True]:
        raise DataError(
            "The CIFTI file holds parcels or connectivity, not values at each grayordinate.",
            "Give a .dtseries.nii, .dscalar.nii or .dlabel.nii file.",
            storage.path,
        )
    return matrix, models


@lru_cache(maxsize=8)
def _parse(xml: bytes) -> Any:
    """Parse CIFTI XML, remembering it: an atlas's long label table is read for every run."""
    return cifti2.Cifti2Extension.from_bytes(xml).get_content().matrix


@lru_cache(maxsize=4)
def _grayordinates(models: bytes) -> Geometry:
    """Turn the XML of the brain models into a geometry, once for all files of a study."""
    matrix = _parse(b'<CIFTI Version="2"><Matrix>' + models + b"</Matrix></CIFTI>")
    axis = cifti2.BrainModelAxis.from_index_mapping(matrix.get_index_map(1))
    surfaces = []
    for hemisphere, structure in _CORTEX.items():
        if structure in axis.nvertices:
            points = np.flatnonzero(axis.name == structure)
            n_vertices, vertices = int(axis.nvertices[structure]), axis.vertex[points]
            if vertices.max() >= n_vertices:
                raise ValueError(f"vertex {vertices.max()} in a mesh of {n_vertices}")
            surfaces.append(SurfacePart(hemisphere, n_vertices, points, vertices))
    volume = None
    points = np.flatnonzero(axis.voxel[:, 0] >= 0)
    if points.size:
        x, y, z = axis.volume_shape
        voxels = np.ravel_multi_index(tuple(axis.voxel[points].T), (x, y, z), order="F")
        volume = VolumePart((x, y, z), np.array(axis.affine, float), points, voxels)
    return Geometry("cifti", len(axis), volume, tuple(surfaces), None, axis)


def _damaged(path: Path, reason: object) -> DataError:
    """Make the error for a header that cannot be understood."""
    return DataError(f"The CIFTI header is damaged ({reason}).", REPLACE_IT, path)
