"""Turning the chosen image of a scan into a Run: its name, header, times and companions."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import DataError, Fault
from fpca_bids.formats.images import Header, read_header
from fpca_bids.formats.tables import listing
from fpca_bids.inputs import companions, timing
from fpca_bids.inputs.index import File, Index
from fpca_bids.inputs.roots import has_preprocessed
from fpca_bids.inputs.run import Run, Timing

_BEST_ECHO_TIME = 0.030  # Grey matter's BOLD contrast peaks near here at 3 T.
_BIDS_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*(_[a-z]+)?[.a-z]+")
_CLOCKS = {"RepetitionTime", "VolumeTiming", "FrameTimesStart"}


@dataclass(frozen=True)
class Sources:
    """The data sets that a study's runs draw on."""

    images: Index
    derivative: bool
    raw: Index | None
    """The raw set behind a derivative one."""
    unused: tuple[Path, ...]
    """The derivative sets that lie beside a raw one."""


def run_entities(image: File) -> dict[str, str]:
    """Give the name's entities without desc and hemi. Subject and session are the folders'."""
    folders = dict(part.split("-", 1) for part in image.folder if part.startswith(("sub-", "ses-")))
    named = {key: value for key, value in image.entities.items() if key not in ("desc", "hemi")}
    return folders | named | folders


def check_name(image: File) -> None:
    """Refuse an image whose name or folder BIDS does not allow."""
    datatype = "func" if image.suffix == "bold" else "pet"
    place = tuple(f"{key}-{image.entities[key]}" for key in ("sub", "ses") if key in image.entities)
    if not _BIDS_NAME.fullmatch(image.path.name):
        problem = "is not made of key-value pairs of letters and digits, starting with sub"
    elif image.folder != (*place, datatype):
        problem = f"belongs in {'/'.join((*place, datatype))}, not in {'/'.join(image.folder)}"
    elif image.suffix == "bold" and "task" not in image.entities:
        problem = "has no task"
    else:
        return
    remedy = "Rename or move it, or pass --skip-bids-validation."
    raise DataError(f"The file's name {problem}.", remedy, image.path)


def assemble(files: list[File], sources: Sources) -> Run:
    """Make a Run of one version of a scan: an image, its hemispheres or its echoes."""
    files, notes = _one_echo(files, sources.images)
    files, hemisphere_notes = _one_image(files)
    image, index = files[0], sources.images
    preprocessed = sources.derivative or bool({"desc", "space"} & image.tags.keys())
    metadata, header = _read_both(files, sources)
    times, timing_notes = _timing(image, metadata, header, sources, preprocessed)
    events = companions.find_events(image, index)
    if events is None and sources.raw:
        events = companions.find_events(image, sources.raw)
    if events and is_denoised(image) and _count_acquired(image, sources) is None:
        events = None
        notes.append(
            "The events are not used: without the raw image, the number of dummy volumes that "
            "denoising removed is unknown."
        )
    assert image.form is not None
    return Run(
        images=tuple(file.path for file in files),
        form=image.form,
        entities=run_entities(image),
        suffix="pet" if image.suffix == "pet" else "bold",
        timing=times,
        preprocessed=preprocessed,
        metadata=metadata,
        events=events,
        confounds=companions.find_confounds(image, index),
        brain_mask=companions.find_brain_mask(image, index),
        grey_matter=companions.find_grey_matter(image, index),
        notes=(*_origin(image, sources, preprocessed), *notes, *hemisphere_notes, *timing_notes),
    )


def _one_echo(files: list[File], index: Index) -> tuple[list[File], list[str]]:
    """Choose the echo with the best BOLD contrast where there are several, with a note."""
    echoes = {file.tags["echo"]: file for file in files if "echo" in file.tags}
    if len(echoes) < 2:
        return files, []
    times = {
        echo: timing.sidecar_number(companions.read_metadata(file, index), "EchoTime")
        for echo, file in echoes.items()
    }
    if all(times.values()):
        chosen = min(times, key=lambda echo: abs((times[echo] or 0) - _BEST_ECHO_TIME))
        reason = "whose echo time is nearest 30 ms"
    else:
        chosen, reason = list(echoes)[len(echoes) // 2], "the middle one"
    note = (
        f"Of {len(echoes)} echoes only echo {chosen}, {reason}, is analysed. "
        "Combine them first, or choose another in --bids-filter-file."
    )
    return [file for file in files if file.tags["echo"] == chosen], [note]


def _one_image(files: list[File]) -> tuple[list[File], list[str]]:
    """Check that the files form one image, and put the left hemisphere first."""
    files = sorted(files, key=lambda file: file.tags.get("hemi", ""))
    sides = [file.tags.get("hemi") for file in files]
    if len(files) > 1 and (files[0].form != "gifti" or sides != ["L", "R"]):
        raise DataError(
            f"{listing(file.path.name for file in files)} are the same run.",
            "Keep one, or choose one in --bids-filter-file.",
            files[0].path,
        )
    if sides in (["L"], ["R"]):
        return files, [f"Only the {'left' if sides == ['L'] else 'right'} hemisphere was found."]
    return files, []


def _read_both(files: list[File], sources: Sources) -> tuple[dict[str, Any], Header]:
    """Read the sidecars and the header. Where both are faulty, one error tells of both."""
    paths, space = [file.path for file in files], files[0].entities.get("space")
    try:
        metadata = _metadata(files[0], sources)
    except Fault as fault:
        try:
            read_header(paths, space)
        except Fault as other:
            raise DataError(fault.cause, f"{fault.remedy} Also, {other}", fault.file) from None
        raise
    return metadata, read_header(paths, space)


def _versions(image: File, index: Index) -> list[File]:
    """List the images of the same scan in `index`, in any space or form."""
    return [file for file in companions.same_scan(image, index, [image.suffix]) if file.form]


def _metadata(image: File, sources: Sources) -> dict[str, Any]:
    """Read the image's sidecars, borrowing missing times from its other versions or the raw set.

    Older fMRIPrep wrote no times for surfaces.
    """
    metadata = companions.read_metadata(image, sources.images)
    if not sources.derivative or _CLOCKS & metadata.keys():
        return metadata
    donors = [
        (file, sources.images, _CLOCKS | {"FrameDuration", "StartTime", "SliceTimingCorrected"})
        for file in _versions(image, sources.images)
        if file.tags.get("desc") == "preproc"
    ]
    if sources.raw:
        source = next(iter(_versions(image, sources.raw)), image)
        donors.append((source, sources.raw, _CLOCKS | {"FrameDuration"}))
    for file, index, keys in donors:
        lent = companions.read_metadata(file, index)
        if _CLOCKS & lent.keys():
            return {key: lent[key] for key in lent if key in keys} | metadata
    return metadata


def is_denoised(image: File) -> bool:
    """Tell whether the image is one of XCP-D's denoised series."""
    return image.tags.get("desc", "").startswith("denoised")


def _count_acquired(image: File, sources: Sources) -> int | None:
    """Count the volumes of the raw image, or give None if it cannot be read."""
    for file in _versions(image, sources.raw) if sources.raw else ():
        with suppress(Fault):
            return read_header([file.path]).n_volumes
    return None


def _timing(
    image: File, metadata: dict[str, Any], header: Header, sources: Sources, preprocessed: bool
) -> tuple[Timing, list[str]]:
    """Work out each volume's time by the rules for PET, denoised or other BOLD data."""
    if image.suffix == "pet":
        return timing.pet_timing(metadata, header.n_volumes)
    if is_denoised(image):
        return timing.denoised_timing(
            metadata,
            header.n_volumes,
            header.repetition_time,
            companions.find_outliers(image, sources.images),
            _count_acquired(image, sources),
        )
    volume = header.geometry.volume
    shape = volume.shape if volume and image.form == "volume" and not preprocessed else None
    return timing.bold_timing(metadata, header.n_volumes, header.repetition_time, shape)


def _origin(image: File, sources: Sources, preprocessed: bool) -> list[str]:
    """Warn if the image is raw, or has been processed beyond desc-preproc."""
    if preprocessed:
        desc = image.tags.get("desc", "preproc")
        further = f"The image is desc-{desc}, so it may already be smoothed, filtered or denoised."
        return [] if desc == "preproc" else [further]
    note = "The image is raw and is analysed as it is, without realignment or normalisation."
    beside = [
        str(root.relative_to(sources.images.root))
        for root in sources.unused
        if has_preprocessed(root, Path(*image.folder), image.suffix)
    ]
    if beside:
        note += f" Preprocessed images are in {listing(beside)}; pass --derivatives to use them."
    return [note]
