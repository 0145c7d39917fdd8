"""Which files `--mask` means for a run, from names alone."""

from dataclasses import dataclass
from pathlib import Path

from fpca_bids.anatomy.templates import find_grey_matter, find_published, missing_template
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import POINT_NOUNS
from fpca_bids.formats.gifti import with_other_hemisphere
from fpca_bids.inputs.run import Run


@dataclass(frozen=True)
class Recipe:
    """The files that make a mask. Without any, the data decide."""

    inside: tuple[Path, ...] = ()
    grey_matter: Path | None = None
    phrase: str = ""

    @property
    def files(self) -> tuple[Path, ...]:
        """The mask files and the grey-matter map."""
        return (*self.inside, *([self.grey_matter] if self.grey_matter else []))


def describe_mask(run: Run, mask: str | Path) -> str:
    """Name the mask that `load_series` would use, as a noun phrase."""
    return find_recipe(run, mask).phrase


def mask_sources(run: Run, mask: str | Path) -> tuple[Path, ...]:
    """List the files that the mask is made from."""
    return find_recipe(run, mask).files


def find_recipe(run: Run, mask: str | Path) -> Recipe:
    """Work out which files `--mask` means for this run."""
    if mask not in ("auto", "gm", "brain", "intensity"):
        path = Path(mask)
        if not (path.exists() or path.is_symlink()):
            remedy = "Give --mask a file, or one of auto, gm, brain and intensity."
            raise NotFoundError("The mask file does not exist.", remedy, path)
        return Recipe(with_other_hemisphere(path), phrase=f"the mask {path.name}")
    if run.form != "volume":
        return Recipe(phrase=f"all {POINT_NOUNS[run.form]}")
    inside = (run.brain_mask,) if run.brain_mask else ()
    if mask in ("auto", "gm") and (grey := _grey_matter(run)):
        within = ", inside the brain mask" if inside else ""
        return Recipe(inside, grey[0], f"grey matter by {grey[1]}{within}")
    if mask == "gm":
        raise _no_grey_matter(run)
    if mask in ("auto", "brain") and inside:
        return Recipe(inside, phrase="the run's brain mask")
    if mask == "brain":
        raise NotFoundError(
            "The run has no brain mask (desc-brain_mask) beside it.",
            "Use --mask intensity, or give --mask a file.",
            run.images[0],
        )
    return Recipe(phrase="an intensity mask")


def _grey_matter(run: Run) -> tuple[Path, str] | None:
    """Find the subject's grey-matter map, else the template's, and a phrase for it."""
    if run.grey_matter:
        return run.grey_matter, "the subject's own map"
    return find_grey_matter(_template(run))


def _template(run: Run) -> str | None:
    """Name the run's space as TemplateFlow does, with its cohort."""
    space, cohort = run.entities.get("space"), run.entities.get("cohort")
    return f"{space}+{cohort}" if space and cohort else space


def _no_grey_matter(run: Run) -> NotFoundError:
    """Make the error for `--mask gm` without a map."""
    space = _template(run)
    if space in (None, "T1w", "T2w", "anat", "func", "boldref", "scanner", "individual"):
        return NotFoundError(
            "The run is not in a standard space, and the subject has no grey-matter map "
            "(label-GM_probseg) in the run's space.",
            "Use --mask brain or --mask intensity, or give --mask a file.",
            run.images[0],
        )
    if not find_published(space or "", "_probseg.nii.gz", "label-GM"):
        return NotFoundError(
            f"TemplateFlow has no grey-matter map for the space {space}, and the subject has none "
            "(label-GM_probseg) in it.",
            "Use --mask brain or --mask intensity, or give --mask a file.",
            run.images[0],
        )
    return missing_template(
        f"grey-matter map for the space {space}", "choose another --mask", f"--space {space}"
    )
