"""What the readers of NIfTI, GIFTI and CIFTI share: the header they return, and their checks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from isal import igzip, isal_zlib

from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.limits import MAX_POINTS, MAX_VOLUMES
from fpca_bids.formats.text import require_file

REPLACE_IT = "Copy or make the file again."
# isal's type stubs declare an instance where there is a class.
InflateError = cast(type[Exception], isal_zlib.error)
_GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True, eq=False)
class Header:
    """An image's geometry, number of volumes and repetition time, as the file itself gives them."""

    geometry: Geometry
    n_volumes: int
    repetition_time: float | None = None
    """In seconds by the header's own unit, which can be wrong. None if it gives none."""
    slice_axis: int | None = None
    """The axis along which the slices were acquired, if `dim_info` names one."""
    notes: tuple[str, ...] = ()
    """Doubts about where the voxels lie, as whole sentences."""
    start_time: float = 0.0
    """Of the first volume in seconds, by NIfTI's `toffset` or CIFTI's `SeriesStart`."""


@contextmanager
def open_image(path: Path) -> Iterator[BinaryIO]:
    """Open a file, inflating it if it is compressed, and explain any failure to read it."""
    require_file(path)
    if path.stat().st_size == 0:
        raise DataError("The file is empty.", REPLACE_IT, path)
    try:
        with path.open("rb") as stream:
            if stream.peek(2)[:2] != _GZIP_MAGIC:
                yield stream
            else:
                with igzip.IGzipFile(fileobj=stream) as inflated:
                    yield cast(BinaryIO, inflated)
    except EOFError:
        raise truncated(path) from None
    except (igzip.BadGzipFile, InflateError) as error:
        raise DataError(f"The compressed data are damaged ({error}).", REPLACE_IT, path) from None
    except OSError as error:
        cause = f"The file cannot be read ({error.strerror or error})."
        raise DataError(cause, "Check its permissions and its disk.", path) from None


def truncated(path: Path) -> DataError:
    """Make the error for a file that ends too soon."""
    return DataError("The file is truncated: it ends before its data do.", REPLACE_IT, path)


def check_size(path: Path, n_points: int, n_volumes: int) -> None:
    """Refuse a size that is impossible or beyond the limits, before anything is allocated."""
    if not 0 < n_points <= MAX_POINTS:
        raise DataError(
            f"The header claims {n_points:,} points a volume; 1 to {MAX_POINTS:,} can be read.",
            "Mend the header if it is damaged, or resample the image to a coarser grid.",
            path,
        )
    if not 0 < n_volumes <= MAX_VOLUMES:
        raise DataError(
            f"The header claims {n_volumes:,} volumes; 1 to {MAX_VOLUMES:,} can be read.",
            "Mend the header if it is damaged, or split the run.",
            path,
        )
