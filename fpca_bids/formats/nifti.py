"""NIfTI-1 and NIfTI-2 images, read one volume at a time.

nibabel decodes the header and scales the numbers. We open the file, since ISA-L inflates faster
than gzip, and since `nibabel.load` refuses odd headers, such as CIFTI atlases with `pixdim` 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal.igzip import IGzipFile
from nibabel import Nifti1Header, Nifti2Header
from nibabel.arrayproxy import ArrayProxy
from nibabel.spatialimages import HeaderDataError
from nibabel.volumeutils import apply_read_scaling

from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats.geometry import Geometry, VolumePart
from fpca_bids.formats.imagefile import REPLACE_IT, Header, check_size, open_image, truncated

# By the time bits of xyzt_units. A header that names no unit is taken to mean seconds.
_SECONDS_PER_UNIT = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
# By the space bits. Any other value is taken to mean mm.
_LENGTH_UNITS = {1: ("metres", 1e3), 3: ("microns", 1e-3)}
# In mm. Rodents' voxels are often enlarged tenfold, and a whole-body scan reaches two metres.
_SMALLEST_IMAGE, _LARGEST_IMAGE = 0.8, 2500.0
_LARGEST_GZIP_RATIO = 1032


@dataclass(frozen=True, eq=False)
class Storage:
    """An open NIfTI container, which may hold CIFTI data."""

    path: Path
    fields: Any
    """nibabel's header, unchecked: its checks log, and refuse files that others read."""
    numbers: Any
    """nibabel's proxy of the stored array: its shape, type, offset and scaling."""

    @property
    def is_cifti(self) -> bool:
        """Whether the intent code is one of CIFTI's."""
        return 3000 <= self.fields["intent_code"] < 3100

    def read(self, stream: BinaryIO, count: int) -> np.ndarray:
        """Decode the next `count` numbers to scaled float32."""
        # Slicing the proxy instead takes a fifth longer on a compressed run, twice on a plain one.
        stored = np.empty(count, self.numbers.dtype)
        if stream.readinto(stored.view(np.uint8).data) != stored.nbytes:  # type: ignore[attr-defined]
            raise truncated(self.path)
        with np.errstate(over="ignore"):
            scaled = apply_read_scaling(stored, self.numbers.slope, self.numbers.inter)
            return scaled.astype(np.float32, copy=False)

    def check_size(self, n_points: int, n_volumes: int) -> None:
        """Refuse an image that is beyond the limits, or a file too short for it."""
        check_size(self.path, n_points, n_volumes)
        ratio = _LARGEST_GZIP_RATIO if isinstance(self.numbers.file_like, IGzipFile) else 1
        end = self.numbers.offset + n_points * n_volumes * self.numbers.dtype.itemsize
        if end > self.path.stat().st_size * ratio:
            raise truncated(self.path)


def read_storage(stream: BinaryIO, path: Path) -> Storage:
    """Parse the fixed header, leaving the stream at its end."""
    fields = _read_fields(stream, path)
    try:
        fields["vox_offset"] = max(fields["vox_offset"], fields.single_vox_offset)
        numbers = ArrayProxy(stream, fields, mmap=False)
    except (KeyError, ValueError, OverflowError, HeaderDataError) as error:
        raise DataError(f"The NIfTI header is damaged ({error}).", REPLACE_IT, path) from None
    if not 1 <= fields["dim"][0] <= 7 or min(numbers.shape) < 1:
        cause = f"The header claims the impossible shape {numbers.shape}."
        raise DataError(cause, REPLACE_IT, path)
    if numbers.dtype.kind not in "iuf":
        raise DataError(
            f"The image holds {fields.get_value_label('datatype')} values, not real numbers.",
            "Give a magnitude image.",
            path,
        )
    return Storage(path, fields, numbers)


def read_header(stream: BinaryIO, storage: Storage, space: str | None) -> Header:
    """Describe a volume image: its grid, number of volumes and repetition time."""
    shape, n_volumes = _split_shape(storage)
    affine, code, notes = _placement(storage)
    scale, unit_notes = _millimetres_per_unit(storage, affine, shape)
    affine[:3] *= scale
    points = np.arange(math.prod(shape))
    part = VolumePart(
        shape, affine, points, points, code if 1 <= code <= 5 else 2, oriented=code > 0
    )
    geometry = Geometry("volume", points.size, part, space=space)
    slice_axis = storage.fields.get_dim_info()[2]
    step, start = _repetition_time(storage), _seconds(storage, storage.fields["toffset"]) or 0.0
    return Header(geometry, n_volumes, step, slice_axis, (*notes, *unit_notes), start)


def stream_volumes(path: Path) -> Iterator[np.ndarray]:
    """Yield each volume as (voxels,) float32, first axis fastest."""
    with open_image(path) as stream:
        storage = read_storage(stream, path)
        shape, n_volumes = _split_shape(storage)
        stream.seek(storage.numbers.offset)
        for _ in range(n_volumes):
            yield storage.read(stream, math.prod(shape))
        stream.read(1)  # Reaching the end makes gzip verify its checksum.


def _read_fields(stream: BinaryIO, path: Path) -> Any:
    """Read a NIfTI-1 or NIfTI-2 header of either byte order."""
    start = stream.read(4)
    # A header starts with its own length, which tells the version and the byte order.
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
    """Split the stored shape into the grid (x, y, z) and the number of volumes."""
    shape: tuple[int, ...] = storage.numbers.shape
    x, y, z, *others = (*shape, 1, 1, 1)
    storage.check_size(x * y * z, math.prod(others))
    if sum(length > 1 for length in others) > 1:
        raise DataError(
            f"The image has the shape {shape}, with more than one axis beyond space.",
            "Split it into 3-D or 4-D images.",
            storage.path,
        )
    return (x, y, z), math.prod(others)


def _placement(storage: Storage) -> tuple[np.ndarray, int, list[str]]:
    """Return the affine (4, 4), NIfTI's code for the space that it leads to, and any doubts."""
    fields = storage.fields.copy()
    pixdim = fields["pixdim"]
    # pixdim[0] is the qform's handedness. Programs leave it, and voxel sizes, at 0.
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
    notes = []
    if not code:
        notes.append(
            "The header gives no orientation (its sform and qform codes are 0), so left, right "
            "and all coordinates are guesses. Convert the image again, or set its sform."
        )
    # A qform is a rotation, so its handedness is that of pixdim[0].
    elif fields["qform_code"] and np.linalg.det(affine[:3, :3]) * pixdim[0] < 0:
        notes.append(
            "The header's sform and qform disagree on left and right, and the sform is used. "
            "Check the sides, and copy the right one over the other."
        )
    return affine, code, notes


def _millimetres_per_unit(
    storage: Storage, affine: np.ndarray, shape: tuple[int, int, int]
) -> tuple[float, list[str]]:
    """Return the factor from the affine's unit to mm: the header's, unless that is absurd."""
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    extent = (sizes * shape).max()
    unit, scale = _LENGTH_UNITS.get(int(storage.fields["xyzt_units"]) & 0x07, ("mm", 1.0))
    if _SMALLEST_IMAGE <= extent * scale <= _LARGEST_IMAGE:
        return scale, []
    return 1.0, [
        f"By its header the image is {extent:.3g} {unit} across, which no brain is. Its lengths "
        "are taken as mm. Mend the header's unit (xyzt_units) or voxel sizes."
    ]


def _repetition_time(storage: Storage) -> float | None:
    """Return the header's time step in seconds, or None if it has none."""
    step = storage.fields["pixdim"][4]
    return _seconds(storage, step) if step > 0 else None


def _seconds(storage: Storage, time: float) -> float | None:
    """Convert one of the header's times to seconds; None if the image has no time axis."""
    unit = _SECONDS_PER_UNIT.get(int(storage.fields["xyzt_units"]) & 0x38)
    if len(storage.numbers.shape) < 4 or unit is None or not np.isfinite(time):
        return None
    # Seven digits undo float32 storage: 0.4 rather than 0.4000000059.
    return float(f"{float(time) * unit:.7g}")
