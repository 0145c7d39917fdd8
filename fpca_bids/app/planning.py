"""Finding the runs for each analysis, and checking them before any work starts."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fpca_bids.analyses import NAMES, specs
from fpca_bids.app.ignored_options import warn_of_ignored_options
from fpca_bids.cleaning.defaults import suited, unsuited_options
from fpca_bids.cleaning.findings import with_findings, with_spellings
from fpca_bids.config.faults import Fault, Problems, UsageError
from fpca_bids.config.settings import Settings
from fpca_bids.config.spec import Spec
from fpca_bids.engine.analysis import Analysis
from fpca_bids.formats.text import require_file
from fpca_bids.inputs.discovery import Selection, Study, find_runs
from fpca_bids.inputs.run import Run

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Planned:
    """One analysis of one run."""

    spec: Spec
    settings: Settings
    """As the analysis sees them, with the defaults that suit the run."""
    entities: dict[str, str]
    suffix: str
    image: Path
    run: Run | None
    """None if even its names, sidecars or header are faulty."""
    faults: tuple[Fault, ...]

    @property
    def subject(self) -> str:
        """The subject's label, without `sub-`."""
        return self.entities["sub"]


def plan_runs(settings: Settings) -> tuple[list[Planned], dict[str, Path]]:
    """Plan every analysis of every selected run. Also returns the data sets that they lie in."""
    chosen = [specs()[name] for name in dict.fromkeys(settings.analysis or NAMES[:1])]
    warn_of_ignored_options(settings, chosen)
    analyses = [(spec, spec.load("graph").ANALYSIS) for spec in chosen]
    if settings.average_regions and not settings.atlas:
        raise UsageError("--average-regions needs regions to average within.", "Give --atlas too.")
    for path in (settings.mask, *settings.mesh):
        if isinstance(path, Path):
            require_file(path)
    for spec, analysis in analyses:
        if analysis.check_settings:
            analysis.check_settings(spec.settings_from(settings))
    forms = dict.fromkeys(analysis.prefers_surface for _, analysis in analyses)
    studies = {form: find_runs(settings.bids_dir, _selection(settings, form)) for form in forms}
    _log_notes(studies)
    planned = [
        item
        for spec, analysis in analyses
        for item in _checked(spec, analysis, studies[analysis.prefers_surface], settings)
    ]
    return planned, next(iter(studies.values())).roots


def _log_notes(studies: dict[bool, Study]) -> None:
    """Say which images were chosen. `studies` are keyed by whether surfaces are preferred."""
    usual = studies[min(studies)].notes
    for note in usual:
        logger.info(note)
    for warning in studies[min(studies)].warnings:
        logger.warning(warning)
    for note in studies[max(studies)].notes:
        if note not in usual:
            logger.info(f"For surface analyses: {note}")


def _selection(settings: Settings, prefer_surface: bool) -> Selection:
    """The options that choose runs."""
    return Selection(
        participants=settings.participant_label,
        sessions=settings.session_label,
        tasks=settings.task_id,
        space=settings.space,
        filter_file=settings.bids_filter_file,
        derivatives=settings.derivatives,
        check_names=not settings.skip_bids_validation,
        prefer_surface=prefer_surface,
        segmentation=settings.segmentation,
        average_within=settings.atlas if settings.average_regions else None,
        kinetics=settings.kinetics,
        exclude=settings.output_dir,
    )


def _checked(spec: Spec, analysis: Analysis, study: Study, command: Settings) -> Iterator[Planned]:
    """Each run that an analysis is for, with the faults that would stop it."""
    settings = spec.settings_from(command)
    for bad in study.failures:
        yield Planned(spec, settings, bad.entities, bad.suffix, bad.image, None, (bad.fault,))
    select, runs = analysis.select_runs, with_spellings(study.runs)
    for found in select(runs, settings) if select and runs else runs:
        own, problems = suited(settings, found), Problems()
        run = replace(found, notes=(*found.notes, *unsuited_options(settings, found)))
        run = with_findings(run, own)
        with problems:
            analysis.check_run(run, own, problems)
        faults = tuple(fault.about(run.images[0]) for fault in problems)
        yield Planned(spec, own, run.entities, run.suffix, run.images[0], run, faults)
