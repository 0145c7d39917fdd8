"""Standard-space files, from the TemplateFlow cache or from what nilearn bundles.

Both are found by path. Importing templateflow writes thousands of files and its queries index
the whole cache; importing nilearn takes over a second.
"""

import os
from importlib.util import find_spec
from pathlib import Path

from platformdirs import user_cache_dir

from fpca_bids.errors import NotFoundError

# Adult spaces close enough to ICBM 2009a for its grey-matter map to serve as a generous mask.
_ADULT_MNI = ("MNI152", "MNI305", "MNIColin27", "IXI549Space", "ICBM452")
_BUNDLED_GREY_MATTER = "mni_icbm152_gm_tal_nlin_sym_09a_converted.nii.gz"


def cache_folder() -> Path:
    """Where TemplateFlow's own client would look."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def name_parts(path: Path) -> set[str]:
    """A template file's entities and suffix, such as `res-02` and `dseg`, in no order."""
    return set(path.name.partition(".")[0].split("_"))


def find_cached(template: str, ending: str, *parts: str) -> list[Path]:
    """The template's files whose names have this ending and all these `key-value` parts.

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


def bundled(name: str) -> Path:
    """A file in nilearn's data folder."""
    package = find_spec("nilearn")
    if package is None or package.origin is None:
        raise NotFoundError("nilearn is not installed.", "Install fpca-bids again with pip.")
    return Path(package.origin).parent / "datasets" / "data" / name


def find_grey_matter(space: str | None) -> tuple[Path, str] | None:
    """A grey-matter probability map for the space, and a phrase that says whose it is."""
    if space is None:
        return None
    cached = find_cached(space, "_probseg.nii.gz", "label-GM")
    if cached:
        # 2 mm is as fine as functional grids are, and an eighth of the reading.
        best = min(cached, key=lambda path: not name_parts(path) & {"res-02", "res-2"})
        return best, f"TemplateFlow's {space} map"
    if space.startswith(_ADULT_MNI):
        return bundled(_BUNDLED_GREY_MATTER), "the ICBM 2009a map bundled with nilearn"
    return None


def missing_template(what: str, otherwise: str, options: str = "") -> NotFoundError:
    """The error for a file that the cache lacks. `otherwise` is the way round it."""
    command = f"fpca-bids-templates {options}".strip()
    return NotFoundError(
        f"The TemplateFlow cache in {cache_folder()} has no {what}.",
        f"Run `{command}` on a machine with network access, or {otherwise}.",
    )
