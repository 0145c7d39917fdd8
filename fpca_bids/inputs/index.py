"""The files of the requested subjects.

The folders are walked here: pybids is far slower, and drops entities such as cohort and pvc.
"""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Form
from fpca_bids.formats.names import comparable, natural_order, parse_name

FORMS: dict[str, Form] = {
    ".nii": "volume",
    ".nii.gz": "volume",
    ".dtseries.nii": "cifti",
    ".func.gii": "gifti",
}
_SIGNALS = ("preproc", "denoised")
_WANTED = re.compile(
    r"(bold|pet)\.|events\.tsv|confounds(_regressors)?\.tsv|outliers\.tsv|(timeseries|tacs)\."
    r"|brain_mask\.nii|GM_(.*_)?probseg\.nii|preproc\.nii|desc-(hmc|coreg)_boldref\.nii"
    r"|hemi-[LR]\.func\.gii"
)
_OTHER_FOLDERS = frozenset({"figures", "log", "dwi", "fmap", "eeg", "meg"})
_DEEPEST = 2
"""Folders below a subject's, as in ses-1/func."""


@dataclass(frozen=True, eq=False)
class File:
    """A file's place and the parts of its name."""

    path: Path
    folder: tuple[str, ...]
    """Its folder below the data set's root, such as ("sub-01", "func")."""
    entities: dict[str, str]
    suffix: str
    extension: str

    @cached_property
    def tags(self) -> dict[str, str]:
        """The entities in the form in which to compare them."""
        tags = {key: comparable(key, value) for key, value in self.entities.items()}
        # Newer fMRIPrep writes space-MNIInfant+2 for space-MNIInfant_cohort-2.
        space, _, cohort = tags.get("space", "").partition("+")
        return tags | {"space": space, "cohort": comparable("cohort", cohort)} if cohort else tags

    @property
    def subject(self) -> str:
        """The label of the sub-* folder, or "" at the top level."""
        return self.folder[0].removeprefix("sub-") if self.folder else ""

    @property
    def form(self) -> Form | None:
        """The kind of image or region table that the name stands for, else None."""
        if self.extension != ".tsv" or self.suffix not in ("tacs", "timeseries"):
            return FORMS.get(self.extension)
        # Confounds and other programs' component courses are _timeseries.tsv too.
        desc = self.tags.get("desc", "preproc")
        of_regions = self.modality == "pet" or {"seg", "atlas"} & self.tags.keys()
        return "regions" if desc in _SIGNALS or (of_regions and desc != "confounds") else None

    @property
    def modality(self) -> Literal["bold", "pet"]:
        """What a series measures. Early PETPrep called its curves _timeseries.tsv."""
        in_pet = self.suffix == "timeseries" and self.folder[-1:] == ("pet",)
        return "pet" if in_pet or self.suffix in ("pet", "tacs") else "bold"


@dataclass(frozen=True)
class Index:
    """One data set's images and the files that may accompany them."""

    root: Path
    by_subject: dict[str, list[File]]
    """Top-level files are under ""."""
    sidecars: dict[Path, dict[str, Any]] = field(default_factory=dict)
    """Those read so far. A top-level one serves every run."""

    def files(self) -> list[File]:
        """List the files in the subjects' folders."""
        return [file for files in self.by_subject.values() for file in files if file.folder]

    def near(self, image: File, suffixes: Collection[str]) -> list[File]:
        """List the files with one of `suffixes` in the image's subject folder or at the top."""
        files = self.by_subject.get("", []) + self.by_subject.get(image.subject, [])
        return [file for file in files if file.suffix in suffixes]


def index_files(root: Path, subjects: Sequence[str], exclude: Path | None = None) -> Index:
    """Index the top level and the folders of `subjects`, leaving out what is in `exclude`."""
    folders = {f"sub-{label}" for label in subjects}
    skipped = str(exclude.resolve()) if exclude else None
    names: list[str] = []
    try:
        for entry in _entries(str(root)):
            if entry.name in folders and _is_folder(entry):
                names += _files_below(entry.path, _DEEPEST, skipped)
            elif entry.name.endswith((".json", ".tsv")) and _is_wanted(entry.name):
                names.append(entry.path)
    except OSError as error:
        raise DataError(
            f"Part of the data set cannot be read ({error.strerror}).",
            "Check its permissions.",
            error.filename or root,
        ) from None
    by_subject = defaultdict(list)
    for name in sorted(names, key=natural_order):
        path = Path(name)
        entities, suffix, extension = parse_name(path)
        if extension == ".func.gii" and not suffix:
            suffix = "bold"  # fMRIPrep before 20.2
        file = File(path, path.parts[len(root.parts) : -1], entities, suffix, extension)
        by_subject[file.subject].append(file)
    return Index(root, dict(by_subject))


def _files_below(folder: str, depth: int, skipped: str | None) -> Iterator[str]:
    """Yield the wanted files in `folder` and `depth` levels below it. Dangling links count."""
    if folder == skipped:
        return
    for entry in _entries(folder):
        if not _is_folder(entry):
            if _is_wanted(entry.name):
                yield entry.path
        elif depth and entry.name not in _OTHER_FOLDERS and not _leads_back(entry):
            yield from _files_below(entry.path, depth - 1, skipped)


def _entries(folder: str) -> list[os.DirEntry[str]]:
    """List a folder without its hidden files."""
    with os.scandir(folder) as entries:
        return [entry for entry in entries if not entry.name.startswith(".")]


def _is_folder(entry: os.DirEntry[str]) -> bool:
    """Tell whether an entry is a folder or a link to one. A link to itself is neither."""
    try:
        return entry.is_dir()
    except OSError:
        return False


def _is_wanted(name: str) -> bool:
    """Tell whether a file may be a series or its companion. `bold.json` has no entities."""
    return "_" not in name or _WANTED.search(name) is not None


def _leads_back(entry: os.DirEntry[str]) -> bool:
    """Tell whether an entry is a link to a folder that holds it, and so would list files twice."""
    if not entry.is_symlink():
        return False
    path = Path(entry.path)
    return any(map(path.samefile, path.parents))
