"""Matching an image with its sidecars, events, confounds and masks, by entities.

BIDS inheritance is resolved here and not by pybids, which ignores entities that it does not know,
tells run-01 from run-1, and cannot pair a derivative with its raw set's events.
"""

from collections.abc import Collection
from itertools import combinations
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import DataError
from fpca_bids.formats.text import read_json
from fpca_bids.inputs.index import File, Index
from fpca_bids.inputs.timing_keys import TIMING_KEYS

Acquisition = frozenset[tuple[str, str]]

# Entities that tell apart the versions of one acquisition.
_VERSION = frozenset({"echo", "part", "hemi", "space", "cohort", "res", "den", "pvc", "desc"})
_VERSION |= {"seg", "atlas", "stat", "label", "ref", "hash"}
_SPELLINGS = {key.lower(): key for key in TIMING_KEYS}


def acquisition(file: File) -> Acquisition:
    """Give the entities that every file made from one scan has in common."""
    return frozenset(tag for tag in file.tags.items() if tag[0] not in _VERSION)


def _inherited(image: File, files: list[File], optional: Collection[str] = ()) -> list[File]:
    """Keep the files that apply to the image by BIDS inheritance, the least specific first.

    A file may have the `optional` entities although the image lacks them.
    """
    tags = image.tags
    found = [
        file
        for file in files
        if image.folder[: len(file.folder)] == file.folder
        and (file.entities or file.path.name == file.suffix + file.extension)
        and all(
            tags[key] == value if key in tags else key in optional
            for key, value in file.tags.items()
        )
    ]
    return sorted(found, key=lambda file: (len(file.folder), len(file.tags)))


def _rivals(first: File, second: File) -> bool:
    """Tell whether two files lie at one level and neither overrides the other by inheritance."""
    return first.folder == second.folder and not first.tags.items() < second.tags.items()


def read_metadata(image: File, index: Index) -> dict[str, Any]:
    """Merge the image's JSON sidecars from the top down; refuse rivals that differ in timing."""
    extensions = {".json", ".dtseries.json"} if image.form == "cifti" else {".json"}
    near = [file for file in index.near(image, [image.suffix]) if file.extension in extensions]
    sidecars = {file: _read_sidecar(file.path, index) for file in _inherited(image, near)}
    for (first, one), (second, other) in combinations(sidecars.items(), 2):
        for key in TIMING_KEYS:
            if key in one and key in other and one[key] != other[key] and _rivals(first, second):
                raise DataError(
                    f"{first.path.name} and {second.path.name} both apply and differ in {key}.",
                    "Keep the key in one of them.",
                    image.path,
                )
    return {key: value for content in sidecars.values() for key, value in content.items()}


def _read_sidecar(path: Path, index: Index) -> dict[str, Any]:
    """Read a sidecar once per data set, mending the letter case of its timing keys."""
    if path not in index.sidecars:
        content = read_json(path)
        respelled = {_SPELLINGS.get(key.lower(), key): value for key, value in content.items()}
        index.sidecars[path] = respelled | content
    return index.sidecars[path]


def find_events(image: File, index: Index) -> Path | None:
    """Find the most specific events file that applies. `index` may be another data set's."""
    tables = [file for file in index.near(image, ["events"]) if file.extension == ".tsv"]
    # Combined echoes have lost the entity that converters put on each echo's events.
    found = _inherited(image, tables) or _inherited(image, tables, optional=("echo", "part"))
    if not found:
        return None
    *others, best = found
    for other in others:
        if _rivals(other, best) and acquisition(other) != acquisition(best):
            raise DataError(
                f"{other.path.name} and {best.path.name} both apply.",
                "Remove one, or name it after the runs that it is for.",
                image.path,
            )
    twins = [file for file in found if file.folder == best.folder and file.tags == best.tags]
    return _only(twins or [best], image) if "echo" not in best.tags else best.path


def _only(files: list[File], image: File) -> Path | None:
    """Give the one file's path, or None; refuse two."""
    if len(files) > 1:
        cause = f"{files[0].path.name} and {files[1].path.name} both apply."
        raise DataError(cause, "Keep one.", image.path)
    return files[0].path if files else None


def same_scan(image: File, index: Index, suffixes: Collection[str]) -> list[File]:
    """List the files with one of `suffixes` that were made from the same scan as the image."""
    # A PET scan and a BOLD run of one task can have the very same entities.
    scan, other = acquisition(image), ("func",) if image.modality == "pet" else ("pet",)
    near = index.near(image, suffixes)
    return [file for file in near if acquisition(file) == scan and file.folder[-1:] != other]


def find_confounds(image: File, index: Index) -> Path | None:
    """Find fMRIPrep's confounds table, under its present or its earlier name."""
    tables = [
        file
        for file in same_scan(image, index, ["timeseries", "regressors"])
        if file.tags.get("desc") == "confounds" and file.extension == ".tsv"
    ]
    # An output folder that was reused after an upgrade holds both names.
    tables = [file for file in tables if file.suffix == "timeseries"] or tables
    return _closest(tables, image, ("echo", "part", "space"))


def find_outliers(image: File, index: Index) -> Path | None:
    """Find XCP-D's table of censored volumes."""
    tables = [file for file in same_scan(image, index, ["outliers"]) if "desc" not in file.tags]
    return _closest(tables, image, ("hash",))


def _closest(files: list[File], image: File, keys: tuple[str, ...]) -> Path | None:
    """Choose the file that agrees best with the image in `keys`, the first of which counts most."""

    def differences(file: File) -> list[bool]:
        """Tell for each key whether the file differs from the image."""
        return [file.tags.get(key) != image.tags.get(key) for key in keys]

    return min(files, key=differences).path if files else None


def _space(file: File) -> tuple[str | None, str | None]:
    """Give a file's space and cohort, which together name a template."""
    return file.tags.get("space"), file.tags.get("cohort")


def find_brain_mask(image: File, index: Index) -> Path | None:
    """Find a volume's own brain mask, in its space and preferably at its resolution."""
    if image.form != "volume":
        return None
    masks = [
        file
        for file in same_scan(image, index, ["mask"])
        if file.tags.get("desc") == "brain" and file.form and _space(file) == _space(image)
    ]
    # PETPrep's mask in anat/ can have the same name, but lies in another space unless it names one.
    beside = [file for file in masks if file.folder == image.folder]
    return _closest(
        beside or [m for m in masks if "space" in m.tags], image, ("res", "echo", "part")
    )


def find_grey_matter(image: File, index: Index) -> Path | None:
    """Find the subject's grey-matter probability map in a volume's space."""
    space = _space(image)
    if image.form != "volume" or space[0] is None:
        return None
    anatomical = space[0] in ("T1w", "anat")
    maps = [
        file
        for file in index.near(image, ["probseg"])
        if file.tags.get("label") == "GM"
        and file.form
        and (_space(file) == space or (anatomical and "space" not in file.tags))
    ]
    own = [file for file in maps if file.tags.get("ses") in (None, image.tags.get("ses"))]
    if not own and anatomical and len({file.tags["ses"] for file in maps}) > 1:
        return None  # Each session has its own anatomical space, and this one's is unknown.
    return _closest(own or maps, image, ("ses", "res"))
