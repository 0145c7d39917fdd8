"""Which saved results belong together, for a person or for a group."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from fpca_bids.anatomy.resampling import same_points
from fpca_bids.config.faults import DataError, Fault
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_header
from fpca_bids.formats.names import natural_order, parse_name
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.participants import loose_label
from fpca_bids.inputs.run import Run

# Runs that differ in these are repeats of one measurement.
REPEATS = ("sub", "ses", "run", "acq", "dir")
# These say how a run was reconstructed or stored, and may be named for only some of the people.
INCIDENTAL = ("rec", "ce", "echo", "part", "res", "den", "stat", "hash")
_OF_ONE_MAP = ("sub", "hemi", "stat", "desc")


def cohorts(records: Iterable[Record], pooled: Collection[str] = REPEATS) -> list[list[Record]]:
    """Split records into sets of one measurement, which differ only in the `pooled` entities.

    How an entity is spelled does not matter. Nor does one that only some people have.
    """
    families: dict[Any, dict[Any, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        own = sorted(_comparable(record.entities, pooled).items())
        kind = record.suffix, *(item for item in own if item[0] not in INCIDENTAL)
        families[kind][tuple(own)].append(record)
    sets = []
    for family in families.values():
        variants = list(family.values())
        sets += [list(chain(*variants))] if _are_one(variants) else variants
    return sets


def identity(record: Record, pooled: Collection[str] = REPEATS) -> dict[str, str]:
    """The entities that say what a record measures, in the form in which to compare them."""
    return _loosely(record.entities, pooled)


def _loosely(entities: Mapping[str, str], pooled: Collection[str]) -> dict[str, str]:
    """Drop the `pooled` entities, and the letter case and zero padding of the others."""
    # XCP-D has called a parcellation both seg and atlas.
    return {
        "seg" if key == "atlas" else key: loose_label(value)
        for key, value in entities.items()
        if key not in pooled
    }


def _comparable(entities: Mapping[str, str], pooled: Collection[str] = ()) -> dict[str, str]:
    """Spell entities one way. fMRIPrep writes space-X_cohort-2 or, in later versions, space-X+2."""
    space, _, cohort = entities.get("space", "").partition("+")
    entities = {**entities, "space": space, "cohort": cohort} if cohort else entities
    return _loosely(entities, pooled)


def foreseen_splits(runs: Iterable[Run]) -> Iterator[str]:
    """Warn where the names of a task's runs will part the people into several groups."""
    tasks: dict[Any, dict[Any, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        own = _comparable(run.entities, (*REPEATS, "hash"))
        tasks[run.suffix, own.get("task")][tuple(sorted(own.items()))].append(run)
    for variants in tasks.values():
        values = {key: {dict(own).get(key) for own in variants} for key, _ in chain(*variants)}
        keys = [
            key
            for key, found in values.items()
            if len(found - {None} if key in INCIDENTAL else found) > 1
        ]
        people = [sorted({run.subject for run in own}) for own in variants.values()]
        if keys and any(own != people[0] for own in people):
            parts = (
                f"{_spelled(own[0], keys)} for {listing((f'sub-{x}' for x in labels), limit=3)}"
                for own, labels in zip(variants.values(), people, strict=True)
            )
            yield (
                f"The group level will not pool runs whose names differ: {'; '.join(parts)}. If "
                "they are one measurement, name them alike, or choose one version with --space or "
                "--bids-filter-file."
            )


def _spelled(run: Run, keys: Sequence[str]) -> str:
    """Quote the entities of a run's name that `keys` list, as in `res-2 and no rec`."""
    named = {"seg": run.entities.get("atlas"), **run.entities}
    return " and ".join(f"{key}-{named[key]}" if named.get(key) else f"no {key}" for key in keys)


def _are_one(variants: Sequence[Sequence[Record]]) -> bool:
    """Whether sets that differ in incidental entities are one measurement of different people."""
    people = [subject for records in variants for subject in by_person(records)]
    if len(variants) == 1 or len(set(people)) < len(people):
        return False
    stated = [identity(records[0]) for records in variants]
    values = {key: {own.get(key) for own in stated} for key in INCIDENTAL if key != "hash"}
    if any(len(found - {None}) > 1 for found in values.values()) or "phase" in values["part"]:
        return False
    if len(values["res"]) == len(values["den"]) == 1:
        return True
    try:
        first, *others = (_geometry(records[0]) for records in variants)
    except Fault:
        return False
    return all(same_points(first, other) for other in others)


def _geometry(record: Record) -> Geometry:
    """Where a record's maps lie, from the header of its mask."""
    outputs = (entry.get("Output", "") for entry in record.files.values())
    mask = next((name for name in outputs if name.endswith("_mask")), "")
    desc = parse_name(mask)[0].get("desc", record.analysis)
    return read_header(record.paths(MASK, desc=desc)).geometry


def averaged_sessions(records: Sequence[Record], numbered_too: bool = False) -> str | None:
    """A warning if someone's sessions are averaged although they may be meant for comparison.

    fMRI sessions that are merely numbered count as repeats, unless `numbered_too` is set.
    """
    for runs in by_person(records).values():
        labels = {loose_label(x): x for run in runs if (x := run.entities.get("ses"))}
        repeats = all(map(str.isdecimal, labels)) and runs[0].suffix == "bold"
        if len(labels) > 1 and (numbered_too or not repeats):
            names = sorted(labels.values(), key=natural_order)
            return (
                f"A person's sessions, such as {names[0]} and {names[1]}, are averaged. To compare "
                f"two, run the group level with --paired {names[0]} {names[1]}, which tests the "
                "second minus the first. To keep one, pass --session-label."
            )
    return None


def mixed_units(
    records: Sequence[Record], remedy: str = "run the participant level with --standardize zscore"
) -> str | None:
    """A warning if results that are pooled are in different units.

    A default scaling gives way in mean-free runs, and PET centres differ in their units.
    """
    people: dict[str, dict[str, None]] = defaultdict(dict)
    spelled: dict[str, str] = {}
    for record in records:
        if units := record.summary.get("Units"):
            units = spelled.setdefault(str(units).casefold(), str(units))
            people[units][f"sub-{record.subject}"] = None
    if len(people) < 2:
        return None
    parts = "; ".join(f"{units} for {listing(own, limit=5)}" for units, own in people.items())
    return (
        f"Results in different units are pooled: {parts}. Unless the units are in fact one, "
        f"{remedy}, or leave out some with --participant-label."
    )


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

    def agree(key: str, other: Mapping[str, str]) -> bool:
        if key == "sub":
            return other.get(key) == first[key]
        return _comparable({key: first[key]}).items() <= _comparable(other).items()

    return {
        key: value
        for key, value in first.items()
        if key != "run" and all(agree(key, other) for other in others)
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
