"""Turning the chosen image of a scan into a Run: its name, header, times and companions."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import DataError, Fault
from fpca_bids.formats.geometry import region_geometry
from fpca_bids.formats.images import Header, read_header
from fpca_bids.formats.region_tables import read_region_table
from fpca_bids.formats.tables import listing
from fpca_bids.inputs import companions, sidecars
from fpca_bids.inputs.clocks import header_start_doubts, on_events_clock
from fpca_bids.inputs.denoised import denoised_timing, find_censoring
from fpca_bids.inputs.index import File, Index
from fpca_bids.inputs.pet_timing import pet_timing
from fpca_bids.inputs.region_runs import with_frames, with_regions
from fpca_bids.inputs.roots import has_preprocessed, maker
from fpca_bids.inputs.run import Run, Timing
from fpca_bids.inputs.stray_events import stray_event_notes
from fpca_bids.inputs.timing import bold_timing
from fpca_bids.inputs.timing_keys import sidecar_number

_BEST_ECHO_TIME = 0.030  # Grey matter's BOLD contrast peaks near here at 3 T.
_BIDS_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*(_[a-z]+)?[.a-z]+")
_WATER = re.compile(r"water|h2o|\b(15-?o|o-?15)\b", re.IGNORECASE)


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
    datatype = "func" if image.modality == "bold" else "pet"
    place = tuple(f"{key}-{image.entities[key]}" for key in ("sub", "ses") if key in image.entities)
    if not _BIDS_NAME.fullmatch(image.path.name):
        problem = "is not made of key-value pairs of letters and digits, starting with sub"
    elif image.folder != (*place, datatype):
        problem = f"belongs in {'/'.join((*place, datatype))}, not in {'/'.join(image.folder)}"
    elif image.modality == "bold" and "task" not in image.entities:
        problem = "has no task"
    else:
        return
    remedy = "Rename or move it, or pass --skip-bids-validation."
    raise DataError(f"The file's name {problem}.", remedy, image.path)


def assemble(files: list[File], sources: Sources) -> Run:
    """Make a Run of one version of a scan: a table, an image, its hemispheres or its echoes."""
    files, notes = _one_echo(files, sources.images)
    files, hemisphere_notes = _one_image(files)
    image, index = files[0], sources.images
    preprocessed = sources.derivative or bool({"desc", "space"} & image.tags.keys())
    table = read_region_table(image.path) if image.form == "regions" else None
    if table is None:
        metadata, header = _read_both(files, sources)
    else:
        metadata, preprocessed = sidecars.gather_metadata(image, index, sources.raw), True
        header = Header(region_geometry(table.names), table.values.shape[1])
        if image.modality == "pet":
            metadata, frame_notes = with_frames(metadata, table)
            notes += frame_notes
    denoised = is_denoised(image, sources)
    censoring = find_censoring(image, index, header.n_volumes) if denoised else None
    n_acquired = _count_acquired(image, sources) if denoised else None
    if denoised:
        stated = metadata, header.n_volumes, header.repetition_time
        times, timing_notes = denoised_timing(*stated, censoring, n_acquired)
    else:
        times, timing_notes = _timing(image, metadata, header, preprocessed)
    events, event_notes = _events(image, sources, start_unknown=denoised and n_acquired is None)
    if image.modality == "bold":
        times, clock_notes = on_events_clock(
            times, metadata, image, index, sources.raw, events, denoised
        )
        timing_notes += clock_notes
        timing_notes += header_start_doubts(times, metadata, header.start_time) if events else []
    notes += [*event_notes, *hemisphere_notes, *header.notes, *timing_notes]
    assert image.form is not None
    run = Run(
        images=tuple(file.path for file in files),
        form=image.form,
        entities=run_entities(image),
        suffix=image.modality,
        timing=times,
        preprocessed=preprocessed,
        metadata=metadata,
        events=events,
        why_no_events="" if events else " ".join(event_notes),
        confounds=companions.find_confounds(image, index),
        brain_mask=companions.find_brain_mask(image, index),
        grey_matter=companions.find_grey_matter(image, index),
        notes=(*_origin(image, sources, preprocessed), *notes),
        censored=censoring.interpolated if censoring else (),
    )
    return run if table is None else with_regions(run, table)


def has_kinetics(run: Run) -> bool:
    """Tell whether a run is PET whose frames follow a tracer, and are no water scans of conditions.

    With events, the frames count as such scans unless the sidecar or name gives another tracer.
    """
    stated = [run.metadata.get(key) for key in ("TracerName", "TracerRadionuclide")]
    tracer = " ".join(str(name) for name in (*stated, run.entities.get("trc")) if name)
    conditions = run.events is not None and (not tracer or _WATER.search(tracer))
    return run.suffix == "pet" and len(run.timing.times) > 1 and not conditions


def _events(image: File, sources: Sources, start_unknown: bool) -> tuple[Path | None, list[str]]:
    """Find the events beside the image or else in the raw set, if their clock can be trusted."""
    own = companions.find_events(image, sources.images)
    raw = companions.find_events(image, sources.raw) if sources.raw and not own else None
    if not (start_unknown and (own or raw)):
        indexes = [index for index in (sources.images, sources.raw) if index]
        return own or raw, stray_event_notes(image, own or raw, indexes)
    cause = "without the raw image, the number of dummy volumes that denoising removed is unknown"
    if own:
        return own, [f"Onsets are counted from the first volume after any dummies: {cause}."]
    return None, [
        f"The events are not used: {cause}. Fetch the raw image, or put events beside the "
        "denoised run whose onsets count from its first volume."
    ]


def _one_echo(files: list[File], index: Index) -> tuple[list[File], list[str]]:
    """Choose the echo with the best BOLD contrast where there are several, with a note."""
    echoes = {file.tags["echo"]: file for file in files if "echo" in file.tags}
    if len(echoes) < 2:
        return files, []
    times = {
        echo: sidecar_number(companions.read_metadata(file, index), "EchoTime")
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
        metadata = sidecars.gather_metadata(files[0], sources.images, sources.raw)
    except Fault as fault:
        try:
            read_header(paths, space)
        except Fault as other:
            raise DataError(fault.cause, f"{fault.remedy} Also, {other}", fault.file) from None
        raise
    return metadata, read_header(paths, space)


def is_denoised(image: File, sources: Sources) -> bool:
    """Tell whether a series is XCP-D's, and so may lack dummy and censored volumes."""
    if image.form != "regions" or image.modality == "pet":
        return image.modality == "bold" and image.tags.get("desc", "").startswith("denoised")
    # Nothing in a table's name says so.
    versions = companions.same_scan(image, sources.images, ["bold", "outliers"])
    return "xcp" in maker(sources.images.root).lower() or any(
        file.suffix == "outliers" or file.tags.get("desc") == "denoised" for file in versions
    )


def _count_acquired(image: File, sources: Sources) -> int | None:
    """Count the volumes of the raw image, or give None if it cannot be read."""
    for file in companions.same_scan(image, sources.raw, ["bold"]) if sources.raw else ():
        with suppress(Fault):
            if file.form:
                return read_header([file.path]).n_volumes
    return None


def _timing(
    image: File, metadata: dict[str, Any], header: Header, preprocessed: bool
) -> tuple[Timing, list[str]]:
    """Work out each volume's time, for PET or for BOLD that has all its volumes."""
    if image.modality == "pet":
        return pet_timing(metadata, header.n_volumes)
    volume = header.geometry.volume
    shape = volume.shape if volume and image.form == "volume" and not preprocessed else None
    return bold_timing(metadata, header.n_volumes, header.repetition_time, shape, header.slice_axis)


def _origin(image: File, sources: Sources, preprocessed: bool) -> list[str]:
    """Warn if the image is raw, or has been processed beyond desc-preproc."""
    if preprocessed:
        desc = image.tags.get("desc", "preproc")
        further = f"The image is desc-{desc}, so it may already be smoothed, filtered or denoised."
        return [] if desc == "preproc" or image.form == "regions" else [further]
    note = "The image is raw and is analysed as it is, without realignment or normalisation."
    beside = [
        str(root.relative_to(sources.images.root))
        for root in sources.unused
        if has_preprocessed(root, Path(*image.folder), image.suffix)
    ]
    if beside:
        note += f" Preprocessed images are in {listing(beside)}; pass --derivatives to use them."
    return [note]
