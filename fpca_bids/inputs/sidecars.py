"""A series' metadata, with the keys that its own sidecar dropped taken from its relatives.

Older fMRIPrep wrote no times for surfaces. XCP-D writes none for its tables and smoothed images,
and PETPrep's tables say nothing of the tracer or the injection.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fpca_bids.config.faults import Fault
from fpca_bids.inputs.companions import read_metadata, same_scan
from fpca_bids.inputs.index import File, Index

_CLOCKS = {"RepetitionTime", "VolumeTiming", "FrameTimesStart"}
_SLICE_CORRECTION = {"StartTime", "SliceTimingCorrected"}
_TRACER = {"InjectionStart", "TracerName", "TracerRadionuclide"}
_SOURCE_VERSIONS = ("denoised", "preproc", None)


def gather_metadata(image: File, index: Index, raw: Index | None) -> dict[str, Any]:
    """Read a series' sidecars, filling gaps from other versions of the scan, then from `raw`."""
    metadata = read_metadata(image, index)
    rate = metadata.get("SamplingFrequency")  # In Hz, as BEP012 has it for time series; or "TR".
    if isinstance(rate, int | float) and rate > 0 and not _CLOCKS & metadata.keys():
        metadata["RepetitionTime"] = 1 / rate
    own = image.tags.get("desc")
    if image.form == "regions" or own or "space" in image.tags or raw:
        for donor, home in _donors(image, index, raw):
            wanted = _wanted(metadata, image)
            if home is raw:
                wanted -= _SLICE_CORRECTION
            try:
                lent = read_metadata(donor, home) if wanted else {}
            except Fault:
                if wanted & _CLOCKS:
                    raise
                continue  # A series that has its own times does not fail for a relative's file.
            # Times that were moved since are on another clock.
            if all(lent[key] == metadata[key] for key in _CLOCKS & lent.keys() & metadata.keys()):
                metadata = {key: lent[key] for key in wanted & lent.keys()} | metadata
    return metadata


def _wanted(metadata: dict[str, Any], image: File) -> set[str]:
    """List the keys that are worth borrowing."""
    wanted = set() if _CLOCKS & metadata.keys() else _CLOCKS | {"FrameDuration"}
    if image.modality == "pet":
        return wanted | (_TRACER - metadata.keys())
    return wanted if _SLICE_CORRECTION & metadata.keys() else wanted | _SLICE_CORRECTION


def _donors(image: File, index: Index, raw: Index | None) -> Iterator[tuple[File, Index]]:
    """Yield the files that the series may have been made from, the nearest first."""
    for desc in _SOURCE_VERSIONS:
        for file in same_scan(image, index, [image.modality]):
            if file is not image and file.tags.get("desc") == desc:
                yield file, index
    # Sidecars at the top level apply even where the images themselves were not kept.
    stand_in = replace(image, suffix=image.modality)
    if image.form == "regions":
        yield stand_in, index
    if raw:
        yield next(iter(same_scan(image, raw, [image.modality])), stand_in), raw
