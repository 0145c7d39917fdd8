"""Permutation tests of the subjects' effect maps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fpca_bids.analyses.glm import GlmSettings
from fpca_bids.analyses.glm.group import steps
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import saved_labels
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.names import safe_labels
from fpca_bids.grouplevel.cohorts import Cohort, find_cohorts
from fpca_bids.grouplevel.design import GroupDesign, read_group_design
from fpca_bids.grouplevel.map_tests import permute_maps
from fpca_bids.grouplevel.maps import People, check_grids, intersect_masks


def group_tasks(records: Sequence[Record], settings: GlmSettings) -> Iterator[GroupTask]:
    """One set of group results for each cohort of GLM results."""
    # A person's combined effect is the mean of their runs. Taking it here follows the selection.
    runs = [record for record in records if record.scope == "run"]
    for cohort in find_cohorts(runs, "glm", settings):
        add, suffix = partial(_add, cohort, settings), cohort.records[0].suffix
        yield GroupTask(cohort.entities, cohort.sources(settings), add, suffix, (*cohort.notes(),))


def _add(cohort: Cohort, settings: GlmSettings, graph: Graph, destination: Destination) -> Result:
    """Add the steps that test every contrast of a cohort, or that save why none can be."""
    require_same_settings(cohort.records)
    people, problems = cohort.people, Problems()
    design = read_group_design(settings, list(people))
    summary: dict[str, Any] = {"Subjects": list(people), "Runs": len(cohort.records)}
    summary["Standardize"] = cohort.records[0].settings["standardize"]
    notes, results = list(destination.notes), {}
    if len(people) < 2:
        summary["Obstacle"] = "Tests of the effect maps need at least two subjects."
    elif obstacle := cohort.space_obstacle("glm"):
        if settings.group_by or settings.covariates:
            raise obstacle
        summary["Obstacle"] = str(obstacle)
        notes.append(str(obstacle))
    else:
        check_grids(people, "glm")
        coverage, contrasts = graph.add(intersect_masks, people=people, desc="glm"), []
        holders = _holders(cohort.records)
        notes += _absences(holders, people)
        for name, label in safe_labels(x for x in holders if len(holders[x]) > 1).items():
            with problems:
                whole = len(holders[name]) == len(people)
                own = design if whole else read_group_design(settings, list(holders[name]))
                contrasts.append(_add_contrast(graph, holders[name], name, label, coverage, own))
        results = {"coverage": coverage, "contrasts": contrasts}
    return graph.add(
        steps.save_effect_tests,
        destination=replace(destination, notes=tuple(notes)),
        summary=summary,
        problems=tuple(problems),
        design=design,
        **results,
    )


def _holders(records: Sequence[Record]) -> dict[str, People]:
    """For each contrast, by name, the people and runs in which it was estimated."""
    runs: dict[str, list[Record]] = {}
    for record in records:
        for name in saved_labels(record):
            runs.setdefault(name, []).append(record)
    return {name: by_person(own) for name, own in runs.items()}


def _absences(holders: dict[str, People], people: People) -> Iterator[str]:
    """Warnings about contrasts that some subjects lack."""
    for name, own in holders.items():
        if len(own) == 1:
            yield f"Only sub-{next(iter(own))} has the contrast {name!r}, so it is not tested."
        elif absent := [f"sub-{label}" for label in people if label not in own]:
            yield f"The contrast {name!r} is tested without {', '.join(absent)}, who lack it."


def _add_contrast(
    graph: Graph, people: People, name: str, label: str, coverage: Result, design: GroupDesign
) -> Result:
    """Add the steps that average and test one first-level contrast."""
    effects = graph.add(steps.average_effects, people=people, contrast=name, coverage=coverage)
    shared = {"maps": effects, "coverage": coverage, "design": design, "tail": f"X{label}"}
    tests = [
        graph.add(permute_maps, comparison=comparison, **shared)
        for comparison in (*design.comparisons, design.mean)
    ]
    return graph.add(
        steps.read_peak_effects, effects=effects, tests=tests, subjects=(*people,), contrast=name
    )


GROUP = GroupAnalysis(group_tasks)
