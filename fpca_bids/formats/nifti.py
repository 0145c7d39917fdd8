"""NIfTI-1 and NIfTI-2 volumes, read one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel import Nifti1Header, Nifti2Header
from nibabel.spatialimages import HeaderDataError

from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats.geometry import Geometry, VolumePart
from fpca_bids.formats.imagefile import (
    REPLACE_IT,
    Header,
    check_size,
    is_compressed,
    open_image,
    truncated,
)

# By the time bits of xyzt_units. A header that names no unit is taken to mean seconds.
_SECONDS_PER_UNIT = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_LARGEST_GZIP_RATIO = 1032


@dataclass(frozen=True, eq=False)
class Storage:
    """How a NIfTI container, which may hold CIFTI data, stores its numbers."""

    path: Path
    fields: Any
    """nibabel's header, unchecked: its checks log, and refuse files that others read."""
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    slope: float
    intercept: float

    @property
    def is_cifti(self) -> bool:
        return 3000 <= self.fields["intent_code"] < 3100

    def read(self, stream: BinaryIO, count: int) -> np.ndarray:
        """The next `count` numbers, scaled, as float32."""
        stored = np.empty(count, self.dtype)
        if stream.readinto(stored.view(np.uint8).data) != stored.nbytes:  # type: ignore[attr-defined]
            raise truncated(self.path)
        if (self.slope, self.intercept) != (1, 0):
            stored = stored * np.float64(self.slope) + self.intercept
        with np.errstate(over="ignore"):
            return stored.astype(np.float32, copy=False)

    def check_length(self, stream: BinaryIO) -> None:
        """Refuse a file too short for what its header claims."""
        room = self.path.stat().st_size * (_LARGEST_GZIP_RATIO if is_compressed(stream) else 1)
        if self.offset + math.prod(self.shape) * self.dtype.itemsize > room:
            raise truncated(self.path)


def read_storage(stream: BinaryIO, path: Path) -> Storage:
    """Parse the fixed header, leaving the stream at its end."""
    fields = _read_fields(stream, path)
    try:
        dtype = fields.get_data_dtype()
        slope, intercept = fields.get_slope_inter()
        offset = max(int(fields["vox_offset"]), fields.single_vox_offset)
        shape = tuple(int(length) for length in fields.get_data_shape())
    except (KeyError, ValueError, OverflowError, HeaderDataError) as error:
        raise DataError(f"The NIfTI header is damaged ({error}).", REPLACE_IT, path) from None
    if not 1 <= fields["dim"][0] <= 7 or min(shape) < 1:
        raise DataError(f"The header claims the impossible shape {shape}.", REPLACE_IT, path)
    if dtype.kind not in "iuf":
        raise DataError(
            f"The image holds {fields.get_value_label('datatype')} values, not real numbers.",
            "Give a magnitude image.",
            path,
        )
    return Storage(path, fields, shape, dtype, offset, slope or 1.0, intercept or 0.0)


def read_header(stream: BinaryIO, storage: Storage, space: str | None) -> Header:
    shape, n_volumes = _split_shape(storage)
    storage.check_length(stream)
    affine, code = _placement(storage)
    points = np.arange(math.prod(shape))
    part = VolumePart(shape, affine, points, points, code)
    geometry = Geometry("volume", points.size, part, space=space)
    return Header(geometry, n_volumes, _repetition_time(storage))


def stream_volumes(path: Path) -> Iterator[np.ndarray]:
    with open_image(path) as stream:
        storage = read_storage(stream, path)
        shape, n_volumes = _split_shape(storage)
        storage.check_length(stream)
        stream.seek(storage.offset)
        for _ in range(n_volumes):
            yield storage.read(stream, math.prod(shape))
        stream.read(1)  # Reaching the end makes gzip verify its checksum.


def _read_fields(stream: BinaryIO, path: Path) -> Any:
    start = stream.read(4)
    sizes = {int.from_bytes(start, "little"): "<", int.from_bytes(start, "big"): ">"}
    for kind in (Nifti1Header, Nifti2Header):
        if kind.sizeof_hdr in sizes:
            block = start + stream.read(kind.sizeof_hdr - 4)
            if len(block) < kind.sizeof_hdr:
                raise truncated(path)
            fields = kind(block, endianness=sizes[kind.sizeof_hdr], check=False)
            if fields["magic"].item() == kind.single_magic:
                return fields
    if start == b"/ann":
        raise NotFoundError(
            "The file is a git-annex pointer, not an image.", "Fetch it with `datalad get`.", path
        )
    raise DataError(
        "The file is not a NIfTI, GIFTI or CIFTI image.",
        "Convert it to one of these, or copy it again if it is damaged.",
        path,
    )


def _split_shape(storage: Storage) -> tuple[tuple[int, int, int], int]:
    x, y, z, *others = (*storage.shape, 1, 1, 1)
    check_size(storage.path, x * y * z, math.prod(others))
    if sum(length > 1 for length in others) > 1:
        raise DataError(
            f"The image has the shape {storage.shape}, with more than one axis beyond space.",
            "Split it into 3-D or 4-D images.",
            storage.path,
        )
    return (x, y, z), math.prod(others)


def _placement(storage: Storage) -> tuple[np.ndarray, int]:
    """The affine, and the code of the space that it leads to."""
    fields = storage.fields.copy()
    pixdim = fields["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    pixdim[1:4] = np.where(pixdim[1:4] == 0, 1, np.abs(pixdim[1:4]))
    try:
        affine = fields.get_best_affine()
    except (ValueError, HeaderDataError):
        affine = np.zeros((4, 4))
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise DataError(
            "The header's affine is singular, so the voxels have no positions.",
            "Mend its sform or qform.",
            storage.path,
        )
    code = int(fields["sform_code"] or fields["qform_code"])
    return affine, code if 1 <= code <= 5 else 2


def _repetition_time(storage: Storage) -> float | None:
    step = storage.fields["pixdim"][4]
    unit = _SECONDS_PER_UNIT.get(int(storage.fields["xyzt_units"]) & 0x38)
    if len(storage.shape) < 4 or unit is None or not 0 < step < np.inf:
        return None
    # Seven digits undo float32 storage: 0.4 rather than 0.4000000059.
    return float(f"{float(step) * unit:.7g}")
