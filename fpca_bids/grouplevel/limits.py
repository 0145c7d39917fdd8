"""Participant results that leave the group level of an analysis with nothing to show."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

from fpca_bids.anatomy.resampling import same_points
from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.images import read_header

# fmt: off
_OWN_SPACES = ("acpc", "anat", "boldref", "fsnative", "func", "individual", "native", "orig", "pet",
               "petref", "run", "sbref", "scanner", "session", "t1w", "t2w")
# fmt: on
_FEWEST_SUBJECTS = {"regional": 2, "manifold": 5, "contrast": 3}


def is_own_space(space: str) -> bool:
    """Whether a `space` entity names each subject's own, rather than a template."""
    return space.casefold() in _OWN_SPACES


def idle_analyses(records: Sequence[Record]) -> dict[str, str]:
    """The analyses that default settings cannot take further, each with what it would need.

    Functional PCA and the GLM are not among them: their own sections say what is missing.
    """
    messages = {}
    for analysis, fewest in _FEWEST_SUBJECTS.items():
        people = by_person(r for r in records if r.analysis == analysis and r.complete)
        lead = f"The group level of {analysis} PCA needs"
        if 0 < len(people) < fewest:
            fewer = ", or pass --manifold-lambda gcv" * (analysis == "manifold" and len(people) > 1)
            messages[analysis] = (
                f"{lead} at least {fewest} subjects, and has only "
                f"{', '.join(f'sub-{label}' for label in people)}. Run the participant level for "
                f"more subjects into this folder{fewer}."
            )
        elif people and analysis != "regional" and _are_apart(list(people.values())):
            messages[analysis] = (
                f"{lead} a common space, and each subject's maps lie in their own. Run the "
                "participant level on normalised images, with --space and a template's name."
            )
    return messages


def _are_apart(people: Sequence[Sequence[Record]]) -> bool:
    spaces = {record.entities.get("space") for runs in people for record in runs}
    if spaces != {None}:
        return all(is_own_space(space or "native") for space in spaces)
    # Images that name no space may have been aligned. They were not if no two grids agree.
    with suppress(Fault):
        masks = (runs[0].paths(MASK, desc=runs[0].analysis) for runs in people[:3])
        grids = [read_header(paths).geometry for paths in masks]
        return not any(same_points(*pair) for pair in combinations(grids, 2))
    return False
