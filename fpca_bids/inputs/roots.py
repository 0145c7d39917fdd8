"""What kind of data set a folder is, and where its relatives lie."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from fpca_bids.config.faults import DataError, Fault, NotFoundError
from fpca_bids.formats.names import natural_order
from fpca_bids.formats.text import read_json

_MAX_LINKS = 3  # XCP-D links to fMRIPrep, which links to the raw set.


def read_description(root: Path) -> dict[str, Any]:
    """Read dataset_description.json, or give an empty dict where there is none."""
    path = root / "dataset_description.json"
    return read_json(path) if os.path.exists(path) else {}  # noqa: PTH110 (never raises)


def is_derivative(root: Path) -> bool:
    """Tell whether a data set holds derivatives, by its description or else by its place."""
    description = read_description(root)
    if "DatasetType" in description:
        return str(description["DatasetType"]).strip().lower().startswith("derivative")
    return "PipelineDescription" in description or root.parent.name == "derivatives"


def maker(root: Path) -> str:
    """Name the program that wrote a data set, or give "" if its description does not say."""
    try:
        makers = read_description(root).get("GeneratedBy")
    except Fault:
        return ""
    first = makers[0] if isinstance(makers, list) and makers else None
    return str(first.get("Name", "")) if isinstance(first, dict) else ""


def is_own_output(root: Path) -> bool:
    """Tell whether fpca-bids wrote this data set."""
    return maker(root) == "fpca-bids"


def existing_folder(path: Path) -> Path:
    """Make `path` absolute, after checking that it is a folder that can be listed."""
    if not os.path.isdir(path):  # noqa: PTH112 (never raises)
        raise NotFoundError(
            "There is no such folder.", "Give the folder that holds the sub-* folders.", path
        )
    if not os.access(path, os.R_OK | os.X_OK):
        raise DataError("The folder cannot be read.", "Check its permissions.", path)
    return path.resolve()


def list_subjects(root: Path) -> list[str]:
    """List the labels of the sub-* folders, without looking inside them."""
    try:
        with os.scandir(root) as entries:
            names = [one.name for one in entries if one.name.startswith("sub-") and one.is_dir()]
    except OSError:
        return []
    return sorted((name.removeprefix("sub-") for name in names), key=natural_order)


def find_raw_root(bids_dir: Path) -> Path | None:
    """Find the raw data set that `bids_dir` is, links to, holds in sourcedata or sits in."""
    return _follow(Path(bids_dir).absolute(), _MAX_LINKS)


def _follow(root: Path, links_left: int) -> Path | None:
    """Follow at most `links_left` links from a derivative to a raw data set that holds data."""
    derivative = is_derivative(root.resolve())
    if not derivative and _has_data(root):
        return root.resolve()
    # A study's own folder is no derivative either, but only holds the raw set.
    for source in (_sources(root) if derivative else _held(root)) if links_left else ():
        if _has_data(source) and (raw := _follow(source, links_left - 1)):
            return raw
    return None


def _has_data(root: Path) -> bool:
    """Tell whether a folder has subjects, or at least events for all."""
    return bool(list_subjects(root) or glob.glob("*_events.tsv", root_dir=root))  # noqa: PTH207


def _sources(root: Path) -> Iterator[Path]:
    """Yield the folders that may hold a derivative's source, the most explicit first."""
    description = read_description(root)
    links, sources = description.get("DatasetLinks"), description.get("SourceDatasets")
    links = links if isinstance(links, dict) else {}
    places = [links[name] for name in sorted(links, key=lambda name: name != "raw")]
    if isinstance(sources, list):
        places += [source.get("URL") for source in sources if isinstance(source, dict)]
    for place in places:
        if isinstance(place, str) and place.startswith("file:"):
            yield root / unquote(place.removeprefix("file:").removeprefix("//"))
        elif isinstance(place, str) and place and ":" not in place:
            yield root / place
    # A derivative may be a link from derivatives/ to another disk, so try both spellings.
    folders = [up for spelling in (root.resolve(), root) for up in (spelling, *spelling.parents)]
    studies = [folder.parent for folder in folders if folder.name == "derivatives"]
    yield from studies
    for folder in (root, *studies):
        yield from _held(folder)


def _held(root: Path) -> Iterator[Path]:
    """Yield the places where a study or a derivative may keep its raw data set."""
    yield from (root / name for name in ("rawbids", "sourcedata/raw", "rawdata", "sourcedata"))
    # XCP-D keeps its atlases there as a data set too, which has no subjects.
    held = [path.parent for path in root.glob("sourcedata/*/dataset_description.json")]
    if len(held := list(filter(_has_data, held))) == 1:
        yield held[0]
    for folder in (root / name for name in ("bids", "BIDS", "raw")):
        if os.path.exists(folder / "dataset_description.json"):  # noqa: PTH110 (never raises)
            yield folder


def nested_data_sets(root: Path) -> list[Path]:
    """List the data sets by other programs that lie one or two levels below `root`."""
    found = []
    for folder in sorted(root.glob("[!.]*/")):
        inner = [folder] if list_subjects(folder) else sorted(folder.glob("[!.]*/"))
        found += [path for path in inner if list_subjects(path) and not is_own_output(path)]
    return found


def has_preprocessed(root: Path, folder: Path, suffix: str) -> bool:
    """Tell whether `root` has preprocessed images in `folder`, such as sub-01/func."""
    return any((root / folder).glob(f"sub-*_desc-preproc_{suffix}.nii*"))
