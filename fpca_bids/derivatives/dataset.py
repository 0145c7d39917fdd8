"""The output folder as a BIDS derivative data set."""

import fcntl
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from fpca_bids import __version__
from fpca_bids.config.faults import UsageError
from fpca_bids.config.settings import FORMAT_VERSION
from fpca_bids.derivatives.files import json_text, write_atomically
from fpca_bids.derivatives.outputs import Output
from fpca_bids.formats.text import read_json

_NAME = "fpca-bids"
_VALID_SUFFIXES = ("mask", "dseg", "pet", "{suffix}")
# The BIDS schema knows neither surface files under func/ nor masks under pet/.
_IGNORED = ("*.html", "logs", "group", "*_hemi-*", "*_den-*", "*.nii", "**/pet/*_mask.*")


def check_output_folder(output_dir: Path, bids_dir: Path) -> None:
    """Refuse a folder that holds, or is part of, someone else's data."""
    remedy = "Choose a folder of its own, such as BIDS_DIR/derivatives/fpca-bids."
    inside = output_dir.relative_to(bids_dir).parts if output_dir.is_relative_to(bids_dir) else None
    if inside is not None and (not inside or inside[0].startswith("sub-")):
        raise UsageError("OUTPUT_DIR would write into the input.", remedy, output_dir)
    if output_dir.exists() and not output_dir.is_dir():
        raise UsageError("OUTPUT_DIR is a file.", remedy, output_dir)
    description = _description(output_dir)
    if description and "FormatVersion" not in description:
        raise UsageError("OUTPUT_DIR holds a data set from another program.", remedy, output_dir)


def describe_dataset(
    output_dir: Path, roots: Mapping[str, Path], outputs: Iterable[Output]
) -> dict[str, Path]:
    """Write the description, .bidsignore and README. Returns each linked data set by name."""
    with exclusive(output_dir, "dataset"):
        links = dict(_description(output_dir).get("DatasetLinks", {}))
        for name, root in roots.items():
            if root.as_uri() not in links.values():
                # Earlier results may point into another data set under the plain name.
                links[name if name not in links else f"{name}{len(links)}"] = root.as_uri()
        description = {
            "Name": "fpca-bids results",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            **_description(output_dir),
            "GeneratedBy": [{"Name": _NAME, "Version": __version__}],
            "SourceDatasets": [{"URL": uri} for uri in links.values()],
            "DatasetLinks": links,
            "FormatVersion": FORMAT_VERSION,
        }
        write_atomically(output_dir / "dataset_description.json", json_text(description))
        write_atomically(output_dir / ".bidsignore", "\n".join(_ignored(outputs)) + "\n")
        if not any(output_dir.glob("README*")):
            guide = files(__package__).joinpath("output_readme.md").read_text(encoding="utf-8")
            write_atomically(output_dir / "README.md", guide)
    uris = {root.as_uri(): root for root in roots.values()}
    return {"": output_dir} | {name: uris[uri] for name, uri in links.items() if uri in uris}


def source_uris(paths: Iterable[Path], links: Mapping[str, Path]) -> list[str]:
    """Turn paths into BIDS URIs, each into the innermost linked data set that holds the file."""
    innermost = sorted(links.items(), key=lambda link: -len(link[1].parts))

    def uri(path: Path) -> str:
        for name, root in innermost:
            if path.is_relative_to(root):
                return f"bids:{name}:{path.relative_to(root).as_posix()}"
        return path.as_uri()

    return list(dict.fromkeys(map(uri, paths)))


@contextmanager
def exclusive(folder: Path, name: str) -> Iterator[None]:
    """Wait until no other job works on `name`. The lock ends with the process that holds it."""
    path = folder / ".locks" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        # Some cluster file systems have no locks. Atomic writes still protect each file there.
        with suppress(OSError):
            fcntl.lockf(file, fcntl.LOCK_EX)
        yield


def _description(output_dir: Path) -> dict[str, Any]:
    """The folder's dataset_description.json, or nothing if it has none yet."""
    path = output_dir / "dataset_description.json"
    return read_json(path) if path.is_file() else {}


def _ignored(outputs: Iterable[Output]) -> list[str]:
    """The lines of .bidsignore: our files that the BIDS schema does not know."""
    suffixes = {output.suffix for output in outputs}
    return [*_IGNORED, *(f"*_{suffix}.*" for suffix in sorted(suffixes - {*_VALID_SUFFIXES}))]
