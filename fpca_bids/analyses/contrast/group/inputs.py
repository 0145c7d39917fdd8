"""Where a group's difference images come from: condition images, glm maps or --input-maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
from fpca_bids.grouplevel.cohorts import Cohort
from fpca_bids.grouplevel.input_maps import find_input_maps
from fpca_bids.grouplevel.pairing import Pairing, find_pairing, read_rows


@dataclass(frozen=True)
class Inputs:
    """The images of one PCA."""

    terms: tuple[Term, ...]
    rows: Mapping[str, Sequence[Record] | Sequence[Path]]
    """The results or maps behind each row of the group's design, by its label."""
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
    paired: tuple[str, str] | None = None
    """The two sessions or tasks, if the images are changes from the first to the second."""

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
        return [_ready_made(settings)]
    if len(settings.conditions) > 2 or len(set(settings.conditions)) < len(settings.conditions):
        raise UsageError(
            "Contrast PCA compares two different conditions.", "Pass --conditions A B."
        )
    if own := [record for record in records if record.analysis == "contrast"]:
        return list(_condition_images(own, settings))
    if fitted := [record for record in records if record.analysis == "glm"]:
        return list(_glm_maps(fitted, settings))
    raise NotFoundError(
        "There are no contrast or glm results to take difference images from.",
        "Run the participant level with --analysis contrast --conditions A B or with "
        "--analysis glm, or give --input-maps.",
        settings.output_dir,
    )


def _as_changes(inputs: Inputs, paired: tuple[str, str] | None) -> Inputs:
    """With --paired, make one image of each person's two rows: the second minus the first."""
    labels = list(inputs.rows)
    if not (paired and labels):
        return inputs
    people, pairing, pairs = read_rows(labels, paired)
    assert pairing is not None and pairs is not None
    terms = [
        replace(term, subject=person, paired_sign=sign)
        for person, rows in zip(people, pairs, strict=True)
        for row, sign in zip(rows, (-1, 1), strict=True)
        for term in inputs.terms
        if term.subject == labels[row]
    ]
    first, second = (f"{pairing.entity}-{name}" for name in pairing.names)
    return replace(
        inputs,
        terms=tuple(terms),
        title=f"{inputs.title}, in the change {second} − {first}",
        sentence=f"{inputs.sentence} That was done for {first} and for {second}, and each "
        "person's first image was subtracted from their second.",
        paired=paired,
    )


def _cohorts(
    records: Sequence[Record], pooled: Sequence[str], pairing: Pairing | None
) -> list[Cohort]:
    """Split records into the sets of one PCA each. With a `pairing`, keep those that hold pairs."""
    pooled = (*pooled, pairing.entity) if pairing else pooled
    found = (Cohort(own, (), pairing).having(bool) for own in cohorts.cohorts(records, pooled))
    kept = [cohort for cohort in found if cohort.records]
    if pairing and not kept:
        raise pairing.nobody()
    return kept


def _averaged_sessions(cohort: Cohort) -> list[str]:
    """Warn if a person's sessions are averaged, when they could be compared."""
    compared = cohort.pairing and cohort.pairing.entity == "ses"
    return [] if compared else [*filter(None, [cohorts.averaged_sessions(cohort.records)])]


def _ready_made(settings: Settings) -> Inputs:
    """Take one ready-made map per subject or, with --paired, two."""
    maps = find_input_maps(settings)
    count = len(maps.files) // (2 if settings.paired else 1)
    unused = ("--conditions does not apply to --input-maps.",) if settings.conditions else ()
    inputs = Inputs(
        terms=tuple(Term(row, paths[0]) for row, paths in maps.files.items()),
        rows=maps.files,
        entities=maps.entities,
        title=maps.entities.get("contrast", "ready-made maps"),
        sentence=f"Each of {count} subjects gave one ready-made contrast image.",
        notes=(*maps.notes, *unused),
    )
    return _as_changes(inputs, settings.paired)


def _condition_images(records: Sequence[Record], settings: Settings) -> Iterator[Inputs]:
    """Take the saved condition images, for a PCA per set of like runs."""
    kind, names = _comparison(records, settings.conditions)
    chosen = [
        record
        for record in records
        if record.summary["Kind"] == kind and record.summary["Conditions"].keys() & set(names)
    ]
    pairing, notes = find_pairing(settings.paired, [record.entities for record in chosen]), []
    if pairing and pairing.entity == kind:
        pairing = None
        notes.append(
            f"--paired adds nothing to contrast PCA here: its images are {' − '.join(names)} "
            "within each person already, and the test of the mean loading is the paired test."
        )
    for cohort in _cohorts(chosen, (*cohorts.REPEATS, kind), pairing):
        # A task's image is the same whichever task it was to be compared with.
        require_same_settings(cohort.records, apart_from=["conditions"])
        averaged = [] if kind == "ses" else _averaged_sessions(cohort)
        inputs = _differences(
            replace(cohort, remarks=(*cohort.remarks, *notes, *averaged)), kind, names
        )
        yield _as_changes(inputs, settings.paired if pairing else None)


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


def _differences(cohort: Cohort, kind: str, names: Sequence[str]) -> Inputs:
    """Weight each subject's images so that they sum to the first condition minus the second."""
    terms: list[Term] = []
    used: list[Record] = []
    notes: list[str] = []
    lacking: dict[str, list[str]] = {name: [] for name in names}
    for subject, runs in cohort.people.items():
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
    # With --paired, whoever lacks a condition in one of their two rows loses the other too.
    complete = cohort.having(used.__contains__)
    rows, used = complete.people, [record for record in used if record in complete.records]
    terms = [term for term in terms if term.subject in rows]
    averaged = any(abs(term.weight) < 1 for term in terms)
    repeats = ", after averaging the repeats of each" if averaged else ""
    count = len(cohorts.by_person(used))
    return Inputs(
        terms=tuple(terms),
        rows={label: rows[label] for label in dict.fromkeys(term.subject for term in terms)},
        entities=cohorts.group_entities(used or cohort.records),
        title=" − ".join(names),
        sentence=f"For each of {count} subjects, the image of {names[1]} was subtracted from that "
        f"of {names[0]}{repeats}.",
        records=tuple(used),
        own_masks=tuple(r.paths(MASK, desc="contrast")[0] for r in used if r.summary["Masked"]),
        suffix=cohort.records[0].suffix,
        units=cohort.records[0].summary["Units"] or "arbitrary",
        notes=(*complete.remarks, *notes),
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


def _glm_maps(records: Sequence[Record], settings: Settings) -> Iterator[Inputs]:
    """Take glm effect maps: a PCA per contrast, for the named one, or for the difference of two."""
    known = list(dict.fromkeys(name for record in records for name in saved_labels(record)))
    by_label = {label: name for r in records for name, label in saved_labels(r).items()}
    names = [name if name in known else by_label.get(name, name) for name in settings.conditions]
    pairing, found = find_pairing(settings.paired, [record.entities for record in records]), False
    if pairing:
        # A person's combined result may span both sessions.
        records = [record for record in records if record.scope == "run"]
    for cohort in _cohorts(records, cohorts.REPEATS, pairing):
        own = list(dict.fromkeys(name for r in cohort.records for name in saved_labels(r)))
        for wanted in [names] if names else [[name] for name in own]:
            if set(wanted) <= set(own):
                require_same_settings(cohort.records)
                found = True
                yield _as_changes(_effects(cohort, wanted), settings.paired)
    if not found:
        raise NotFoundError(
            f"No task's glm results hold the contrasts {listing(map(repr, settings.conditions))}.",
            f"Give --conditions one or two of {listing(map(repr, known), limit=30)}.",
        )


def _effects(cohort: Cohort, names: Sequence[str]) -> Inputs:
    """Take each row's mean effect map of one contrast, or the difference of two."""
    title, notes = " − ".join(names), _averaged_sessions(cohort)
    if not cohort.pairing:
        cohort = replace(cohort, records=list(cohorts.per_person(cohort.records).values()))
    complete = cohort.having(lambda record: set(names) <= saved_labels(record).keys())
    terms = [
        Term(row, record.paths(EFFECT, contrast=saved_labels(record)[name])[0], sign / len(runs))
        for row, runs in complete.people.items()
        for record in runs
        for name, sign in zip(names, (1, -1), strict=False)
    ]
    used = cohorts.by_person(complete.records)
    if lacking := [f"sub-{who}" for who in cohorts.by_person(cohort.records) if who not in used]:
        notes.append(
            f"These subjects have no map for {title} and are left out: {', '.join(lacking)}."
        )
    labels = {n: label for record in cohort.records for n, label in saved_labels(record).items()}
    return Inputs(
        terms=tuple(terms),
        rows=complete.people,
        entities={**cohort.entities, "contrast": "Minus".join(labels[name] for name in names)},
        title=title,
        sentence=f"Each of {len(used)} subjects gave one image, the GLM's effect of {title}.",
        records=tuple(complete.records),
        suffix=cohort.records[0].suffix,
        units=cohort.records[0].summary["Units"],
        notes=(*cohort.remarks, *notes),
    )
