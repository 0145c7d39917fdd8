"""Standard-space files, from the TemplateFlow cache or from what nilearn bundles.

Both are found by path, and tests hold the paths to the libraries' public names. Importing
templateflow writes thousands of files, and its queries index the whole cache and download what is
missing. Importing `nilearn.datasets` would add over a second to every run.
"""

import os
import zipfile
from importlib.util import find_spec
from pathlib import Path

from platformdirs import user_cache_dir

from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import Geometry, SurfacePart

ATLAS_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
"""The volume templates that have most atlases."""
DENSITIES = {
    "fsaverage": {2562: "3k", 10242: "10k", 40962: "41k", 163842: "164k"},
    "fsLR": {32492: "32k", 59292: "59k", 163842: "164k"},
}
"""TemplateFlow's `den` labels, by the vertices of a hemisphere."""

_ADULT_MNI = ("MNI152", "MNI305", "MNIColin27", "IXI549Space", "ICBM452")
_BUNDLED_GREY_MATTER = "mni_icbm152_gm_tal_nlin_sym_09a_converted.nii.gz"
_BUNDLED_ANATOMY = "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"


def cache_folder() -> Path:
    """Return the TemplateFlow cache, where its own client would look."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def name_parts(path: Path) -> set[str]:
    """Split a file name into its entities and suffix, such as `res-02` and `dseg`."""
    return set(path.name.partition(".")[0].split("_"))


def find_cached(template: str, ending: str, *parts: str) -> list[Path]:
    """List a template's files whose names have this ending and all these `key-value` parts.

    `template` may name a cohort, as in `MNIInfant+2`. Empty placeholders are left out.
    """
    name, _, cohort = template.partition("+")
    folder = cache_folder() / f"tpl-{name}" / (f"cohort-{cohort}" if cohort else "")
    try:
        return sorted(
            path
            for path in folder.iterdir()
            if path.name.endswith(ending)
            and name_parts(path).issuperset(parts)
            and path.is_file()
            and path.stat().st_size
        )
    except OSError:
        return []


def find_published(template: str, ending: str, *parts: str) -> list[Path]:
    """Like `find_cached`, among all files that can be downloaded. "" is any template."""
    name, _, cohort = template.partition("+")
    wanted = {
        *parts,
        *(f"{key}-{label}" for key, label in (("tpl", name), ("cohort", cohort)) if label),
    }
    with skeleton() as archive:
        paths = [Path(member) for member in archive.namelist() if member.endswith(ending)]
    return [path for path in paths if name_parts(path) >= wanted]


def skeleton() -> zipfile.ZipFile:
    """Open the list of the archive's files, which the templateflow package carries."""
    return zipfile.ZipFile(package_folder("templateflow") / "conf" / "templateflow-skel.zip")


def package_folder(name: str) -> Path:
    """Find where a package is installed, without importing it."""
    package = find_spec(name)
    if package is None or package.origin is None:
        raise NotFoundError(f"{name} is not installed.", "Install fpca-bids again with pip.")
    return Path(package.origin).parent


def bundled(name: str) -> Path:
    """Return the path of a file in nilearn's data folder."""
    return package_folder("nilearn") / "datasets" / "data" / name


def is_adult_mni(space: str | None) -> bool:
    """Whether the space is within a few mm of every other adult MNI template."""
    return space is not None and space.startswith(_ADULT_MNI)


def is_atlas(path: Path, spec: str) -> bool:
    """Whether a file's name fits `ATLAS[:VARIANT...]`, in any case."""
    atlas, *variants = spec.casefold().split(":")
    parts = {part.casefold() for part in name_parts(path)}
    values = {part.partition("-")[2] for part in parts}
    return f"atlas-{atlas}" in parts and values.issuperset(variants)


def surface_template(geometry: Geometry, part: SurfacePart) -> tuple[str, str] | None:
    """Name a hemisphere's TemplateFlow template and density, if they are beyond doubt."""
    space = geometry.space or ("fsLR" if geometry.form == "cifti" else None)
    fitting = [
        (template, densities[part.n_vertices])
        for template, densities in DENSITIES.items()
        if part.n_vertices in densities and (space or template).startswith(template)
    ]
    return fitting[0] if len(fitting) == 1 and space != "fsaverageSym" else None


def find_anatomy(space: str | None) -> Path | None:
    """Find a T1-weighted brain to draw maps on. The voxels of fsLR CIFTI are in MNI space."""
    return bundled(_BUNDLED_ANATOMY) if is_adult_mni(space) or space == "fsLR" else None


def find_grey_matter(space: str | None) -> tuple[Path, str] | None:
    """Find a grey-matter probability map for the space, and a phrase for its source."""
    if space is None:
        return None
    cached = find_cached(space, "_probseg.nii.gz", "label-GM")
    if cached:
        # 2 mm is as fine as functional grids are, and an eighth of the reading.
        best = min(cached, key=lambda path: not name_parts(path) & {"res-02", "res-2"})
        return best, f"TemplateFlow's {space} map"
    if is_adult_mni(space):
        return bundled(_BUNDLED_GREY_MATTER), "the ICBM 2009a map bundled with nilearn"
    return None


def missing_template(what: str, otherwise: str, options: str = "") -> NotFoundError:
    """Make the error for a file that the cache lacks. `otherwise` is the way round it."""
    command = f"fpca-bids-templates {options}".strip()
    return NotFoundError(
        f"The TemplateFlow cache in {cache_folder()} has no {what}.",
        f"Run `{command}` on a machine with network access, and if it fills another folder, copy "
        f"that here and set TEMPLATEFLOW_HOME to it. Or {otherwise}.",
    )
