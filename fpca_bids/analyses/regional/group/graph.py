"""Regional PCA at the group level: the runs' tables, pooled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from fpca_bids.analyses.regional import SPEC, RegionalSettings, outputs
from fpca_bids.analyses.regional.group.steps import pool_region_sets
from fpca_bids.config.faults import DataError
from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.cohorts import find_cohorts
from fpca_bids.grouplevel.design import tests_asked
from fpca_bids.grouplevel.limits import shortfall


def group_tasks(records: Sequence[Record], settings: RegionalSettings) -> Iterator[GroupTask]:
    """Make a task for each cohort of runs that can be pooled."""
    for cohort in find_cohorts(records, "regional", settings, paired=False):
        runs = cohort.records
        sources, notes = tuple(record.path for record in runs), tuple(_notes(runs, settings))
        yield GroupTask(cohort.entities, sources, partial(_add, runs), runs[0].suffix, notes)


def _add(runs: Sequence[Record], graph: Graph, destination: Destination) -> Result:
    """Check that the runs are comparable, and add the step that pools them."""
    if len(by_person(runs)) < 2:
        raise DataError(
            f"Only sub-{runs[0].subject} has regional results, so there is nothing to pool.",
            "Run the participant level for more subjects, or read this one's own report.",
            runs[0].path,
        )
    # Each person may have an atlas of their own, in their own space: names are what is pooled.
    require_same_settings(
        [replace(r, settings={**r.settings, "atlas": bool(r.settings["atlas"])}) for r in runs]
    )
    tables = [p for r in runs for p in (*r.paths(outputs.METRICS), *r.paths(outputs.CLUSTER_TABLE))]
    return graph.add(pool_region_sets, records=tuple(runs), tables=tables, destination=destination)


def _notes(runs: Sequence[Record], settings: RegionalSettings) -> Iterator[str]:
    """Warn of differing atlases, and of group options that do not apply."""
    atlases = {Path(record.settings["atlas"]).name for record in runs if record.settings["atlas"]}
    if len(atlases) > 1:
        yield (
            f"The runs used different atlases ({listing(sorted(atlases), limit=4)}). Regions with "
            "the same name are taken to be the same region."
        )
    if tests_asked(settings):
        yield (
            "Regional results are pooled over everyone: --group-by and --covariates do not apply, "
            "nor does --paired."
        )


def _shortfall(records: Sequence[Record], settings: RegionalSettings) -> str | None:
    """What these participant results lack for a group level, if anything."""
    return shortfall(records, SPEC.title, fewest=2, common_space=False)


GROUP = GroupAnalysis(group_tasks, _shortfall)
