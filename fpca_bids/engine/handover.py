"""How a step's result reaches the next: small things pickled, arrays memory-mapped."""

import mmap
import pickle
from pathlib import Path
from typing import Any

import numpy as np

_MAPPED_FROM_BYTES = 2**16
# Beyond this, files are better: the system can take their pages back when memory runs short.
_MOST_HELD_BYTES = 2**28

Held = dict[Path, np.ndarray]
"""Arrays that stay in memory, by the files that they would be written to."""


def save_result(result: Any, path: Path, held: Held | None = None) -> None:
    """Store `result`, with each large array in an uncompressed .npy file beside it.

    Where only this process will load it, arrays go into `held` instead, as far as they fit.
    """
    stored: dict[int, tuple[str, np.ndarray]] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            if not isinstance(value, np.ndarray) or value.nbytes < _MAPPED_FROM_BYTES:
                return None
            if value.dtype.hasobject:
                return None
            if id(value) not in stored:
                # Holding the array keeps its id from being reused by another.
                new = path.with_name(f"{len(stored)}.npy")
                file = _mapped_file(value) or _hold(value, new, held) or _store(value, new)
                stored[id(value)] = (file, value)
            return stored[id(value)][0]

    with path.open("wb") as stream:
        Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(result)
    # The class above lives until the next garbage collection, and would keep the arrays with it.
    stored.clear()


def load_result(path: Path, held: Held | None = None) -> Any:
    """Undo `save_result`. Large arrays are read-only, and take memory only once touched."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, file: str) -> np.ndarray:
            if held and Path(file) in held:
                return held[Path(file)]
            return np.asarray(np.load(file, mmap_mode="r"))

    with path.open("rb") as stream:
        return Unpickler(stream).load()


def _hold(array: np.ndarray, path: Path, held: Held | None) -> str | None:
    """Keep a read-only view of an array in place of the file `path`, if there is room."""
    # A part of a larger array would keep all of that alive.
    owner = array if array.base is None else array.base
    whole = isinstance(owner, np.ndarray) and owner.nbytes == array.nbytes and array.flags.forc
    if held is None or not whole:
        return None
    # An array that a step passes on unchanged takes no more room.
    sizes = {each.ctypes.data: each.nbytes for each in (*held.values(), array)}
    if sum(sizes.values()) > _MOST_HELD_BYTES:
        return None
    held[path] = array.view()
    held[path].flags.writeable = False
    return str(path)


def _store(array: np.ndarray, path: Path) -> str:
    """Write an array as a .npy file in its own memory order, and return the path."""
    transposed = array.flags.f_contiguous and not array.flags.c_contiguous
    with path.open("wb") as stream:
        header = np.lib.format.header_data_from_array_1_0(array)
        np.lib.format.write_array_header_1_0(stream, header)
        # Not np.save, whose error on a full disk does not say that the disk is full.
        stream.write(np.ascontiguousarray(array.T if transposed else array).data)
    return str(path)


def _mapped_file(array: np.ndarray) -> str | None:
    """The earlier step's file, if `array` is the whole of one, passed on unchanged."""
    base = array.base
    if not isinstance(base, np.memmap) or not isinstance(base.base, mmap.mmap):
        return None
    same = array.__array_interface__ == base.__array_interface__
    return str(base.filename) if same and str(base.filename).endswith(".npy") else None
