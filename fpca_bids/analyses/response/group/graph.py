"""Common eigenfunctions of the responses, and permutation tests of the scores on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fpca_bids.analyses.response import ResponseSettings, text
from fpca_bids.analyses.response.contrasts import parse_contrasts
from fpca_bids.analyses.response.group import steps
from fpca_bids.analyses.response.group.saving import save_group_responses
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.comparison import require_same_settings, shared_units
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.names import safe_labels
from fpca_bids.grouplevel.cohorts import Cohort, find_cohorts
from fpca_bids.grouplevel.design import read_group_design, tests_asked
from fpca_bids.grouplevel.map_tests import permute_maps
from fpca_bids.grouplevel.maps import People, check_grids, intersect_masks
from fpca_bids.numerics.contrast_expressions import Contrast, default_contrasts


def group_tasks(records: Sequence[Record], settings: ResponseSettings) -> Iterator[GroupTask]:
    """Plan one set of results for each cohort. Runs are combined here, to follow the selection."""
    for cohort in find_cohorts([r for r in records if r.scope == "run"], "response", settings):
        add, suffix = partial(_add, cohort, settings), cohort.records[0].suffix
        yield GroupTask(cohort.entities, cohort.sources(settings), add, suffix, (*cohort.notes(),))


def _add(
    cohort: Cohort, settings: ResponseSettings, graph: Graph, destination: Destination
) -> Result:
    """Add the steps for a cohort's eigenfunctions and, where maps can be compared, its tests."""
    require_same_settings(cohort.records)
    people, problems = cohort.people, Problems()
    design, notes = read_group_design(settings, people), list(destination.notes)
    summary: dict[str, Any] = {"Subjects": design.people, "Runs": len(cohort.records)}
    summary["Units"] = shared_units(cohort.records)
    if rigid := sorted({name for run in cohort.records for name in run.summary["Rigid"]}):
        notes.append(text.rigid_in_group(rigid))
    if tests_asked(settings):
        notes += text.noise_can_differ(cohort.records)
    length = cohort.records[0].settings["response_length"]
    results: dict[str, Any] = {"fit": graph.add(steps.average_shapes, people=people, length=length)}
    if len(design.people) < 2:
        summary["Obstacle"] = "Tests of the responses need at least two subjects."
    elif obstacle := cohort.space_obstacle("response"):
        summary["Obstacle"] = str(obstacle)
        if tests_asked(settings):
            problems.add(obstacle)
        else:
            notes.append(str(obstacle))
    else:
        check_grids(people, "response")
        results |= _add_tests(graph, cohort, settings, results["fit"], notes, problems)
    destination = replace(destination, notes=(*notes, *design.notes))
    shared = {"destination": destination, "summary": summary, "problems": tuple(problems)}
    return graph.add(save_group_responses, **shared, **results)


def _add_tests(
    graph: Graph,
    cohort: Cohort,
    settings: ResponseSettings,
    fit: Result,
    notes: list[str],
    problems: Problems,
) -> dict[str, Any]:
    """Add every test of every condition and contrast, each among the people who have it."""
    tested, designs = [], []
    for contrast in _contrasts(cohort.records):
        rows = _holders(cohort, contrast)
        subjects = {runs[0].subject for runs in rows.values()}
        if len(subjects) < 2:
            pairs = " on both sides of --paired" if settings.paired else ""
            notes.append(
                f"Fewer than two people have {contrast.name!r}{pairs}, so it is not tested."
            )
            continue
        if absent := sorted(
            {f"sub-{r.subject}" for r in cohort.records if r.subject not in subjects}
        ):
            notes.append(f"{contrast.name!r} is tested without {', '.join(absent)}, who lack it.")
        with problems:
            designs.append(read_group_design(settings, rows))
            tested.append(steps.Tested(contrast, tuple(rows)))
    if not tested:
        return {}
    coverage = graph.add(intersect_masks, people=cohort.people, desc="response")
    shared = {"people": cohort.people, "tested": tuple(tested), "fit": fit, "coverage": coverage}
    scores = graph.add(steps.score_responses, **shared)
    tests, names = [], []
    labels = safe_labels(one.contrast.name for one in tested)
    for (name, label), design in zip(labels.items(), designs, strict=True):
        maps = graph.add(steps.pick_scores, scores=scores, contrast=name)
        for comparison in (*design.comparisons, design.mean):
            options = {"design": design, "comparison": comparison, "tail": f"X{label}"}
            tests.append(graph.add(permute_maps, maps=maps, coverage=coverage, **options))
            names.append(name)
    curves = graph.add(steps.read_peak_responses, tests=tests, names=names, **shared)
    return {"coverage": coverage, "tests": tests, "names": names, "curves": curves}


def _contrasts(runs: Sequence[Record]) -> list[Contrast]:
    """List the contrasts that the participant level was asked for, and then every condition."""
    conditions = sorted({name for run in runs for name in run.summary["Conditions"]})
    # The participant level has reported those that cannot be read.
    asked = parse_contrasts(runs[0].settings["contrast"], conditions, Problems())
    return [*asked, *default_contrasts(conditions)]


def _holders(cohort: Cohort, contrast: Contrast) -> People:
    """Find the rows whose runs estimate a contrast, or between them all of its conditions."""

    def holds(runs: Sequence[Record]) -> bool:
        estimated = {name for run in runs for name in run.summary["Weights"]}
        return contrast.name in estimated or estimated >= set(contrast.weights)

    kept = {run.path for runs in cohort.people.values() if holds(runs) for run in runs}
    return cohort.having(lambda run: run.path in kept).people


GROUP = GroupAnalysis(group_tasks)
