"""Participant results that leave the group level of an analysis with nothing to show."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

from fpca_bids.anatomy.resampling import same_points
from fpca_bids.config.faults import DataError, Fault
from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.images import read_header

# fmt: off
_OWN_SPACES = ("acpc", "anat", "boldref", "fsnative", "func", "individual", "native", "orig", "pet",
               "petref", "run", "sbref", "scanner", "session", "t1w", "t2w")
# fmt: on


def is_own_space(space: str) -> bool:
    """Whether a `space` entity names each subject's own, rather than a template."""
    return space.casefold() in _OWN_SPACES


def own_space_fault(space: str) -> DataError:
    """The fault of maps that lie in each subject's own `space`."""
    return DataError(
        f"Maps cannot be compared between subjects, because each lies in its own space ({space}).",
        "Run the participant level on normalised images, such as fMRIPrep's, with "
        "--space MNI152NLin2009cAsym or another template. Images that are normalised already "
        "need space-<template> in their names.",
    )


def shortfall(
    records: Sequence[Record],
    title: str,
    fewest: int,
    common_space: bool = True,
    otherwise: str = "",
) -> str | None:
    """Say what an analysis's participant results lack for its group level, if anything.

    It needs the `fewest` subjects and, with `common_space`, maps that are aligned. `otherwise`
    names a way to manage with fewer, which is offered from two subjects on.
    """
    people, lead = by_person(records), f"The group level of {title} needs"
    if len(people) < fewest:
        alternative = f", or {otherwise}" if otherwise and len(people) > 1 else ""
        return (
            f"{lead} at least {fewest} subjects, and has only "
            f"{', '.join(f'sub-{label}' for label in people)}. Run the participant level for "
            f"more subjects into this folder{alternative}."
        )
    if common_space and _are_apart(list(people.values())):
        return (
            f"{lead} a common space, and each subject's maps lie in their own. Run the "
            "participant level on normalised images, with --space and a template's name."
        )
    return None


def _are_apart(people: Sequence[Sequence[Record]]) -> bool:
    """Whether each person's maps lie in a space of their own."""
    spaces = {record.entities.get("space") for runs in people for record in runs}
    if spaces != {None}:
        return all(is_own_space(space or "native") for space in spaces)
    # Images that name no space may have been aligned. They were not if no two grids agree.
    with suppress(Fault):
        masks = (runs[0].paths(MASK, desc=runs[0].analysis) for runs in people[:3])
        grids = [read_header(paths).geometry for paths in masks]
        return not any(same_points(*pair) for pair in combinations(grids, 2))
    return False
