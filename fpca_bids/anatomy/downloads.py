"""Filling the TemplateFlow cache. The only module that uses the network, and no run imports it.

TemplateFlow's client is not used: it writes downloads in place, so that an interrupted one passes
as complete, and importing it fills the default cache whatever folder was asked for.
"""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

from fpca_bids.anatomy.meshes import read_mesh
from fpca_bids.anatomy.templates import ATLAS_SPACES, is_atlas, name_parts, skeleton
from fpca_bids.config.faults import DataError, Fault, NotFoundError
from fpca_bids.formats.images import stream_volumes
from fpca_bids.formats.tables import listing

_TIMEOUT = 30
_MESHES = {"tpl-fsLR": ("midthickness", "inflated"), "tpl-fsaverage": ("pial", "white")}


def choose_files(spaces: Sequence[str] = (), atlases: Sequence[str] = ()) -> list[Path]:
    """List, relative to the cache, the standard meshes and maps and what was asked for."""
    with skeleton() as archive:
        known = sorted(Path(name) for name in archive.namelist() if not name.endswith("/"))
    chosen = [
        path
        for path in known
        if any(path.name.endswith(f"_{kind}.surf.gii") for kind in _MESHES.get(path.parts[0], ()))
    ]
    for space in (ATLAS_SPACES[0], *spaces):
        maps = [path for path in _of_space(known, space) if "label-GM" in name_parts(path)]
        maps = _at_2_mm([path for path in maps if path.name.endswith("_probseg.nii.gz")])
        if not maps and not (atlases and _of_space(known, space)):
            raise NotFoundError(
                f"TemplateFlow has no grey-matter map for the space {space!r}.",
                "Check its spelling, or analyse those data with another --mask.",
            )
        chosen += maps
    labels = [
        path
        for space in (*ATLAS_SPACES, "fsaverage", *spaces)
        for path in _of_space(known, space)
        if path.name.endswith(("_dseg.nii.gz", "_dseg.label.gii"))
    ]
    for atlas in atlases:
        chosen += _atlas_files(labels, atlas)
    return list(dict.fromkeys(chosen))


def lay_out(cache: Path) -> None:
    """Add TemplateFlow's placeholders and label tables, without which its client finds nothing."""
    with skeleton() as archive:
        for member in archive.infolist():
            target = cache / member.filename
            if member.is_dir() or target.exists() or target.is_symlink():
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            if member.file_size:
                with _replacing(target) as partial:
                    partial.write_bytes(archive.read(member))
            else:
                target.touch()


def is_sound(path: Path) -> bool:
    """Whether the file is there and loads to its end."""
    try:
        _load(path)
    except Fault:
        return False
    return True


def download(source: str, name: Path, cache: Path) -> None:
    """Fetch one file, and put it in place only once it has loaded."""
    url = f"{source.rstrip('/')}/{quote(name.as_posix())}"
    with _replacing(cache / name) as partial:
        with partial.open("wb") as stream:
            try:
                with urlopen(url, timeout=_TIMEOUT) as response:
                    shutil.copyfileobj(response, stream)
            except HTTPError as error:
                cause = f"The server answered {error.code} ({error.reason}) for {url}."
                raise Fault(cause, "Try again later, or check --source.") from None
            except (OSError, HTTPException) as error:
                raise Fault(
                    f"{url} could not be fetched ({getattr(error, 'reason', error)}).",
                    "Check the network and the disk. For an offline machine, run this command "
                    "elsewhere, copy the cache over and set TEMPLATEFLOW_HOME to it.",
                ) from None
        try:
            _load(partial)
        except Fault as fault:
            cause = f"What came from {url} does not load. {fault.cause}"
            raise DataError(cause, "Run the command again.") from None


def _of_space(known: Sequence[Path], space: str) -> list[Path]:
    """Keep the files of one template, or of one cohort as in MNIInfant+2."""
    name, _, cohort = space.partition("+")
    return [
        path
        for path in known
        if path.parts[0] == f"tpl-{name}" and (not cohort or f"cohort-{cohort}" in path.parts)
    ]


def _at_2_mm(paths: list[Path]) -> list[Path]:
    """Keep the files at res-2, or all if there is none."""
    return [path for path in paths if name_parts(path) & {"res-02", "res-2"}] or paths


def _atlas_files(labels: Sequence[Path], atlas: str) -> list[Path]:
    """Pick a named atlas's files from all label images, or list the names there are."""
    found = [path for path in labels if is_atlas(path, atlas)]
    if not found:
        parts = {part for path in labels for part in name_parts(path)}
        names = sorted(part.removeprefix("atlas-") for part in parts if part.startswith("atlas-"))
        raise NotFoundError(
            f"TemplateFlow has no atlas {atlas!r}.",
            f"Its atlases are {listing(names, 30)}; --list with one of them shows its variants.",
        )
    return found


def _load(path: Path) -> None:
    """Read a mesh or an image to its end, raising what is wrong with it."""
    if path.name.endswith(".surf.gii"):
        read_mesh(path)
    else:
        for _ in stream_volumes([path]):
            pass


@contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    """Yield a hidden path of the same name, which becomes `target` if all goes well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
        partial = Path(folder) / target.name
        yield partial
        partial.replace(target)
