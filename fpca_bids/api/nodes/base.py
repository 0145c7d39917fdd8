"""What the interfaces share: reading series and maps from plain files, and writing results."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    OutputMultiObject,
    SimpleInterface,
    traits,
)

from fpca_bids.anatomy.overlays import read_marks
from fpca_bids.config.environment import NO_TELEMETRY, environment
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.derivatives.files import table_text
from fpca_bids.formats.encoding import encode_maps
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.images import read_header, read_maps
from fpca_bids.formats.series import Series


def image_in(desc: str, **more: Any) -> Any:
    """An input that takes an image: one file, or a GIFTI file per hemisphere."""
    return InputMultiObject(File(exists=True), desc=desc, **more)


def image_out(desc: str) -> Any:
    """An output that gives an image in the form of the input."""
    return OutputMultiObject(File(exists=True), desc=desc)


class SeriesInputs(BaseInterfaceInputSpec):
    """A run, its mask and its times."""

    in_file = image_in("a series of volumes or surface maps", mandatory=True)
    mask_file = image_in("the points to analyse; by default all that vary")
    repetition_time = traits.Range(
        low=0.0, exclude_low=True, value=1.0, xor=["times"], desc="seconds; by default the header's"
    )
    times = traits.List(traits.Float, xor=["repetition_time"], desc="each volume's, in seconds")


class FileInterface(SimpleInterface):
    """An interface whose `_work` returns its outputs by name, and writes in the node's folder."""

    def __init__(self, **inputs: Any) -> None:
        # Making an interface is one of the moments at which Nipype would ask its server.
        with environment(**NO_TELEMETRY):
            super().__init__(**inputs)

    def _run_interface(self, runtime: Any) -> Any:
        """Do the work, and hand its results to Nipype."""
        self._folder = Path(runtime.cwd)
        self._results.update(self._work())
        return runtime

    def _work(self) -> dict[str, Any]:
        """Read the inputs, compute and write."""
        raise NotImplementedError

    def _files(self, name: str) -> list[Path]:
        """The files of an input, or none if it is not set."""
        return [Path(file) for file in getattr(self.inputs, name) or ()]

    def _mask(self, geometry: Geometry, usable: np.ndarray) -> Domain:
        """The `usable` points (all points,) inside any `mask_file`."""
        if files := self._files("mask_file"):
            marked, notes = read_marks(files, geometry)
            for note in notes:
                warnings.warn(note, stacklevel=2)
            usable = usable & marked
        if not usable.any():
            raise DataError("No point inside the mask has usable values.", "Check mask_file.")
        return Domain(geometry, usable)

    def _times(self, timed: bool = True) -> tuple[np.ndarray, float | None]:
        """Each volume's time in seconds, and their spacing if it is known to be even."""
        header = read_header(self._files("in_file"))
        if self.inputs.times:
            if len(self.inputs.times) != header.n_volumes:
                cause = f"There are {len(self.inputs.times)} times for {header.n_volumes} volumes."
                raise UsageError(cause, "Give a time per volume.", self.inputs.in_file[0])
            return np.array(self.inputs.times), None
        step = self.inputs.repetition_time or header.repetition_time
        if timed and not step:
            remedy = "Set repetition_time or times."
            raise DataError("The header has no repetition time.", remedy, self.inputs.in_file[0])
        return np.arange(header.n_volumes) * (step or 1.0), step

    def _series(self, timed: bool = True) -> Series:
        """Read `in_file` inside the mask. Steps that are not `timed` need no repetition time."""
        values, geometry = read_maps(self._files("in_file"))
        domain = self._mask(
            geometry, np.isfinite(values).all(axis=1) & (np.ptp(values, axis=1) > 0)
        )
        inside, (times, _) = np.asfortranarray(values[domain.mask]), self._times(timed)
        mean_free = bool(np.median(np.abs(inside.mean(axis=1)) / inside.std(axis=1)) < 0.1)
        return Series(inside, times, np.arange(len(times)), domain, values.mean(axis=1), mean_free)

    def _write_maps(self, name: str, domain: Domain, values: np.ndarray, **form: Any) -> list[str]:
        """Write masked rows (points,) or (points, k) in the input's format."""
        paths = []
        for file in encode_maps(domain, values, **form):
            side = f"hemi-{file.hemisphere}_" if file.hemisphere else ""
            paths.append(self._folder / f"{side}{name}{file.extension}")
            with paths[-1].open("wb") as stream:
                file.write(stream)
        return list(map(str, paths))

    def _write_table(self, name: str, columns: Mapping[str, Any]) -> str:
        """Write columns of equal length as a tab-separated table."""
        path = self._folder / f"{name}.tsv"
        path.write_text(table_text(columns), encoding="utf-8")
        return str(path)


def named_columns(prefix: str, rows: Sequence[np.ndarray] | np.ndarray) -> dict[str, np.ndarray]:
    """Each row as a column called `prefix_00`, `prefix_01`…"""
    return {f"{prefix}_{index:02d}": row for index, row in enumerate(rows)}
