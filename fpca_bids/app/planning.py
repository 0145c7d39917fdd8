"""Finding the runs for each analysis, and checking them before any work starts."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fpca_bids.config.faults import Fault, Problems
from fpca_bids.config.settings import Settings
from fpca_bids.engine.analysis import ParticipantAnalysis, participant_analysis
from fpca_bids.formats.text import require_file
from fpca_bids.inputs.discovery import Selection, Study, find_runs
from fpca_bids.inputs.run import Run

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Planned:
    """One analysis of one run."""

    analysis: str
    entities: dict[str, str]
    suffix: str
    image: Path
    run: Run | None
    """None if even its names, sidecars or header are faulty."""
    faults: tuple[Fault, ...]

    @property
    def subject(self) -> str:
        return self.entities["sub"]


def plan_runs(settings: Settings) -> tuple[list[Planned], dict[str, Path]]:
    """Every analysis of every selected run, and the data sets that they lie in."""
    analyses = {name: participant_analysis(name) for name in settings.analysis or ["functional"]}
    for path in (settings.mask, *settings.mesh):
        if isinstance(path, Path):
            require_file(path)
    for analysis in analyses.values():
        if analysis.check_settings:
            analysis.check_settings(settings)
    forms = dict.fromkeys(analysis.prefers_surface for analysis in analyses.values())
    studies = {form: find_runs(settings.bids_dir, _selection(settings, form)) for form in forms}
    _log_notes(studies)
    planned = [
        item
        for name, analysis in analyses.items()
        for item in _checked(name, analysis, studies[analysis.prefers_surface], settings)
    ]
    return planned, next(iter(studies.values())).roots


def _log_notes(studies: dict[bool, Study]) -> None:
    """`studies` are by whether surfaces are preferred, which can choose other images."""
    usual = studies[min(studies)].notes
    for note in usual:
        logger.info(note)
    for note in studies[max(studies)].notes:
        if note not in usual:
            logger.info(f"For surface analyses: {note}")


def _selection(settings: Settings, prefer_surface: bool) -> Selection:
    return Selection(
        participants=settings.participant_label,
        sessions=settings.session_label,
        tasks=settings.task_id,
        space=settings.space,
        filter_file=settings.bids_filter_file,
        derivatives=settings.derivatives,
        check_names=not settings.skip_bids_validation,
        prefer_surface=prefer_surface,
        exclude=settings.output_dir,
    )


def _checked(
    name: str, analysis: ParticipantAnalysis, study: Study, settings: Settings
) -> Iterator[Planned]:
    for bad in study.failures:
        yield Planned(name, bad.entities, bad.suffix, bad.image, None, (bad.fault,))
    select = analysis.select_runs
    for run in select(study.runs, settings) if select and study.runs else study.runs:
        problems = Problems()
        with problems:
            analysis.check_run(run, settings, problems)
        faults = tuple(fault.about(run.images[0]) for fault in problems)
        yield Planned(name, run.entities, run.suffix, run.images[0], run, faults)
