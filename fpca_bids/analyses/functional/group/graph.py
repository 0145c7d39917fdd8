"""Common eigenfunctions and, where the participant results allow, score maps and their tests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fpca_bids.analyses.functional import FunctionalSettings
from fpca_bids.analyses.functional import outputs as saved
from fpca_bids.analyses.functional.group import limits, steps
from fpca_bids.analyses.functional.group.curves import find_shared_time
from fpca_bids.analyses.functional.group.saving import save_common_fit
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.grouplevel.cohorts import Cohort, find_cohorts
from fpca_bids.grouplevel.comparisons import GroupDesign
from fpca_bids.grouplevel.design import read_group_design, tests_asked
from fpca_bids.grouplevel.map_tests import permute_maps
from fpca_bids.grouplevel.maps import check_grids, intersect_masks


def group_tasks(records: Sequence[Record], settings: FunctionalSettings) -> Iterator[GroupTask]:
    """Plan a group analysis for each set of like runs."""
    for cohort in find_cohorts(records, "functional", settings):
        add, suffix = partial(_add, cohort, settings), cohort.records[0].suffix
        yield GroupTask(cohort.entities, cohort.sources(settings), add, suffix, (*cohort.notes(),))


def _add(
    cohort: Cohort, settings: FunctionalSettings, graph: Graph, destination: Destination
) -> Result:
    """Add as many of the steps as the participant results allow."""
    require_same_settings(cohort.records)
    people, records, asked = cohort.people, cohort.records, tests_asked(settings)
    design, time = read_group_design(settings, people), find_shared_time(records)
    summary, problems, notes = _summary(cohort, design), Problems(), [*destination.notes]
    results: dict[str, Any] = {}
    obstacle = limits.axis_obstacle(records, time)
    if obstacle is None:
        notes += limits.axis_warnings(records, time)
        results["fit"] = graph.add(
            steps.decompose_covariances,
            people=people,
            time=time,
            n_components=settings.n_components,
        )
        obstacle = limits.map_obstacle(cohort)
    if obstacle is None:
        with problems:
            check_grids(people, "fpca")
            results |= _add_maps(graph, cohort, results["fit"], design)
    else:
        summary["Obstacle"] = str(obstacle)
        if asked and not results:
            problems.add(obstacle)
        elif asked or not results:
            notes.append(str(obstacle))
    if results:
        inputs = {"fit": results["fit"], "unshrunk": results.get("unshrunk"), "design": design}
        results["subject_tests"] = graph.add(steps.permute_subjects, **inputs)
        if asked:
            notes += limits.noise_warnings(records, has_maps="scores" in results)
            notes += limits.event_warnings(cohort, design)
    destination = replace(destination, notes=tuple(notes))
    return graph.add(
        save_common_fit, destination=destination, summary=summary, problems=(*problems,), **results
    )


def _add_maps(graph: Graph, cohort: Cohort, fit: Result, design: GroupDesign) -> dict[str, Any]:
    """Add the steps for score maps and, from two people on, their tests and peak curves."""
    coverage = graph.add(intersect_masks, people=cohort.people, desc="fpca")
    inputs = {"people": cohort.people, "fit": fit, "coverage": coverage}
    results = {"coverage": coverage, "scores": graph.add(steps.score_curves, **inputs)}
    if len(design.people) < 2:
        return results
    unshrunk = all(record.has(saved.UNSHRUNK) for record in cohort.records)
    if unshrunk:
        results["unshrunk"] = graph.add(steps.score_unshrunk_curves, **inputs)
    tested = {"maps": results.get("unshrunk", results["scores"]), "coverage": coverage}
    tests = [
        graph.add(permute_maps, **tested, design=design, comparison=one, tail="Fpca")
        for one in (*design.comparisons, design.mean)
    ]
    curves = graph.add(steps.read_peak_curves, **inputs, tests=tests, unshrunk=unshrunk)
    return results | {"tests": tests, "curves": curves}


def _summary(cohort: Cohort, design: GroupDesign) -> dict[str, Any]:
    """Gather the facts about the cohort that the report needs."""
    first = cohort.records[0]
    facts = first.json(saved.DECOMPOSITION)
    return {
        "Subjects": list(design.people),
        "Runs": len(cohort.records),
        "Scheme": facts["Scheme"],
        "SignalUnits": facts["SignalUnits"],
        "TimeLocked": first.summary.get("TimeLocked", False),
        "Kinetics": first.summary.get("Kinetics", False),
    }


GROUP = GroupAnalysis(group_tasks)
