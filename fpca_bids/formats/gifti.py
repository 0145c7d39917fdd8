"""GIFTI files, one per hemisphere.

nibabel reads meshes and labels. It decodes a whole file at once, so for data the XML is walked
here: a header is then read without decoding anything, and a series one array at a time.
"""

import base64
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse
from xml.parsers.expat import ExpatError

import numpy as np
from isal import isal_zlib
from nibabel import GiftiImage
from nibabel.nifti1 import data_type_codes

from fpca_bids.config.faults import DataError, Fault
from fpca_bids.formats.geometry import Geometry, SurfacePart
from fpca_bids.formats.imagefile import REPLACE_IT, Header, InflateError, check_size, open_image
from fpca_bids.formats.remembered import remembered

SIDES = {"L": "left", "R": "right"}
STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
_POINTS, _TRIANGLES = "NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE"
_NODE_INDEX = "NIFTI_INTENT_NODE_INDEX"
_SMALLEST_HEMISPHERE = 2562
# The marks of BIDS, the HCP, FreeSurfer and nilearn, most trusted first.
_NAME_MARKS = (("hemi-L", "hemi-R"), ("L", "R"), ("lh", "rh"), ("left", "right"))


@dataclass(frozen=True)
class Contents:
    """The shapes and intents of a file's arrays, and its metadata."""

    shapes: tuple[tuple[int, ...], ...]
    intents: tuple[str, ...]
    metadata: dict[str, str]
    """The file's and its first array's."""


def is_gifti(path: Path) -> bool:
    """Whether the name ends in .gii or .gii.gz."""
    return path.name.lower().endswith((".gii", ".gii.gz"))


# What is kept is tiny, however large the file.
@remembered(max_bytes=2**40)
def read_contents(path: Path) -> Contents:
    """List a file's arrays and metadata without decoding any numbers."""
    shapes, intents = [], []
    metadata: dict[str, str] = {}
    try:
        for element in _elements(path):
            if element.tag == "DataArray":
                shapes.append(_shape(element))
                intents.append(element.get("Intent", ""))
            elif element.tag == "MD" and not shapes:
                name, value = (element.findtext(tag, "").strip() for tag in ("Name", "Value"))
                metadata.setdefault(name, value)
    except Fault:
        raise
    except (KeyError, ValueError) as error:
        raise _damaged(path, error) from None
    if not shapes:
        raise DataError("The GIFTI file holds no data array.", REPLACE_IT, path)
    return Contents(tuple(shapes), tuple(intents), metadata)


def stated_hemisphere(path: Path, contents: Contents | None = None) -> str | None:
    """Return L or R, by the file's hemi entity, its metadata or another mark in its name."""
    marks = [
        side
        for pair in _NAME_MARKS
        for side, mark in zip("LR", pair, strict=True)
        if _mark(mark).search(path.name)
    ]
    if marks and "hemi-" in path.name:
        return marks[0]
    structure = (contents or read_contents(path)).metadata.get("AnatomicalStructurePrimary")
    stated = [side for side, name in STRUCTURES.items() if name == structure]
    return next(iter(stated + marks), None)


def by_hemisphere(paths: Sequence[Path], stated: Sequence[str | None]) -> dict[str, Path]:
    """Map L and R to their files. Files that do not state a side take the free ones in order."""
    free = [side for side in "LR" if side not in stated]
    if len(paths) > 2 or max(map(stated.count, "LR")) > 1:
        raise DataError(
            f"The files {', '.join(path.name for path in paths)} are not one per hemisphere.",
            "Give one file for the left hemisphere and one for the right.",
            paths[-1],
        )
    sides = [side or free.pop(0) for side in stated]
    return dict(sorted(zip(sides, paths, strict=True)))


def with_other_hemisphere(path: Path) -> tuple[Path, ...]:
    """Return the file and, for GIFTI, the other hemisphere's beside it. Left first."""
    for left, right in _NAME_MARKS if is_gifti(path) else ():
        for mark, other in ((left, right), (right, left)):
            twin = path.with_name(_mark(mark).sub(other, path.name))
            if twin != path and (twin.exists() or twin.is_symlink()):
                return (path, twin) if mark == left else (twin, path)
    return (path,)


def read_header(paths: Sequence[Path], space: str | None) -> Header:
    """Describe one or both hemispheres: their vertices and the number of volumes."""
    contents = {path: read_contents(path) for path in paths}
    files = by_hemisphere(paths, [stated_hemisphere(path, contents[path]) for path in paths])
    parts, lengths, n_points = [], [], 0
    for side, path in files.items():
        n_vertices, n_volumes = _split_shape(path, contents[path])
        vertices = np.arange(n_vertices)
        parts.append(SurfacePart(side, n_vertices, n_points + vertices, vertices))
        lengths.append(n_volumes)
        n_points += n_vertices
    if lengths[0] != lengths[-1]:
        raise DataError(
            f"The left hemisphere has {lengths[0]} volumes and the right has {lengths[-1]}.",
            "Give both hemispheres of the same run.",
            files["R"],
        )
    # TimeStep is left alone: it has no unit, and programs fill it with seconds or milliseconds.
    geometry = Geometry("gifti", n_points, None, tuple(parts), space)
    notes = tuple(
        f"{path.name} is named as the {SIDES[side]} hemisphere, and is used so, but its metadata "
        f"say {stated}. Rename it, or mend AnatomicalStructurePrimary."
        for side, path in files.items()
        if (stated := contents[path].metadata.get("AnatomicalStructurePrimary"))
        in set(STRUCTURES.values()) - {STRUCTURES[side]}
    )
    return Header(geometry, lengths[0], notes=notes)


def stream_volumes(paths: Sequence[Path]) -> Iterator[np.ndarray]:
    """Yield each volume as (vertices,) float32, the left hemisphere first."""
    read_header(paths, None)
    files = by_hemisphere(paths, [stated_hemisphere(path) for path in paths])
    for halves in zip(*map(_stream_hemisphere, files.values()), strict=True):
        yield np.concatenate(halves, dtype=np.float32)


def read_mesh_arrays(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return vertices (n, 3) and triangles (m, 3). Callers share them: do not change them."""
    arrays = [_load(path).get_arrays_from_intent(intent) for intent in (_POINTS, _TRIANGLES)]
    if not all(arrays):
        cause = "The file is not a mesh: it lacks vertices or triangles."
        raise DataError(cause, "Give a .surf.gii file.", path)
    return arrays[0][0].data, arrays[1][0].data


def read_label_names(path: Path) -> dict[int, str]:
    """Return the region names by number; nothing for a file without a label table."""
    return {label.key: getattr(label, "label", "") for label in _load(path).labeltable.labels}


@remembered(max_bytes=2**25)
def _load(path: Path) -> Any:
    """Decode a whole mesh or label file with nibabel."""
    with open_image(path) as stream:
        try:
            return GiftiImage.from_stream(stream)
        except (ExpatError, LookupError, ValueError, AssertionError, zlib.error) as error:
            raise _damaged(path, error) from None


def _mark(text: str) -> re.Pattern[str]:
    """Compile a pattern for `text` as a whole part of a file name."""
    return re.compile(rf"(?<![^._]){text}(?=[._])")


def _split_shape(path: Path, contents: Contents) -> tuple[int, int]:
    """Count vertices and volumes, in one array per volume or in one 2-D array."""
    if {_POINTS, _TRIANGLES, _NODE_INDEX} & set(contents.intents):
        raise DataError(
            "The file holds a mesh or sparse data, not a value for every vertex.",
            "Give a .func.gii, .shape.gii or .label.gii file.",
            path,
        )
    shapes = {tuple(n for n in shape if n != 1) or (1,) for shape in contents.shapes}
    shape = max(shapes)
    if len(shapes) > 1 or len(shape) > (2 if len(contents.shapes) == 1 else 1):
        raise DataError(
            f"The data arrays have the shapes {sorted(shapes)[:4]}.",
            "Store one array per volume, all of one length, or a single 2-D array.",
            path,
        )
    if len(shape) == 1:
        n_vertices, n_volumes = shape[0], len(contents.shapes)
    else:
        n_vertices, n_volumes = shape if _vertices_first(path, shape) else shape[::-1]
    check_size(path, n_vertices, n_volumes)
    return n_vertices, n_volumes


def _vertices_first(path: Path, shape: tuple[int, ...]) -> bool:
    """Whether a 2-D array is (vertices, volumes), as the standard asks, or the reverse.

    A hemisphere has more vertices than a run has volumes. A small patch may not, and is turned
    only if its columns plainly have baselines of their own while its rows do not.
    """
    if max(shape) >= _SMALLEST_HEMISPHERE:
        return shape[0] >= shape[1]
    (array,) = (_decode(each, path) for each in _elements(path) if each.tag == "DataArray")
    array = np.nan_to_num(array.squeeze().astype(np.float64))
    # Baselines differ between vertices, so means over time spread more than means over space.
    columns, rows = array.mean(axis=0).std(), array.mean(axis=1).std()
    return not (array.min() >= 0 and columns > 10 * rows and columns > 0.1 * array.mean())


def _stream_hemisphere(path: Path) -> Iterator[np.ndarray]:
    """Yield each volume of one file as (vertices,)."""
    for element in _elements(path):
        if element.tag == "DataArray":
            array = np.atleast_1d(_decode(element, path).squeeze())
            if array.ndim == 1:
                yield array
            else:
                yield from array.T if _vertices_first(path, array.shape) else array


def _elements(path: Path) -> Iterator[Element]:
    """Yield each XML element as it closes, and free each data array once it has been seen."""
    with open_image(path) as stream:
        try:
            for _, element in iterparse(stream):
                yield element
                if element.tag == "DataArray":
                    element.clear()
        except (ParseError, LookupError) as error:
            raise _damaged(path, error) from None


def _shape(element: Element) -> tuple[int, ...]:
    """Read a data array's shape from its attributes."""
    n_axes = int(element.attrib["Dimensionality"])
    return tuple(int(element.attrib[f"Dim{axis}"]) for axis in range(n_axes))


def _decode(element: Element, path: Path) -> np.ndarray:
    """Decode a data array in its own shape and type."""
    try:
        shape = _shape(element)
        dtype = data_type_codes.dtype[element.attrib["DataType"]]
        dtype = dtype.newbyteorder(">" if "Big" in element.get("Endian", "") else "<")
        numbers = _read_numbers(element, path, dtype, math.prod(shape))
        by_column = element.get("ArrayIndexingOrder") == "ColumnMajorOrder"
        return numbers.reshape(shape, order="F" if by_column else "C")
    except (KeyError, ValueError, OverflowError, OSError, InflateError) as error:
        raise _damaged(path, error) from None


def _read_numbers(element: Element, path: Path, dtype: np.dtype, count: int) -> np.ndarray:
    """Decode a data array's `count` numbers from text, base 64 or an external file."""
    encoding, text = element.attrib["Encoding"], element.findtext("Data") or ""
    if encoding == "ASCII":
        return np.array(text.split(), float).astype(dtype)
    if encoding == "ExternalFileBinary":
        file = path.parent / element.attrib["ExternalFileName"]
        return np.fromfile(file, dtype, count, offset=int(element.get("ExternalFileOffset") or 0))
    stored = base64.b64decode(text)
    if encoding == "GZipBase64Binary":
        # Despite the name, most programs write zlib. One byte too many shows a wrong length.
        wrapper = 31 if stored[:2] == b"\x1f\x8b" else 15
        stored = isal_zlib.decompressobj(wrapper).decompress(stored, count * dtype.itemsize + 1)
    return np.frombuffer(stored, dtype)


def _damaged(path: Path, reason: object) -> DataError:
    """Make the error for a file that cannot be parsed."""
    return DataError(f"The GIFTI file is truncated or damaged ({reason}).", REPLACE_IT, path)
