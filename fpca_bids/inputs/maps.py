"""Finding ready-made maps, one for each subject."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from fpca_bids.config.faults import DataError, NotFoundError, UsageError
from fpca_bids.formats.names import natural_order, parse_name
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.roots import existing_folder, is_own_output
from fpca_bids.inputs.selection import choose_subjects

_EXAMPLE = "'sub-*/func/*_stat-effect_statmap.nii.gz'"


def match_maps(
    bids_dir: Path, glob: str, participants: Sequence[str] = ()
) -> dict[str, list[Path]]:
    """All the images that match `glob` for each subject, by label without `sub-`.

    `glob` is relative to `bids_dir`. One without a folder is also tried in the sub-* folders.
    """
    root = existing_folder(Path(bids_dir))
    found = defaultdict(list)
    for path in _matches(root, glob):
        found[_subject(path, root)].append(path)
    if not found:
        raise NotFoundError(
            f"No NIfTI, GIFTI or CIFTI file matches {glob!r}.",
            f"Give a quoted pattern below this folder, such as {_EXAMPLE}.",
            root,
        )
    try:
        subjects = choose_subjects(sorted(found, key=natural_order), participants, root)
    except NotFoundError as fault:
        raise NotFoundError(
            f"{fault.cause.removesuffix('.')} among the matches of {glob!r}.", fault.remedy, root
        ) from None
    return {subject: found[subject] for subject in subjects}


def _matches(root: Path, glob: str) -> list[Path]:
    """The images that match a glob, without hidden files and our own outputs."""
    try:
        pattern = str(Path(glob).relative_to(root)) if Path(glob).is_absolute() else glob
        # Path.glob passes over a dangling link that the pattern spells out, so match names here.
        folders, name = Path(pattern).parent, Path(pattern).name
        places = [root, *root.glob("sub-*/"), *root.glob("sub-*/*/"), *root.glob("sub-*/*/*/")]
        places = list(root.glob(f"{folders}/")) if folders.parts else places
        paths = {path for place in places for path in place.glob("*") if path.match(name)}
    except (ValueError, NotImplementedError):
        raise UsageError(
            f"{glob!r} is not a pattern below {root}.", f"Write one such as {_EXAMPLE}."
        ) from None
    ours = cache(is_own_output)
    return sorted(
        path
        for path in paths
        if path.name.endswith((".nii", ".nii.gz", ".gii"))
        and not any(part.startswith(".") and part != ".." for part in path.relative_to(root).parts)
        and not any(ours(folder) for folder in path.parents if root in folder.parents)
    )


def _subject(path: Path, root: Path) -> str:
    """The label of the subject whose map this is, from its folder or else its name."""
    folders = [part[4:] for part in path.relative_to(root).parts[:-1] if part.startswith("sub-")]
    label = folders[-1] if folders else parse_name(path)[0].get("sub")
    if not label:
        raise DataError(
            "Neither the map's name nor its folder says whose it is.",
            "Start its name with sub-<label>_, or narrow --input-maps.",
            path,
        )
    return label if folders else label.split("_")[0]


def map_entities(path: Path) -> dict[str, str]:
    """The entities in a map's name, and the session of its folder if the name has none."""
    sessions = [part[4:] for part in path.parts[-4:-1] if part.startswith("ses-")]
    return ({"ses": sessions[-1]} if sessions else {}) | parse_name(path)[0]


def one_map(subject: str, paths: Sequence[Path], root: Path) -> tuple[Path, ...]:
    """Check that a subject's matches are one map, and put a left hemisphere first."""
    if len(paths) == 1:
        return (paths[0],)
    left = [path for path in paths if "hemi-L" in path.name and path.suffix == ".gii"]
    if len(paths) == 2 and left:
        right = left[0].with_name(left[0].name.replace("hemi-L", "hemi-R"))
        if right in paths:
            return left[0], right
    raise DataError(
        f"{len(paths)} maps match for the subject {subject}: "
        f"{listing((path.relative_to(root) for path in paths), limit=4)}.",
        "Narrow --input-maps to one map, or one hemi-L and hemi-R pair, for each subject. To "
        "compare two sessions or tasks, add --paired A B.",
        root,
    )
