"""Common eigenfunctions and, where the participant results allow, score maps and their tests."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fpca_bids.analyses.functional import FunctionalSettings
from fpca_bids.analyses.functional import outputs as saved
from fpca_bids.analyses.functional.group import steps
from fpca_bids.analyses.functional.group.saving import save_common_fit
from fpca_bids.analyses.functional.method.common_eigenfunctions import shared_interval
from fpca_bids.config.faults import DataError, Fault, Problems
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.grouplevel.cohorts import Cohort, find_cohorts
from fpca_bids.grouplevel.design import GroupDesign, read_group_design
from fpca_bids.grouplevel.map_tests import permute_maps
from fpca_bids.grouplevel.maps import People, check_grids, intersect_masks

# Whole runs share an axis if all cover this much of the longest. Dummy scans differ by less.
_LEAST_OVERLAP = 0.9
_ALIGN = (
    "Run the participant level with --window START END for events, or --period SECONDS for a "
    "regular block design."
)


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
    people = cohort.people
    design = read_group_design(settings, list(people))
    summary, problems = _summary(cohort), Problems()
    results: dict[str, Any] = {}
    obstacle = _axis_obstacle(cohort.records)
    if obstacle is None:
        fit = graph.add(
            steps.decompose_covariances, people=people, n_components=settings.n_components
        )
        results = {"fit": fit, "shares": graph.add(steps.permute_shares, fit=fit, design=design)}
        obstacle = _map_obstacle(cohort)
    if obstacle is None:
        with problems:
            check_grids(people, "fpca")
            results |= _add_maps(graph, people, results["fit"], design)
    else:
        summary["Obstacle"] = str(obstacle)
        asked = settings.group_by or settings.covariates
        if asked and not results:
            problems.add(obstacle)
        elif asked or not results:
            destination = replace(destination, notes=(*destination.notes, str(obstacle)))
    return graph.add(
        save_common_fit, destination=destination, summary=summary, problems=(*problems,), **results
    )


def _add_maps(graph: Graph, people: People, fit: Result, design: GroupDesign) -> dict[str, Any]:
    """Add the steps for score maps and, from two people on, their tests and peak curves."""
    coverage = graph.add(intersect_masks, people=people, desc="fpca")
    scores = graph.add(steps.score_curves, people=people, fit=fit, coverage=coverage)
    if len(people) < 2:
        return {"coverage": coverage, "scores": scores}
    tests = [
        graph.add(
            permute_maps, maps=scores, coverage=coverage, design=design, comparison=one, tail="Fpca"
        )
        for one in (*design.comparisons, design.mean)
    ]
    curves = graph.add(steps.read_peak_curves, people=people, fit=fit, tests=tests)
    return {"coverage": coverage, "scores": scores, "tests": tests, "curves": curves}


def _summary(cohort: Cohort) -> dict[str, Any]:
    """Gather the facts about the cohort that the report needs."""
    facts = cohort.records[0].json(saved.DECOMPOSITION)
    return {
        "Subjects": list(cohort.people),
        "Runs": len(cohort.records),
        "Scheme": facts["Scheme"],
        "SignalUnits": facts["SignalUnits"],
    }


def _axis_obstacle(records: Sequence[Record]) -> Fault | None:
    """Say why the runs share no time axis, if they do not."""
    bases = list(map(steps.saved_basis, records))
    start, end = shared_interval(bases)
    lengths = [basis.interval[1] - basis.interval[0] for basis in bases]
    least = _LEAST_OVERLAP * max(lengths) if records[0].summary["Scheme"] == "run" else 0
    if end - start > least:
        return None
    by_length = np.lexsort(([basis.interval[0] for basis in bases], lengths))
    spans = (
        f"{records[i].name} spans {bases[i].interval[0]:g} to {bases[i].interval[1]:g} s"
        for i in by_length[[0, -1]]
    )
    return DataError(
        "There are no common eigenfunctions, because the runs do not share a time axis: "
        f"{' and '.join(spans)}.",
        _ALIGN,
    )


def _map_obstacle(cohort: Cohort) -> Fault | None:
    """Say why the runs give no score maps, if they do not."""
    space = cohort.space_obstacle("fpca")
    if cohort.records[0].summary["Scheme"] == "run":
        also = " They also need images in a template space (--space)." if space else ""
        return DataError(
            "Score maps, their tests and response curves need a cycle or a window, and these are "
            "fits of whole runs.",
            _ALIGN + also,
        )
    if not space and not all(record.has(saved.COEFFICIENTS) for record in cohort.records):
        return DataError(
            "There are no score maps, because the curves had too many basis functions to be saved.",
            "Run the participant level with a smaller --n-basis, such as 40.",
        )
    return space


GROUP = GroupAnalysis(group_tasks)
