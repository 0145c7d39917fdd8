"""Results of earlier releases: reading their settings, and adding subjects to them."""

import logging
from collections.abc import Collection
from dataclasses import replace

from fpca_bids.analyses import NAMES, specs
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.config.options import options_of, plain
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.cohorts import cohorts
from fpca_bids.derivatives.comparison import as_flag, differences
from fpca_bids.derivatives.records import Record, saved_subjects, subject_records

logger = logging.getLogger(__name__)


def upgraded(record: Record) -> Record:
    """A record as today's code expects it, whichever release wrote it.

    An option that did not exist then gets the value that describes how things were. Options that
    its other settings left without effect are marked, so that they set no results apart.
    """
    if not record.complete:
        return record
    if (spec := specs().get(record.analysis)) is None:
        cause = f"These results are of an analysis that this release lacks ({record.analysis})."
        raise DataError(cause, "Upgrade fpca-bids, or move them elsewhere.", record.path)
    level, options = (
        "group" if record.scope == "group" else "participant",
        options_of(spec.settings),
    )
    values = {
        name: record.settings.get(name, plain(options[name].default_in(record.format_version)))
        for name in spec.options_at(level)
    }
    idle = dict(spec.settings(record.path, record.path, level, **values).idle())
    return replace(record, settings=record.settings | values, idle=record.idle.union(idle))


def warn_of_changed_defaults(settings: Settings, subjects: Collection[str]) -> None:
    """Say which flags match results of an earlier release, once new `subjects` lie beside them."""
    others = [label for label in saved_subjects(settings.output_dir) if label not in subjects]
    # The first and the last stand for all, so that a job's cost does not grow with the study.
    sample = subject_records(settings.output_dir, {*others[:1], *others[-1:]}, Problems())
    if not (
        old := [r for r in sample if r.complete and r.format_version < settings.format_version]
    ):
        return
    new = subject_records(settings.output_dir, [min(subjects)], Problems())
    for earlier, *later in (
        own
        for name in NAMES
        for own in cohorts(r for r in (*old, *new) if r.analysis == name and r.complete)
    ):
        found = differences([upgraded(earlier), *map(upgraded, later[-1:])])
        if flags := [
            as_flag(name, usual) for name, _, usual in found if name not in settings.typed
        ]:
            logger.warning(
                f"The {earlier.analysis} results of sub-{earlier.subject} in this folder were made "
                "with other settings, so the group level will not pool them with these. To match "
                f"them, run this command again with {' '.join(flags)}."
            )
