"""Writing one destination's outputs, each with a sidecar, and the record that lists them."""

import shutil
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

import numpy as np

from fpca_bids import __version__
from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import FORMAT_VERSION
from fpca_bids.derivatives.comparison import file_digests
from fpca_bids.derivatives.dataset import source_uris
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.files import is_numeric, json_text, table_text, write_atomically
from fpca_bids.derivatives.outputs import BACKGROUND, MASK, PROVENANCE, Output
from fpca_bids.derivatives.region_outputs import REGION_CURVES, REGION_SERIES
from fpca_bids.formats.encoding import encode_maps
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.region_maps import REGION
from fpca_bids.formats.series import Series
from fpca_bids.formats.text import read_json


class Writer:
    """Writes one set of results. Use as `with Writer(destination) as writer:`.

    Files gather in a hidden folder and take their final names together at the end, when those
    of an earlier command that were not written again are removed. Keyword arguments of the
    methods fill the braces in an output's name; `metadata` goes into its sidecar.
    """

    def __init__(self, destination: Destination) -> None:
        self.destination = destination
        self.notes: list[str] = list(destination.notes)
        """Warnings, shown on the console and at the top of the report."""
        self.history: list[str] = []
        """Sentences for the methods paragraph."""
        self.summary: dict[str, Any] = {}
        """Small facts for reports and the group level."""
        self.problems: list[Fault] = []
        """Parts that could not be computed. They make the exit status non-zero."""
        self._files: dict[str, dict[str, Any]] = {}
        self._staging = destination.folder / f".{destination.record_path.stem}.partial"
        self._provenance = {
            "Sources": source_uris(destination.sources, destination.links),
            "Settings": destination.settings,
            "SoftwareVersion": __version__,
            "FormatVersion": FORMAT_VERSION,
        }

    def __enter__(self) -> Self:
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir(parents=True)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if error is None:
                self._publish()
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    def series(self, series: Series, desc: str) -> None:
        """Keep what cleaning left: its mask, background, warnings and history."""
        self.notes += series.notes
        self.history += series.history
        self.summary.update(Points=series.domain.size, Volumes=len(series.times))
        self.summary.update(Units=series.units, Kinetics=series.durations is not None)
        self.domain(series.domain, series.background, desc)
        if averages := series.averages:
            output = REGION_CURVES if series.is_pet else REGION_SERIES
            self.table(output, averages.columns, metadata=averages.sidecar, desc=desc)

    def domain(self, domain: Domain, background: np.ndarray | None, desc: str) -> None:
        """Write the mask, and a background (all points,) for volumes."""
        inside = np.ones(domain.size, dtype=bool)
        self.maps(MASK, domain, inside, metadata={"Type": "ROI"}, desc=desc)
        if background is not None and domain.geometry.form == "volume":
            everywhere = Domain(domain.geometry, np.ones_like(domain.mask))
            self.maps(BACKGROUND, everywhere, background, desc=desc)

    def maps(
        self,
        output: Output,
        domain: Domain,
        values: np.ndarray,
        *,
        names: Sequence[str] | None = None,
        fill: float = 0.0,
        repetition_time: float | None = None,
        label_names: Mapping[int, str] | None = None,
        metadata: Mapping[str, Any] | None = None,
        **labels: str,
    ) -> None:
        """Write masked rows (points,) or (points, k) in the source's format and grid."""
        if domain.geometry.regions:
            self._region_maps(output, domain, values, names, metadata or {}, labels)
            return
        sidecar = {**self._spatial_keys(), **({"Maps": names} if names else {}), **(metadata or {})}
        files = encode_maps(
            domain,
            values,
            fill=fill,
            names=names,
            repetition_time=repetition_time,
            labels=label_names,
        )
        for file in files:
            path = self._stage(output, labels, file.extension, sidecar, file.hemisphere)
            with path.open("wb") as stream:
                file.write(stream)

    def _region_maps(
        self,
        output: Output,
        domain: Domain,
        values: np.ndarray,
        names: Sequence[str] | None,
        metadata: Mapping[str, Any],
        labels: Mapping[str, str],
    ) -> None:
        """Write maps as a table with a row per region of the domain, and a column per map."""
        maps = values.reshape(domain.size, -1).T.astype(np.float32)
        # Reading finds columns by name, so each needs its own.
        if not names or len({REGION, *names}) <= len(names):
            headers = ["value"] if len(maps) == 1 else component_names("value", len(maps))
        else:
            headers = list(names)
        sidecar = {REGION: {"Description": "The region's name."}, "Maps": names or headers}
        path = self._stage(output, labels, ".tsv", sidecar | dict(metadata))
        columns = {REGION: domain.names, **dict(zip(headers, maps, strict=True))}
        path.write_text(table_text(columns), encoding="utf-8")
        self._files[path.name]["TextColumns"] = [REGION]

    def table(
        self,
        output: Output,
        columns: Mapping[str, Collection[Any]],
        *,
        metadata: Mapping[str, Any] | None = None,
        **labels: str,
    ) -> None:
        """Write columns of equal length. `output.columns` must describe each of them."""
        described = {name: {"Description": _meaning(output, name)} for name in columns}
        path = self._stage(output, labels, ".tsv", {**described, **(metadata or {})})
        path.write_text(table_text(columns), encoding="utf-8")
        self._files[path.name]["TextColumns"] = [
            name
            for name, cells in columns.items()
            if not is_numeric(cells) and any(isinstance(c, str) for c in cells)
        ]

    def arrays(self, output: Output, arrays: Mapping[str, Any], **labels: str) -> None:
        """Write named arrays of numbers or text as NumPy's .npz."""
        content: dict[str, Any] = {name: np.asarray(array) for name, array in arrays.items()}
        if any(array.dtype == object for array in content.values()):
            raise TypeError("Saved arrays must open without pickle.")
        np.savez(self._stage(output, labels, ".npz", {"Arrays": list(content)}), **content)

    def json(self, output: Output, content: Mapping[str, Any], **labels: str) -> None:
        """Write a JSON file, which is its own sidecar."""
        self._stage(output, labels, ".json", content)

    def _stage(
        self,
        output: Output,
        labels: Mapping[str, str],
        extension: str,
        metadata: Mapping[str, Any],
        hemisphere: str | None = None,
    ) -> Path:
        """Write a file's sidecar, list both, and return where the file itself goes."""
        stem = output.stem(self.destination.entities, labels, hemisphere)
        path, sidecar = self._staging / f"{stem}{extension}", self._staging / f"{stem}.json"
        if path.name in self._files:
            raise AssertionError(f"Two outputs are named {path.name}.")
        # A label image and its table share a sidecar.
        content = read_json(sidecar) if sidecar.exists() else {"Description": output.description}
        units = {"Units": output.units} if output.units else {}
        text = json_text({**content, **units, **metadata, **self._provenance})
        sidecar.write_text(text, encoding="utf-8", errors="replace")
        self._files[sidecar.name] = {}
        self._files[path.name] = {"Output": output.name.format(**labels), "Kind": output.kind}
        return path

    def _spatial_keys(self) -> dict[str, Any]:
        """What BIDS requires of a derived image, from the source where it says so."""
        entities = self.destination.entities
        keys: dict[str, Any] = {"SkullStripped": True}
        for entity, key in (("res", "Resolution"), ("den", "Density")):
            if entity in entities:
                keys[key] = f"That of the source, {entity}-{entities[entity]}."
        sources = self._provenance["Sources"]
        keys["SpatialReference"] = sources[0] if isinstance(sources, list) and sources else "orig"
        return {**keys, **self.destination.inherited}

    def _publish(self) -> None:
        """Move the staged files into place, remove stale ones, and complete the record."""
        folder, path = self.destination.folder, self.destination.record_path
        earlier = _earlier_record(path).get("Files", {})
        record = {
            **_heading(self.destination),
            **self._provenance,
            "IdleSettings": self.destination.idle,
            "FileDigests": file_digests(self.destination.settings),
            "Notes": list(dict.fromkeys(self.notes)),
            "Problems": [_fault_entry(fault, self.destination) for fault in self.problems],
            "Methods": self.history,
            "Summary": self.summary,
        }
        # Until the last line, a kill leaves a record that nothing trusts but a rerun can tidy.
        unfinished = {**record, "Complete": False, "Files": {**earlier, **self._files}}
        write_atomically(path, json_text(unfinished), self._staging)
        for name in self._files:
            (self._staging / name).replace(folder / name)
        for name in earlier.keys() - self._files.keys():
            (folder / Path(name).name).unlink(missing_ok=True)
        finished = {**record, "Complete": True, "Files": self._files}
        write_atomically(path, json_text(finished), self._staging)


def record_failure(destination: Destination, faults: Sequence[Fault]) -> None:
    """Note why a destination was not written. Results of an earlier command are kept."""
    record = _earlier_record(destination.record_path)
    if not record.get("Complete"):
        record = {**record, **_heading(destination), "Complete": False}
    record["Failures"] = [_fault_entry(fault, destination) for fault in faults]
    write_atomically(destination.record_path, json_text(record))


def _heading(destination: Destination) -> dict[str, Any]:
    """The keys that every record has, even that of a failure."""
    return {
        "Description": PROVENANCE.description,
        "FormatVersion": FORMAT_VERSION,
        "Analysis": destination.analysis,
        "Scope": destination.scope,
        "Entities": destination.entities,
        "Suffix": destination.suffix,
        "Command": destination.command,
    }


def _earlier_record(path: Path) -> dict[str, Any]:
    """The content of the record that is there already, or nothing if it cannot be read."""
    try:
        return read_json(path)
    except Fault:
        return {}


def _fault_entry(fault: Fault, destination: Destination) -> dict[str, Any]:
    """A fault as a record holds it."""
    file = destination.blame(fault).file
    return {"File": file, "Cause": fault.cause, "Remedy": fault.remedy, "Status": fault.exit_status}


def _meaning(output: Output, column: str) -> str:
    """A column's description, by its name or by a glob. A column without one is a bug."""
    if column in output.columns:
        return output.columns[column]
    for pattern, meaning in output.columns.items():
        if fnmatchcase(column, pattern):
            return meaning
    raise KeyError(f"The output {output.name} does not describe its column {column!r}.")


def component_names(desc: str, count: int) -> list[str]:
    """Names such as `fpca_00`, `fpca_01`…"""
    return [f"{desc}_{index:02d}" for index in range(count)]
