"""A cohort: the participant results that one set of group results is made from."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import (
    INCIDENTAL,
    REPEATS,
    averaged_sessions,
    by_person,
    cohorts,
    group_entities,
    identity,
    mixed_units,
)
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.design import participants_file
from fpca_bids.grouplevel.limits import is_own_space, own_space_fault
from fpca_bids.grouplevel.pairing import Pairing, find_pairing

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cohort:
    """Results of one analysis that differ only in subject, session and repeat, or paired task."""

    records: Sequence[Record]
    remarks: Sequence[str] = ()
    """Warnings on who is left out, and why."""
    pairing: Pairing | None = None

    @classmethod
    def of(cls, records: Sequence[Record], settings: Settings) -> Self:
        """A cohort of these records or, with --paired, of the people who have both of the two."""
        pairing = find_pairing(settings.paired, [record.entities for record in records])
        return cls(records, (), pairing).having(lambda _: True)

    def having(self, wanted: Callable[[Record], bool]) -> Self:
        """The cohort of the `wanted` records. Whoever loses half of a pair is left out, by name."""
        records = list(filter(wanted, self.records))
        if self.pairing is None:
            return replace(self, records=records)
        rows, notes = self.pairing.split(by_person(records), lambda record: record.entities)
        records = [record for own in rows.values() for record in own]
        return replace(self, records=records, remarks=(*self.remarks, *notes))

    @property
    def people(self) -> dict[str, list[Record]]:
        """The results behind each row of the tested data, by its label.

        A row is a subject, such as `01`. With --paired each has two, such as `01_ses-pre`.
        """
        people = by_person(self.records)
        return self.pairing.split(people, lambda r: r.entities)[0] if self.pairing else people

    @property
    def entities(self) -> dict[str, str]:
        """The entities that name the group's files."""
        return group_entities(self.records)

    def sources(self, settings: Settings) -> tuple[Path, ...]:
        """The group's input files: the records, which list their own, and participants.tsv."""
        return (*(record.path for record in self.records), *participants_file(settings))

    def notes(self) -> Iterator[str]:
        """Warnings about who is absent, what is pooled, and too few people."""
        yield from self.remarks
        paired_sessions = self.pairing and self.pairing.entity == "ses"
        if not paired_sessions and (warning := averaged_sessions(self.records)):
            yield warning
        if warning := mixed_units(self.records):
            yield warning
        stated = [identity(record) for record in self.records]
        if some := [key for key in INCIDENTAL if len({own.get(key) for own in stated}) > 1]:
            yield (
                f"These results form one group, although their names differ in {listing(some)}. "
                "If they are different measurements, choose one with --participant-label."
            )
        if len(by_person(self.records)) == 1:
            yield (
                f"Only sub-{self.records[0].subject} has these {self.records[0].analysis} results, "
                "and tests need several people. Run the participant level for more subjects into "
                "this folder."
            )

    def space_obstacle(self, desc: str) -> DataError | None:
        """Why the subjects' maps cannot be compared point by point, if they cannot."""
        first = self.records[0]
        space, mask = first.entities.get("space", "native"), first.paths(MASK, desc=desc)[0].name
        standard_cifti = mask.endswith(".dscalar.nii") and "space" not in first.entities
        # Regions are matched by name, in whatever space they were drawn.
        if not is_own_space(space) or standard_cifti or mask.endswith(".tsv"):
            return None
        return own_space_fault(space)


def find_cohorts(
    records: Sequence[Record], analysis: str, settings: Settings, paired: bool = True
) -> list[Cohort]:
    """Split the results of one analysis into cohorts, such as one per task and space.

    An analysis without group tests passes `paired=False`, and so ignores --paired.
    """
    own = [record for record in records if record.analysis == analysis]
    if not own:
        raise NotFoundError(
            f"There are no {analysis} results for this selection, only "
            f"{listing(dict.fromkeys(record.analysis for record in records))} results.",
            f"Run the participant level with --analysis {analysis} first.",
            settings.output_dir,
        )
    pairing = find_pairing(settings.paired if paired else None, [r.entities for r in own])
    pooled = (*REPEATS, pairing.entity) if pairing else REPEATS
    found = [
        Cohort(members, (*_absences(members, own, pooled),), pairing).having(lambda _: True)
        for members in cohorts(own, pooled)
    ]
    if pairing and not any(cohort.records for cohort in found):
        raise pairing.nobody()
    if not pairing and not averaged_sessions(own) and (hint := averaged_sessions(own, True)):
        logger.info(hint)
    for cohort in (cohort for cohort in found if not cohort.records):
        logger.warning(f"Some {analysis} results hold no pair. {' '.join(cohort.remarks)}")
    return [cohort for cohort in found if cohort.records]


def _absences(
    members: Sequence[Record], everyone: Sequence[Record], pooled: Sequence[str]
) -> Iterator[str]:
    """Name the subjects who are not among a cohort's `members`, and how their results differ."""
    present, ours = by_person(members), _described(members[0], pooled)
    absent: dict[str, list[str]] = {}
    for subject, records in by_person(everyone).items():
        if subject not in present:
            nearest = min((_differences(_described(x, pooled), ours) for x in records), key=len)
            absent.setdefault(" and ".join(nearest), []).append(f"sub-{subject}")
    kind = " ".join(f"{key}-{value}" for key, value in group_entities(members).items())
    for difference, subjects in absent.items():
        yield (
            f"These subjects have no {members[0].analysis} results for {kind}: "
            f"{', '.join(subjects)}. Theirs have {difference}, and form a group of their own. If "
            "it is one measurement, run the participant level on images that are named alike."
        )


def _described(record: Record, pooled: Sequence[str]) -> dict[str, tuple[str, str]]:
    """What sets a record apart: each entity's value for comparison, and as its name spells it."""
    spelled = {"seg": record.entities.get("atlas"), **record.entities}
    found = {key: (x, f"{key}-{spelled[key]}") for key, x in identity(record, pooled).items()}
    return found | {"suffix": (record.suffix, record.suffix)}


def _differences(theirs: dict[str, tuple[str, str]], ours: dict[str, tuple[str, str]]) -> list[str]:
    """Phrases such as `res-3 instead of res-2`."""
    pairs = (
        (theirs.get(key, ("", f"no {key}")), ours.get(key, ("", f"no {key}")))
        for key in ours | theirs
    )
    return [f"{a[1]} instead of {b[1]}" for a, b in pairs if a[0] != b[0]]
