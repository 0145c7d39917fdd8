"""Choosing one version of a scan that exists in several spaces, formats or stages."""

from collections import Counter
from typing import Any

from fpca_bids.formats.names import natural_order
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.index import File
from fpca_bids.inputs.selection import space_name

_TEMPLATES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym", "fsaverage5", "fsLR")
_OWN_SPACES = ("T1w", "anat", "fsnative", None)
_FORM_NAMES = {"volume": "NIfTI", "cifti": "CIFTI", "gifti": "GIFTI", "regions": "table"}


def best_version(files: list[File], prefer_surface: bool) -> list[File]:
    """Keep a scan's preferred version: one image, or its hemispheres or echoes."""
    best = min(_preference(file, prefer_surface) for file in files)
    return [file for file in files if _preference(file, prefer_surface) == best]


def _preference(image: File, prefer_surface: bool) -> tuple[Any, ...]:
    """Make a sort key that puts the best version of a scan first. Hemispheres and echoes tie."""
    tags = image.tags
    space, desc = tags.get("space"), tags.get("desc")
    forms = ["cifti", "gifti", "volume"] if prefer_surface else ["volume", "cifti", "gifti"]
    # The mesh of fsaverage5 needs no download.
    form = (
        -1
        if prefer_surface and space == "fsaverage5"
        else [*forms, "regions"].index(image.form or "")
    )
    return (
        0 if desc in ("preproc", None) else 1 if desc == "denoised" else 2,
        form,
        _OWN_SPACES.index(space) if space in _OWN_SPACES else -1,
        _TEMPLATES.index(space) if space in _TEMPLATES else len(_TEMPLATES),
        desc != "preproc",
        "echo" in tags,
        "pvc" in tags,
        tags.get("stat", "mean") != "mean",
        image.suffix != "tacs",
        tags.get("res") != "2",
        natural_order(space_name(image)),
        (desc or "", tags.get("pvc", ""), tags.get("part", ""), tags.get("stat", "")),
    )


def describe_choice(chosen: list[list[File]], scans: list[list[File]]) -> list[str]:
    """Note which versions of the scans are used, and which others exist among each scan's files."""
    used = Counter(_version_name(files[0]) for files in chosen)
    notes, present = [], {_version_name(file) for files in scans for file in files}
    if others := sorted(present - used.keys()):
        notes.append(
            f"Using {listing(used)}, the first by the order of preference; there is also "
            f"{listing(others)}. Choose with --space or --bids-filter-file."
        )
    if len(used) > 1:
        counts = listing(f"{count} in {name}" for name, count in used.items())
        shared = set.intersection(*(set(map(space_name, files)) for files in scans))
        differ = len({space_name(files[0]) for files in chosen}) > 1
        remedy = f" All of them exist in --space {min(shared)}." if shared and differ else ""
        notes.append(f"The runs are not all in one space: {counts}.{remedy}")
    return notes


def _version_name(image: File) -> str:
    """Name an image's space and form for a message, such as `fsLR:den-91k (CIFTI)`."""
    details = [f"{key}-{image.tags[key]}" for key in ("pvc", "stat", "desc") if key in image.tags]
    return f"{space_name(image)} ({', '.join([_FORM_NAMES[image.form or ''], *details])})"
