"""Which images to analyse: by labels, the filter file and the space."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.formats.names import comparable
from fpca_bids.formats.tables import listing
from fpca_bids.formats.text import read_json
from fpca_bids.inputs.index import File
from fpca_bids.inputs.participants import loose_label

_SHORT_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "tracer": "trc",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
    "segmentation": "seg",
    "statistic": "stat",
}
_FILTER_KEYS = {
    *_SHORT_NAMES.values(),
    *("task", "run", "echo", "part", "chunk", "space", "cohort", "hemi", "pvc"),
    *("datatype", "suffix", "extension"),
}
_OTHER_SECTIONS = {"t1w", "t2w", "flair", "fmap", "sbref", "roi", "dwi", "asl", "anat"}


@dataclass(frozen=True)
class Selection:
    """What the user asked for. An empty tuple asks for all."""

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    space: str | None = None
    """A space, `native` for none, or one with modifiers, such as `fsaverage:den-10k`."""
    filter_file: Path | None = None
    derivatives: Path | None = None
    check_names: bool = True
    prefer_surface: bool = False
    segmentation: str | None = None
    """The label of the region tables to read in place of images."""
    average_within: str | Path | None = None
    """The atlas within whose regions images are averaged."""
    kinetics: bool = True
    """Whether PET of several frames counts as dynamic."""
    exclude: Path | None = None
    """The output folder, which is never read."""


def choose_subjects(present: Sequence[str], asked: Sequence[str], root: Path) -> list[str]:
    """Keep the subjects that were asked for, or all; refuse a label that is not present."""
    wanted = {label.removeprefix("sub-") for label in asked}
    if unknown := sorted(wanted.difference(present)):
        raise NotFoundError(
            f"There is no subject {listing(unknown)}.",
            f"The subjects are {listing(present)}.",
            root,
        )
    return [label for label in present if label in wanted or not wanted]


def apply_selection(
    images: list[File], selection: Selection, root: Path
) -> tuple[list[File], list[str]]:
    """Keep the images that the labels, filter file and space allow; also give notes."""
    notes: list[str] = []
    images = _with_labels(images, "ses", selection.sessions, root, notes)
    images = _with_labels(images, "task", selection.tasks, root, notes)
    if selection.filter_file:
        images = _filtered(images, Path(selection.filter_file), notes)
    if selection.space:
        images = _in_space(images, selection.space, root)
    return images, notes


def look_alike_labels(images: Sequence[File], selection: Selection) -> Iterator[str]:
    """Warn of sessions and tasks that are left out only for their spelling, such as 01 for 1."""
    for key, asked, flag in (
        ("ses", selection.sessions, "--session-label"),
        ("task", selection.tasks, "--task-id"),
    ):
        wanted = {label.removeprefix(f"{key}-") for label in asked}
        loose = {loose_label(label): label for label in sorted(wanted)}
        for label in sorted({image.tags[key] for image in images if key in image.tags} - wanted):
            if twin := loose.get(loose_label(label)):
                yield (
                    f"The runs of {key}-{label} are left out, although it differs from "
                    f"{key}-{twin} only in spelling. If they are the same, pass {flag} {twin} "
                    f"{label} at both levels."
                )


def _with_labels(
    images: list[File], key: str, asked: Sequence[str], root: Path, notes: list[str]
) -> list[File]:
    """Keep the images whose session or task (`key`) was asked for, noting labels without any."""
    if not asked:
        return images
    noun = "session" if key == "ses" else key
    wanted = {label.removeprefix(f"{key}-") for label in asked}
    present = {image.tags[key] for image in images if key in image.tags}
    cause = f"No image has the {noun} {listing(sorted(wanted - present))}."
    if not wanted & present:
        raise NotFoundError(cause, f"The {noun}s are: {listing(sorted(present))}.", root)
    if wanted - present:
        notes.append(cause)
    return [image for image in images if image.tags.get(key) in wanted]


def _filtered(images: list[File], path: Path, notes: list[str]) -> list[File]:
    """Keep the images that pass the --bids-filter-file at `path`, noting values without any."""
    known = _FILTER_KEYS.union(*(image.tags for image in images))
    content = {key.lower(): value for key, value in read_json(path).items()}
    shared = {key: value for key, value in content.items() if not isinstance(value, dict)}
    sections = content.keys() - shared.keys()
    if sections - _OTHER_SECTIONS and not sections & {"bold", "pet"}:
        raise DataError(
            f"The filter has the sections {listing(sorted(sections))}, but no bold or pet.",
            'Write it as {"bold": {"task": "rest"}}.',
            path,
        )
    rules = {
        suffix: _rules(shared | (content[suffix] if suffix in sections else {}), known, path)
        for suffix in ("bold", "pet")
    }
    kept = [image for image in images if _passes(image, rules[image.modality])]
    if not kept:
        raise NotFoundError(
            f"None of the {len(images)} images passes the filter.",
            f"Compare it with their names, such as {images[0].path.name}.",
            path,
        )
    for suffix in sorted({image.modality for image in images}):
        for key, allowed in rules[suffix].items():
            met = {one for one in allowed if any(_passes(image, {key: {one}}) for image in images)}
            if idle := [value for value in allowed - met if value]:
                notes.append(f"No image has the filter's {key} {listing(sorted(idle))}.")
    return kept


def _rules(section: dict[str, Any], known: set[str], path: Path) -> dict[str, set[str | None]]:
    """Turn a filter's section into each entity's allowed values: None for absent, * for any."""
    rules: dict[str, set[str | None]] = {}
    for name, given in section.items():
        key = _SHORT_NAMES.get(name.lower(), name.lower())
        if key not in known:
            raise DataError(
                f"The filter names {name!r}, which is not an entity.",
                f"Use one of {listing(sorted(known), limit=40)}.",
                path,
            )
        values = given if isinstance(given, list) else [given]
        if any(isinstance(value, bool | list | dict) for value in values):
            raise DataError(
                f"The filter for {name!r} is {given!r}.",
                'Give a label, a list of labels, null for absent or "*" for any.',
                path,
            )
        rules[key] = {None if value is None else _label(key, value) for value in values}
    return rules


def _label(key: str, value: str | float) -> str:
    """Normalise a filter's value, so that 1, 1.0, "01" and "run-01" all match run-1."""
    text = str(value).strip().removeprefix(f"{key}-").lstrip(".")
    return comparable(key, text.removesuffix(".0") if isinstance(value, float) else text)


def _passes(image: File, rules: dict[str, set[str | None]]) -> bool:
    """Tell whether an image meets every rule of a filter."""
    facts = {"datatype": image.folder[-1], "suffix": image.suffix, "extension": image.extension[1:]}
    facts |= image.tags
    return all(
        facts.get(key) in allowed
        or image.entities.get(key, "*") in allowed - {"*"}
        or (key in facts and "*" in allowed)
        for key, allowed in rules.items()
    )


def space_name(image: File) -> str:
    """Spell the image's space as --space does, such as `MNI152NLin6Asym:res-2`."""
    tags = image.tags
    modifiers = (f":{key}-{tags[key]}" for key in ("cohort", "res", "den") if key in tags)
    return tags.get("space", "native") + "".join(modifiers)


def _in_space(images: list[File], space: str, root: Path) -> list[File]:
    """Keep the images in the space that --space names, with its modifiers."""
    name, *modifiers = space.removeprefix("space-").replace("+", ":cohort-").split(":")
    wanted = {}
    for modifier in modifiers:
        if not re.fullmatch(r"(res|den|cohort)-\w+", modifier):
            raise UsageError(
                f"The space {space!r} has the modifier {modifier!r}.",
                "Use res, den or cohort, as in MNI152NLin2009cAsym:res-2.",
            )
        key, value = modifier.split("-")
        wanted[key] = comparable(key, value)
    kept = [
        image
        for image in images
        if image.tags.get("space", "native").lower() == name.lower()
        and wanted.items() <= image.tags.items()
    ]
    if not kept:
        raise NotFoundError(
            f"No image is in the space {space}.",
            f"The spaces are {listing(sorted(set(map(space_name, images))))}.",
            root,
        )
    return kept
