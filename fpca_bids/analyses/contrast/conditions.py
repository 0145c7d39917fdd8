"""What --conditions A B names: two tasks, two sessions or two trial types."""

from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass

from fpca_bids.analyses.contrast.steps import BASELINE, KINDS, TRIAL_TYPE, Conditions
from fpca_bids.config.faults import Fault, NotFoundError, UsageError
from fpca_bids.formats.names import natural_order
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.events import read_events
from fpca_bids.inputs.run import Run


@dataclass(frozen=True, kw_only=True)
class ConditionRun(Run):
    """A run, with the meaning that the whole study gives to --conditions."""

    conditions: Conditions


def runs_of_conditions(runs: Sequence[Run], asked: Sequence[str]) -> list[ConditionRun]:
    """Find what kind of thing the two names are, and return the runs that hold either."""
    offers = [_offer(run) for run in runs]
    found = {kind: {name for offer in offers for name in offer[kind] or ()} for kind in KINDS}
    try:
        conditions = _resolve(asked, found)
    except NotFoundError:
        # The names may well stand in the events that could not be read.
        for run, offer in zip(runs, offers, strict=True):
            if run.events and offer[TRIAL_TYPE] is None:
                read_events(run.events, run.timing)
        raise
    wanted = set(conditions.names)
    if conditions.kind == TRIAL_TYPE and BASELINE not in found[TRIAL_TYPE]:
        wanted.discard(BASELINE)
    # Events that cannot be read, or are missing from one run of a task, are that run's fault.
    held = [offer[conditions.kind] for offer in offers]
    tasks = {_task(run) for run, names in zip(runs, held, strict=True) if wanted & (names or set())}
    suffixes = _paired_suffixes(runs, held, wanted)
    return [
        ConditionRun(**vars(run), conditions=conditions)
        for run, names in zip(runs, held, strict=True)
        if run.suffix in suffixes and (_task(run) in tasks if names is None else wanted & names)
    ]


def _paired_suffixes(
    runs: Sequence[Run], held: Sequence[set[str] | None], wanted: Set[str]
) -> set[str]:
    """Find the modalities with both conditions, since a BOLD rest is no part of a PET contrast."""
    names: dict[str, set[str]] = {run.suffix: set() for run in runs}
    for run, own in zip(runs, held, strict=True):
        names[run.suffix] |= own or set()
    return {suffix for suffix in names if wanted <= names[suffix]} or set(names)


def without_prefixes(asked: Sequence[str]) -> tuple[str | None, tuple[str, ...]]:
    """Split names such as `ses-pre ses-post` into their kind, if spelt out, and bare names."""
    for kind in KINDS:
        if asked and all(name.startswith(f"{kind}-") for name in asked):
            return kind, tuple(name.removeprefix(f"{kind}-") for name in asked)
    return None, tuple(asked)


def _task(run: Run) -> tuple[str | None, str]:
    """Identify a run's task, keeping BOLD and PET apart."""
    return run.entities.get("task"), run.suffix


def _offer(run: Run) -> dict[str, set[str] | None]:
    """List a run's task, session and trial types. The last is None where they are unknown."""
    offer: dict[str, set[str] | None] = {
        kind: {run.entities[kind]} if kind in run.entities else set() for kind in KINDS
    }
    if run.suffix == "bold":
        offer[TRIAL_TYPE] = None
        if run.events:
            with suppress(Fault):
                offer[TRIAL_TYPE] = set(read_events(run.events, run.timing).names) or None
    return offer


def _resolve(asked: Sequence[str], found: Mapping[str, Set[str]]) -> Conditions:
    """Decide whether the two names are tasks, sessions or trial types among those `found`."""
    if len(asked) != 2 or asked[0] == asked[1]:
        raise UsageError(
            "Contrast PCA needs two different conditions, to subtract the second from the first.",
            f"Pass --conditions A B. {_choices(found)}",
        )
    known = {**found, TRIAL_TYPE: found[TRIAL_TYPE] and {*found[TRIAL_TYPE], BASELINE}}
    kinds = [kind for kind in KINDS if set(asked) <= known[kind]]
    if len(kinds) == 1:
        return Conditions(kinds[0], (asked[0], asked[1]))
    if kinds:
        raise UsageError(
            f"{asked[0]!r} and {asked[1]!r} name both {' and '.join(KINDS[k] for k in kinds)}.",
            f"Say which with a prefix on each name: {', '.join(f'{k}-NAME' for k in kinds)}.",
        )
    # With the kind spelt out, a job may see only one of the two conditions.
    kind, names = without_prefixes(asked)
    if kind and set(names) & found[kind]:
        return Conditions(kind, (names[0], names[1]))
    unknown = [name for name in asked if not any(name in names for names in known.values())]
    cause = f"{asked[0]!r} and {asked[1]!r} are not two tasks, two sessions or two trial types."
    if unknown:
        cause = (
            f"No selected run has the task, session or trial type {listing(map(repr, unknown))}."
        )
    raise NotFoundError(cause, f"Give --conditions two names of one kind. {_choices(found)}")


def _choices(found: Mapping[str, Set[str]]) -> str:
    """List the names that --conditions could take, for an error message."""
    parts = [
        f"the {KINDS[kind]} {listing(map(repr, sorted(names, key=natural_order)), limit=30)}"
        for kind, names in found.items()
        if names
    ]
    if found[TRIAL_TYPE] and BASELINE not in found[TRIAL_TYPE]:
        parts[-1] += f" ({BASELINE!r} stands for the time between events)"
    return f"The selected runs have {'; '.join(parts) or 'no tasks, sessions or events'}."
