"""Parsing a file once, for as long as it stays the same."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")
# A smaller file can be rewritten within one tick of the file system's clock, so its bytes count.
_SMALL = 100_000


def remembered(max_bytes: int) -> Callable[[Callable[[Path], _T]], Callable[[Path], _T]]:
    """Make a reader keep its results, which callers then share and must not change.

    The least recently used are dropped once their files add up to more than `max_bytes`.
    Forked workers inherit what was read while planning.
    """

    def decorate(read: Callable[[Path], _T]) -> Callable[[Path], _T]:
        known: dict[Path, tuple[int, object, _T]] = {}

        @wraps(read)
        def recall(path: Path) -> _T:
            try:
                status = path.stat()
                size, small = status.st_size, status.st_size < _SMALL and path.is_file()
                version = path.read_bytes() if small else (status.st_ino, status.st_ctime_ns)
            except OSError:
                return read(path)  # Which explains what is wrong.
            entry = known.pop(path, None)
            if entry is None or entry[:2] != (size, version):
                entry = (size, version, read(path))
                while known and size + sum(other[0] for other in known.values()) > max_bytes:
                    del known[next(iter(known))]
            known[path] = entry
            return entry[2]

        return recall

    return decorate
