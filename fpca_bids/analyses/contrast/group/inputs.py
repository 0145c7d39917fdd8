"""Where a group's difference images come from: condition images, glm maps or --input-maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fpca_bids.analyses.contrast.conditions import without_prefixes
from fpca_bids.analyses.contrast.group.images import Term
from fpca_bids.analyses.contrast.outputs import mean_image
from fpca_bids.analyses.contrast.steps import KINDS, TRIAL_TYPE
from fpca_bids.config.faults import NotFoundError, UsageError
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives import cohorts
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.effects import EFFECT, saved_labels
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.maps import find_maps


@dataclass(frozen=True)
class Inputs:
    """The images of one PCA."""

    terms: tuple[Term, ...]
    entities: Mapping[str, str]
    title: str
    """What a difference image is, such as `motor − rest`."""
    sentence: str
    """For the methods paragraph."""
    records: tuple[Record, ...] = ()
    """The participant results that the images belong to."""
    own_masks: tuple[Path, ...] = ()
    suffix: str = "bold"
    units: str = "arbitrary"
    notes: tuple[str, ...] = ()

    @property
    def subjects(self) -> tuple[str, ...]:
        """The subjects' labels, in the order of the terms."""
        return tuple(dict.fromkeys(term.subject for term in self.terms))

    @property
    def analysis(self) -> str | None:
        """The participant analysis that made the images; None for --input-maps."""
        return self.records[0].analysis if self.records else None


def find_inputs(records: Sequence[Record], settings: Settings) -> list[Inputs]:
    """Find each PCA's images: --input-maps, else contrast's own results, else the glm's."""
    if settings.input_maps:
        return [_ready_made(settings.input_maps, settings)]
    if len(settings.conditions) > 2 or len(set(settings.conditions)) < len(settings.conditions):
        raise UsageError(
            "Contrast PCA compares two different conditions.", "Pass --conditions A B."
        )
    if own := [record for record in records if record.analysis == "contrast"]:
        return list(_condition_images(own, settings.conditions))
    if fitted := [record for record in records if record.analysis == "glm"]:
        return list(_glm_maps(fitted, settings.conditions))
    raise NotFoundError(
        "There are no contrast or glm results to take difference images from.",
        "Run the participant level with --analysis contrast --conditions A B or with "
        "--analysis glm, or give --input-maps.",
        settings.output_dir,
    )


def _ready_made(glob: str, settings: Settings) -> Inputs:
    """Take one ready-made map per subject."""
    maps = find_maps(settings.bids_dir, glob, settings.participant_label)
    shared = cohorts.ready_made_entities(maps)
    return Inputs(
        terms=tuple(Term(subject, paths[0]) for subject, paths in maps.items()),
        entities=shared,
        title=shared.get("contrast", "ready-made maps"),
        sentence=f"Each of {len(maps)} subjects gave one ready-made contrast image.",
        notes=("--conditions does not apply to --input-maps.",) if settings.conditions else (),
    )


def _condition_images(records: Sequence[Record], asked: Sequence[str]) -> Iterator[Inputs]:
    """Take the saved condition images, for a PCA per set of like runs."""
    kind, names = _comparison(records, asked)
    chosen = [
        record
        for record in records
        if record.summary["Kind"] == kind and record.summary["Conditions"].keys() & set(names)
    ]
    for cohort in cohorts.cohorts(chosen, (*cohorts.REPEATS, kind)):
        # A task's image is the same whichever task it was to be compared with.
        require_same_settings(cohort, apart_from=["conditions"])
        yield _differences(cohort, kind, names)


def _comparison(records: Sequence[Record], asked: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """Find the conditions' kind and names, from --conditions or else from the records."""
    saved = dict.fromkeys((r.summary["Kind"], tuple(r.summary["Compared"])) for r in records)
    offers = "; ".join(f"the {KINDS[kind]} {a!r} and {b!r}" for kind, (a, b) in saved)
    held = {
        kind: {n for r in records if r.summary["Kind"] == kind for n in r.summary["Conditions"]}
        for kind in KINDS
    }
    fitting = list(saved)
    if asked:
        spelt, bare = without_prefixes(asked)
        readings = [(kind, tuple(asked)) for kind in KINDS] + ([(spelt, bare)] if spelt else [])
        fitting = [(k, names) for k, names in readings if len(held[k] & set(names)) == 2]
    if not fitting:
        raise NotFoundError(
            f"The participant results do not hold the two conditions {listing(map(repr, asked))}.",
            f"They were made for {offers}. Name a pair, or run the participant level again.",
        )
    if len(fitting) > 1:
        raise UsageError(
            f"The participant results were made for several comparisons: {offers}.",
            "Choose one with --conditions A B; a prefix task-, ses- or trial_type- on each name "
            "gives their kind.",
        )
    return fitting[0]


def _differences(cohort: Sequence[Record], kind: str, names: Sequence[str]) -> Inputs:
    """Weight each subject's images so that they sum to the first condition minus the second."""
    terms: list[Term] = []
    used: list[Record] = []
    notes: list[str] = []
    lacking: dict[str, list[str]] = {name: [] for name in names}
    for subject, runs in cohorts.by_person(cohort).items():
        holders = [[run for run in runs if name in run.summary["Conditions"]] for name in names]
        if not all(holders):
            lacking[names[holders.index([])]].append(f"sub-{subject}")
            continue
        if kind == TRIAL_TYPE:
            holders = _within_runs(holders, runs, notes)
        for name, sign, own in zip(names, (1, -1), holders, strict=True):
            terms += [Term(subject, _mean_path(run, name), sign / len(own)) for run in own]
        used += [run for run in runs if any(run in own for own in holders)]
    notes += [
        f"These subjects lack the condition {name!r} and are left out: {', '.join(subjects)}."
        for name, subjects in lacking.items()
        if subjects
    ]
    averaged = any(abs(term.weight) < 1 for term in terms)
    repeats = ", after averaging the repeats of each" if averaged else ""
    count = len({term.subject for term in terms})
    return Inputs(
        terms=tuple(terms),
        entities=cohorts.group_entities(used or cohort),
        title=" − ".join(names),
        sentence=f"For each of {count} subjects, the image of {names[1]} was subtracted from that "
        f"of {names[0]}{repeats}.",
        records=tuple(used),
        own_masks=tuple(r.paths(MASK, desc="contrast")[0] for r in used if r.summary["Masked"]),
        suffix=cohort[0].suffix,
        units=cohort[0].summary["Units"] or "arbitrary",
        notes=tuple(notes),
    )


def _within_runs(
    holders: list[list[Record]], runs: Sequence[Record], notes: list[str]
) -> list[list[Record]]:
    """Prefer runs with both trial types, since baselines differ more between runs than they do."""
    paired = [run for run in holders[0] if run in holders[1]]
    if not paired:
        notes.append(
            f"No run of sub-{runs[0].subject} has both conditions, so their difference also holds "
            "any difference between runs."
        )
        return holders
    if single := [run.name for run in runs if run not in paired]:
        notes.append(f"These runs have only one condition and are left out: {listing(single)}.")
    return [paired, paired]


def _mean_path(record: Record, name: str) -> Path:
    """Find a run's saved image of a condition."""
    label = record.summary["Conditions"][name]["Label"]
    return record.paths(mean_image(record.suffix), condition=label)[0]


def _glm_maps(records: Sequence[Record], asked: Sequence[str]) -> Iterator[Inputs]:
    """Take glm effect maps: a PCA per contrast, for the named one, or for the difference of two."""
    known = list(dict.fromkeys(name for record in records for name in saved_labels(record)))
    by_label = {label: name for r in records for name, label in saved_labels(r).items()}
    names = [name if name in known else by_label.get(name, name) for name in asked]
    found = False
    for cohort in cohorts.cohorts(records):
        own = list(dict.fromkeys(name for record in cohort for name in saved_labels(record)))
        for wanted in [names] if names else [[name] for name in own]:
            if set(wanted) <= set(own):
                require_same_settings(cohort)
                found = True
                yield _effects(cohorts.per_person(cohort), wanted)
    if not found:
        raise NotFoundError(
            f"No task's glm results hold the contrasts {listing(map(repr, asked))}.",
            f"Give --conditions one or two of {listing(map(repr, known), limit=30)}.",
        )


def _effects(people: Mapping[str, Record], names: Sequence[str]) -> Inputs:
    """Take each person's effect map of one contrast, or the difference of two."""
    used = {s: record for s, record in people.items() if set(names) <= saved_labels(record).keys()}
    terms = [
        Term(subject, record.paths(EFFECT, contrast=saved_labels(record)[name])[0], sign)
        for subject, record in used.items()
        for name, sign in zip(names, (1, -1), strict=False)
    ]
    title, notes = " − ".join(names), []
    if lacking := [f"sub-{subject}" for subject in people if subject not in used]:
        notes.append(
            f"These subjects have no map for {title} and are left out: {', '.join(lacking)}."
        )
    labels = {n: label for record in people.values() for n, label in saved_labels(record).items()}
    first = next(iter(people.values()))
    entities = cohorts.group_entities(list(people.values()))
    return Inputs(
        terms=tuple(terms),
        entities={**entities, "contrast": "Minus".join(labels[name] for name in names)},
        title=title,
        sentence=f"Each of {len(used)} subjects gave one image, the GLM's effect of {title}.",
        records=tuple(used.values()),
        suffix=first.suffix,
        units=first.summary["Units"],
        notes=tuple(notes),
    )
