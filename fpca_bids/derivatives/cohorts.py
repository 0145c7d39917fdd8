"""Which saved results belong together, for a person or for a group."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from fpca_bids.config.faults import DataError
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.names import parse_name

# Runs that differ in these are repeats of one measurement. Any other entity sets them apart.
REPEATS = ("sub", "ses", "run", "acq", "dir")
_OF_ONE_MAP = ("sub", "hemi", "stat", "desc")


def cohorts(records: Iterable[Record], pooled: Collection[str] = REPEATS) -> list[list[Record]]:
    """Split records into sets that differ only in the `pooled` entities."""
    sets = defaultdict(list)
    for record in records:
        apart = tuple(item for item in record.entities.items() if item[0] not in pooled)
        sets[record.suffix, apart].append(record)
    return list(sets.values())


def by_person(records: Iterable[Record]) -> dict[str, list[Record]]:
    """Group records by subject, so that repeated sessions and runs count once."""
    people = defaultdict(list)
    for record in records:
        people[record.subject].append(record)
    return dict(people)


def per_person(cohort: Iterable[Record]) -> dict[str, Record]:
    """Each person's one result: the combination of their runs, or their only run."""
    results = {}
    for subject, records in by_person(cohort).items():
        combined = [record for record in records if record.scope == "subject"] or records
        if len(combined) > 1:
            raise DataError(
                f"The runs of sub-{subject} were not combined.",
                "Run the participant level again for this subject, and mend what it reports.",
                records[0].path,
            )
        results[subject] = combined[0]
    return results


def shared_entities(members: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """The entities that all members have alike. Runs are repeats even when all are run-1."""
    first, *others = members
    return {
        key: value
        for key, value in first.items()
        if key != "run" and all(other.get(key) == value for other in others)
    }


def group_entities(records: Sequence[Record]) -> dict[str, str]:
    """The entities that name the group results of these records."""
    shared = shared_entities([record.entities for record in records])
    return {key: value for key, value in shared.items() if key != "sub"}


def ready_made_entities(files: Mapping[str, Sequence[Path]]) -> dict[str, str]:
    """The entities that name the group results of --input-maps, which need not be valid BIDS."""
    shared = shared_entities([parse_name(paths[0])[0] for paths in files.values()])
    return {
        key: value
        for key, value in shared.items()
        if key not in _OF_ONE_MAP and (key + value).replace("+", "").isalnum()
    }
