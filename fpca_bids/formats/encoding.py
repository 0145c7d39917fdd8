"""Maps and series as the bytes of NIfTI, GIFTI or CIFTI files, in their source's form.

The same values always give the same bytes.
"""

import colorsys
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from itertools import pairwise
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from isal import igzip, isal_zlib
from nibabel import Nifti1Header, Nifti2Header, cifti2, gifti

from fpca_bids.formats.geometry import Domain, Geometry, SurfacePart, VolumePart
from fpca_bids.formats.gifti import STRUCTURES

_LONGEST_NIFTI1_AXIS = 32767
_VALUES_PER_WRITE = 2**20


@dataclass(frozen=True)
class EncodedFile:
    """One file to be named and written. Nothing is encoded until `write` is called."""

    hemisphere: str | None
    extension: str
    write: Callable[[BinaryIO], None]


@dataclass(frozen=True, eq=False)
class _Maps:
    """The maps to encode, with the arguments of `encode_maps`."""

    domain: Domain
    rows: np.ndarray
    """(domain size, k)."""
    stacked: bool
    """Whether a volume gets a fourth axis."""
    fill: float
    names: Sequence[str] | None
    repetition_time: float | None
    labels: Mapping[int, str] | None

    @property
    def count(self) -> int:
        """The number of maps."""
        return self.rows.shape[1]

    @property
    def dtype(self) -> np.dtype:
        """The type on disk: int32 for labels, uint8 for a mask, else float32."""
        if self.labels is not None:
            return np.dtype("<i4")
        return np.dtype("u1" if self.rows.dtype == bool else "<f4")

    def images(self) -> Iterator[np.ndarray]:
        """Yield each whole image (n_points,) in turn, reusing one buffer."""
        image = np.full(self.domain.geometry.n_points, self.fill, self.dtype)
        points = np.flatnonzero(self.domain.mask)
        for column in self.rows.T:
            image[points] = column
            yield image

    def label_table(self) -> dict[int, tuple[str, tuple[float, ...]]]:
        """Give each label a name and an RGBA colour; golden-ratio steps keep nearby hues apart."""
        table: dict[int, tuple[str, tuple[float, ...]]] = {0: ("???", (0, 0, 0, 0))}
        for key, name in sorted((self.labels or {}).items()):
            if key:
                colour = colorsys.hsv_to_rgb(key * 0.618034 % 1, 0.65, 0.9)
                table[int(key)] = (name, (*(round(share, 3) for share in colour), 1))
        return table


def encode_maps(
    where: Domain | Geometry,
    values: np.ndarray,
    *,
    fill: float = 0.0,
    names: Sequence[str] | None = None,
    repetition_time: float | None = None,
    labels: Mapping[int, str] | None = None,
) -> list[EncodedFile]:
    """Prepare one map (rows,) or several (rows, k) for writing: a file, or one per hemisphere.

    With a `Domain` the rows are its points and all others get `fill`; with a `Geometry` they are
    all the points. `names` name the maps where the format can, `repetition_time` (seconds) makes
    them a series, and `labels` makes them a segmentation. Values are stored as float32, labels
    as int32, and the booleans of a volume as uint8.
    """
    domain = where if isinstance(where, Domain) else Domain(where, np.ones(where.n_points, bool))
    if values.ndim not in (1, 2) or len(values) != domain.size or not values.size:
        raise ValueError(f"Values of shape {values.shape} do not fit {domain.size} points.")
    rows = values.reshape(len(values), -1)
    if names is not None and len(names) != rows.shape[1]:
        raise ValueError(f"{len(names)} names do not fit {rows.shape[1]} maps.")
    maps = _Maps(domain, rows, values.ndim == 2, fill, names, repetition_time, labels)
    geometry = domain.geometry
    if geometry.form == "cifti":
        kind = "dlabel" if labels is not None else "dtseries" if repetition_time else "dscalar"
        return [EncodedFile(None, f".{kind}.nii", partial(_write_cifti, maps))]
    if geometry.volume is not None:
        return [EncodedFile(None, ".nii.gz", partial(_write_nifti, maps, geometry.volume))]
    extension = ".func.gii" if labels is None else ".label.gii"
    return [
        EncodedFile(part.hemisphere, extension, partial(_write_gifti, maps, part))
        for part in geometry.surfaces
    ]


def _write_nifti(maps: _Maps, part: VolumePart, stream: BinaryIO) -> None:
    """Write the maps as gzipped NIfTI, a volume at a time."""
    shape = (*part.shape, maps.count) if maps.stacked else part.shape
    header = Nifti1Header if max(shape) <= _LONGEST_NIFTI1_AXIS else Nifti2Header
    fields = header(endianness="<")
    fields.set_data_shape(shape)
    fields.set_data_dtype(maps.dtype)
    fields.set_sform(part.affine, part.xform_code)
    fields.set_qform(part.affine, part.xform_code)
    if not np.allclose(fields.get_qform(), part.affine, atol=1e-3):
        fields["qform_code"] = 0  # A quaternion cannot hold shear.
    fields.set_slope_inter(1, 0)
    fields.set_xyzt_units("mm", "sec" if maps.repetition_time else None)
    if maps.repetition_time:
        fields["pixdim"][4] = maps.repetition_time
    if maps.labels is not None:
        fields.set_intent("label")
    with igzip.IGzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0) as deflated:
        fields.write_to(deflated)
        for image in maps.images():
            deflated.write(image.view(np.uint8).data)


def _write_gifti(maps: _Maps, part: SurfacePart, stream: BinaryIO) -> None:
    """Write one hemisphere of the maps as GIFTI, a data array per map."""
    table = gifti.GiftiLabelTable()
    intent, dtype = "NIFTI_INTENT_NONE", "float32"
    metadata = {}
    if maps.labels is not None:
        intent, dtype = "NIFTI_INTENT_LABEL", "int32"
        for key, (name, colour) in maps.label_table().items():
            table.labels.append(gifti.GiftiLabel(key, *colour))
            table.labels[-1].label = name
    elif maps.repetition_time:
        intent = "NIFTI_INTENT_TIME_SERIES"
        metadata["TimeStep"] = f"{1000 * maps.repetition_time:g}"  # In ms, as FreeSurfer has it.
    structure = gifti.GiftiMetaData(AnatomicalStructurePrimary=STRUCTURES[part.hemisphere])
    # nibabel writes the frame and each array; joining them here keeps one array in memory.
    frame = gifti.GiftiImage(meta=structure, labeltable=table).to_xml()
    opening, closing, _ = frame.rpartition(b"</GIFTI>")
    count = f'NumberOfDataArrays="{maps.count}"'.encode()
    stream.write(opening.replace(b'NumberOfDataArrays="0"', count, 1))
    for index, image in enumerate(maps.images()):
        if maps.names is not None:
            metadata["Name"] = maps.names[index]
        values = part.to_mesh(image).astype(dtype)
        # nibabel describes the array, and isal compresses it many times faster than zlib.
        array = gifti.GiftiDataArray(values[:1], intent, meta=metadata)
        array.dims = [len(values)]
        stream.write(array.to_xml().partition(b"<Data>")[0] + b"<Data>")
        stream.write(b64encode(isal_zlib.compress(values.tobytes())) + b"</Data></DataArray>")
    stream.write(closing)


def _write_cifti(maps: _Maps, stream: BinaryIO) -> None:
    """Write the maps as CIFTI-2 (dlabel, dtseries or dscalar), a block of points at a time."""
    geometry = maps.domain.geometry
    names = maps.names or [f"map {index}" for index in range(maps.count)]
    if maps.labels is not None:
        intent, axis = "ConnDenseLabel", cifti2.LabelAxis(names, maps.label_table())
    elif maps.repetition_time:
        intent, axis = "ConnDenseSeries", cifti2.SeriesAxis(0, maps.repetition_time, maps.count)
    else:
        intent, axis = "ConnDenseScalar", cifti2.ScalarAxis(names)
    matrix = axis.to_mapping(0).to_xml() + tostring(_brain_models(geometry.brain_models))
    xml = b'<CIFTI Version="2"><Matrix>' + matrix + b"</Matrix></CIFTI>"
    fields = Nifti2Header(endianness="<")
    fields.set_data_shape((1, 1, 1, 1, maps.count, geometry.n_points))
    fields.set_data_dtype("<f4")
    fields.set_slope_inter(1, 0)
    fields.set_intent(intent, name=intent)
    fields.extensions.append(cifti2.Cifti2Extension.from_bytes(xml))
    head = BytesIO()  # nibabel asks for the position, which not every stream can tell.
    fields.write_to(head)
    stream.write(head.getvalue())
    step, row = max(1, _VALUES_PER_WRITE // maps.count), 0
    for start in range(0, geometry.n_points, step):
        inside = maps.domain.mask[start : start + step]
        block = np.full((inside.size, maps.count), maps.fill, "<f4")
        end = row + int(inside.sum())
        block[inside] = maps.rows[row:end]
        stream.write(block.tobytes())
        row = end


def _brain_models(axis: Any) -> Element:
    """Build the XML that lists the grayordinates. nibabel's loop over them is too slow."""
    kind = {"IndicesMapToDataType": "CIFTI_INDEX_TYPE_BRAIN_MODELS"}
    mapping = Element("MatrixIndicesMap", kind, AppliesToMatrixDimension="1")
    if axis.affine is not None:
        shape = ",".join(map(str, axis.volume_shape))
        volume = SubElement(mapping, "Volume", VolumeDimensions=shape)
        affine = SubElement(volume, "TransformationMatrixVoxelIndicesIJKtoXYZ", MeterExponent="-3")
        affine.text = _as_text(axis.affine)
    changes = np.flatnonzero(axis.name[1:] != axis.name[:-1]) + 1
    for start, end in pairwise([0, *changes, len(axis)]):
        name = str(axis.name[start])
        span = {"IndexOffset": str(start), "IndexCount": str(end - start)}
        model = SubElement(mapping, "BrainModel", span, BrainStructure=name)
        if name in axis.nvertices:
            model.set("ModelType", "CIFTI_MODEL_TYPE_SURFACE")
            model.set("SurfaceNumberOfVertices", str(axis.nvertices[name]))
            SubElement(model, "VertexIndices").text = _as_text(axis.vertex[start:end])
        else:
            model.set("ModelType", "CIFTI_MODEL_TYPE_VOXELS")
            SubElement(model, "VoxelIndicesIJK").text = _as_text(axis.voxel[start:end])
    return mapping


def _as_text(numbers: np.ndarray) -> str:
    """Join an array's numbers with spaces, as CIFTI's XML holds them."""
    return " ".join(map(str, numbers.ravel().tolist()))
