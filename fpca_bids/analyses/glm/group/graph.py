"""Permutation tests of the subjects' effect maps: the GLM's own, or those of --input-maps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fpca_bids.analyses.glm import GlmSettings
from fpca_bids.analyses.glm.group import ready_made, steps
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import effect_terms
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.gifti import with_other_hemisphere
from fpca_bids.formats.names import safe_labels
from fpca_bids.formats.spelling import look_alikes
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.cohorts import Cohort, find_cohorts
from fpca_bids.grouplevel.comparisons import GroupDesign
from fpca_bids.grouplevel.design import read_group_design, tests_asked
from fpca_bids.grouplevel.input_maps import InputMaps, find_input_maps
from fpca_bids.grouplevel.map_tests import permute_maps
from fpca_bids.grouplevel.maps import check_grids, intersect_masks


def group_tasks(records: Sequence[Record], settings: GlmSettings) -> Iterator[GroupTask]:
    """One set of group results for --input-maps, or else for each cohort of GLM results."""
    if settings.input_maps:
        maps = find_input_maps(settings)
        # The maps' names end in Xmaps whatever the contrast, so one record must stand for them.
        entities = {key: value for key, value in maps.entities.items() if key != "contrast"}
        add = partial(_add_ready_made, maps, settings)
        yield GroupTask(entities, maps.sources, add, notes=maps.notes)
        return
    # A person's combined effect is the mean of their runs. Taking it here follows the selection.
    runs = [record for record in records if record.scope == "run"]
    for cohort in find_cohorts(runs, "glm", settings):
        add, suffix = partial(_add, cohort, settings), cohort.records[0].suffix
        yield GroupTask(cohort.entities, cohort.sources(settings), add, suffix, (*cohort.notes(),))


def _add(cohort: Cohort, settings: GlmSettings, graph: Graph, destination: Destination) -> Result:
    """Add the steps that test every contrast of a cohort, or that save why none can be."""
    require_same_settings(cohort.records)
    people, problems = cohort.people, Problems()
    design = read_group_design(settings, people)
    summary: dict[str, Any] = {"Subjects": design.people, "Runs": len(cohort.records)}
    summary["Standardize"] = cohort.records[0].settings["standardize"]
    summary["Units"] = cohort.records[0].summary["Units"]
    notes, results = list(destination.notes), {}
    if len(people) < 2:
        summary["Obstacle"] = "Tests of the effect maps need at least two subjects."
    elif obstacle := cohort.space_obstacle("glm"):
        if tests_asked(settings):
            raise obstacle
        summary["Obstacle"] = str(obstacle)
        notes.append(str(obstacle))
    else:
        check_grids(people, "glm")
        coverage, contrasts = graph.add(intersect_masks, people=people, desc="glm"), []
        holders = _holders(cohort)
        notes += _absences(holders, design.people)
        for name, label in safe_labels(
            x for x in holders if len(_subjects(holders[x])) > 1
        ).items():
            with problems:
                rows = holders[name].people
                own = design if len(rows) == len(people) else read_group_design(settings, rows)
                effects = graph.add(
                    steps.average_effects, people=rows, contrast=name, coverage=coverage
                )
                contrasts.append(_add_tests(graph, effects, name, label, coverage, own))
        results = {"coverage": coverage, "contrasts": contrasts}
    return graph.add(
        steps.save_effect_tests,
        destination=replace(destination, notes=tuple(notes)),
        summary=summary,
        problems=tuple(problems),
        design=design,
        **results,
    )


def _add_ready_made(
    maps: InputMaps, settings: GlmSettings, graph: Graph, destination: Destination
) -> Result:
    """Add the steps that test the maps of --input-maps."""
    space, design = destination.entities.get("space"), read_group_design(settings, maps.files)
    notes = ready_made.check_maps(maps.files, space)
    mask = with_other_hemisphere(settings.mask) if isinstance(settings.mask, Path) else ()
    if not mask and settings.mask != "auto":
        notes.append(f"--mask {settings.mask} has no effect on --input-maps. Give it a file.")
    coverage = graph.add(ready_made.find_coverage, files=maps.files, space=space, mask=mask)
    effects = graph.add(ready_made.stack_maps, files=maps.files, space=space, coverage=coverage)
    name = maps.entities.get("contrast", "the maps")
    sources = (*destination.sources, *mask, *design.sources)
    return graph.add(
        steps.save_effect_tests,
        destination=replace(destination, sources=sources, notes=(*destination.notes, *notes)),
        summary={"Subjects": design.people, "Runs": len(maps.files), "Units": "map units"},
        problems=(),
        design=design,
        coverage=coverage,
        contrasts=[_add_tests(graph, effects, name, "maps", coverage, design)],
    )


def _holders(cohort: Cohort) -> dict[str, Cohort]:
    """For each contrast, by name, the runs that give it."""
    paths: dict[str, set[Path]] = {}
    for runs in cohort.people.values():
        for name, terms in effect_terms(runs).items():
            paths.setdefault(name, set()).update(run.path for term in terms for run, _ in term)
    return {name: _only(cohort, own) for name, own in paths.items()}


def _only(cohort: Cohort, paths: set[Path]) -> Cohort:
    """The part of a cohort whose records are these files."""
    return cohort.having(lambda record: record.path in paths)


def _subjects(cohort: Cohort) -> list[str]:
    """The labels of a cohort's people."""
    return list(dict.fromkeys(record.subject for record in cohort.records))


def _absences(holders: dict[str, Cohort], people: Sequence[str]) -> Iterator[str]:
    """Warnings about contrasts that some subjects lack."""
    for spellings in look_alikes(holders):
        if any(len(_subjects(holders[name])) < len(people) for name in spellings):
            yield (
                f"The contrasts {listing(map(repr, spellings))} differ only in spelling, and each "
                "is tested on the subjects who have it. If they are one, spell it alike in the "
                "events files and run the participant level again."
            )
    for name, cohort in holders.items():
        own = _subjects(cohort)
        if not own:
            yield (
                f"Nobody has the contrast {name!r} on both sides of --paired, so it is not tested. "
                "To compare different conditions, give them one name with --contrast."
            )
        elif len(own) == 1:
            yield f"Only sub-{own[0]} has the contrast {name!r}, so it is not tested."
        elif absent := [f"sub-{label}" for label in people if label not in own]:
            yield f"The contrast {name!r} is tested without {', '.join(absent)}, who lack it."


def _add_tests(
    graph: Graph, effects: Result, name: str, label: str, coverage: Result, design: GroupDesign
) -> Result:
    """Add the steps that test the `effects` of one first-level contrast."""
    shared = {"maps": effects, "coverage": coverage, "design": design, "tail": f"X{label}"}
    tests = [
        graph.add(permute_maps, comparison=comparison, **shared)
        for comparison in (*design.comparisons, design.mean)
    ]
    return graph.add(steps.gather_tests, tests=tests, contrast=name)


GROUP = GroupAnalysis(group_tasks)
