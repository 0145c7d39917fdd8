"""A cohort: the participant results that one set of group results is made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import by_person, cohorts, group_entities
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.design import participants_file
from fpca_bids.grouplevel.limits import is_own_space


@dataclass(frozen=True)
class Cohort:
    """Results of one analysis that differ only in subject, session and repeat."""

    records: Sequence[Record]
    absent: Sequence[str]
    """Subjects with results of this analysis, but none of this kind."""

    @property
    def people(self) -> dict[str, list[Record]]:
        """Each subject's results, by label."""
        return by_person(self.records)

    @property
    def entities(self) -> dict[str, str]:
        """The entities that name the group's files."""
        return group_entities(self.records)

    def sources(self, settings: Settings) -> tuple[Path, ...]:
        """The group's input files: the records, which list their own, and participants.tsv."""
        return (*(record.path for record in self.records), *participants_file(settings))

    def notes(self) -> Iterator[str]:
        """Warnings about subjects who are absent, or too few."""
        analysis = self.records[0].analysis
        if self.absent:
            kind = " ".join(f"{key}-{value}" for key, value in self.entities.items())
            absent = ", ".join(f"sub-{label}" for label in self.absent)
            yield f"These subjects have no {analysis} results for {kind}: {absent}."
        if len(self.people) == 1:
            yield (
                f"Only sub-{self.records[0].subject} has these {analysis} results, and tests need "
                "several people. Run the participant level for more subjects into this folder."
            )

    def space_obstacle(self, desc: str) -> DataError | None:
        """Why the subjects' maps cannot be compared point by point, if they cannot."""
        first = self.records[0]
        space = first.entities.get("space", "native")
        is_cifti = first.paths(MASK, desc=desc)[0].name.endswith(".dscalar.nii")
        if not is_own_space(space) or (is_cifti and "space" not in first.entities):
            return None
        return DataError(
            f"Maps cannot be compared between subjects, because each lies in its own space "
            f"({space}).",
            "Run the participant level on normalised images, such as fMRIPrep's, with "
            "--space MNI152NLin2009cAsym or another template. Images that are normalised already "
            "need space-<template> in their names.",
        )


def find_cohorts(records: Sequence[Record], analysis: str, settings: Settings) -> list[Cohort]:
    """Split the results of one analysis into cohorts, such as one per task and space."""
    own = [record for record in records if record.analysis == analysis]
    if not own:
        raise NotFoundError(
            f"There are no {analysis} results for this selection, only "
            f"{listing(dict.fromkeys(record.analysis for record in records))} results.",
            f"Run the participant level with --analysis {analysis} first.",
            settings.output_dir,
        )
    everyone = list(by_person(own))
    found = []
    for members in cohorts(own):
        present = by_person(members)
        found.append(Cohort(members, [label for label in everyone if label not in present]))
    return found
