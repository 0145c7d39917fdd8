"""Choosing among saved results, and rebuilding their reports."""

from dataclasses import replace

from fpca_bids.app.earlier_results import upgraded
from fpca_bids.app.jobs import Outcome, Runner
from fpca_bids.config.faults import NotFoundError, Problems
from fpca_bids.config.settings import Settings
from fpca_bids.derivatives.records import Record, group_records, saved_subjects, subject_records
from fpca_bids.engine.execution import work_folder
from fpca_bids.formats.names import comparable
from fpca_bids.formats.tables import listing


def rebuild_reports(settings: Settings) -> Outcome:
    """Write the reports again from saved results, for --reports-only."""
    outcome = Outcome()
    records = selected_records(settings, outcome.faults)
    subjects: list[str | None] = list(dict.fromkeys(record.subject for record in records))
    selected = [record.path for record in records if settings.level == "group"]
    if settings.level == "group":
        subjects = [None] if records or group_records(settings.output_dir, outcome.faults) else []
    if not subjects and not outcome.faults:
        raise NotFoundError(
            "There are no results to report on.",
            "Run the command without --reports-only first.",
            settings.output_dir,
        )
    if not settings.dry_run:
        # Reports leave nothing worth keeping, and other commands may be using --work-dir.
        with work_folder(replace(settings, work_dir=None)) as work_dir:
            Runner(settings, work_dir, outcome).report(subjects, selected)
    return outcome


def selected_records(settings: Settings, problems: Problems) -> list[Record]:
    """The participant records that the labels and --space allow."""
    present = saved_subjects(settings.output_dir)
    asked = list(dict.fromkeys(settings.participant_label))
    if present and (unknown := [label for label in asked if label not in present]):
        raise NotFoundError(
            f"There are no results for the subjects {listing(unknown)}.",
            f"Run the participant level for them, or choose from {listing(present)}.",
            settings.output_dir,
        )
    records = subject_records(settings.output_dir, sorted(asked) or present, problems)
    return [upgraded(record) for record in records if _is_selected(record.entities, settings)]


def _is_selected(entities: dict[str, str], settings: Settings) -> bool:
    """Whether a result is of the sessions, tasks and space that were asked for."""
    wanted = {"ses": settings.session_label, "task": settings.task_id}
    if settings.space:
        space, *modifiers = (
            settings.space.removeprefix("space-").replace("+", ":cohort-").split(":")
        )
        wanted["space"] = (space.lower(),)
        wanted |= {key: (value,) for key, _, value in (text.partition("-") for text in modifiers)}
    present = {"space": "native", **entities}
    # Newer fMRIPrep writes space-MNIInfant+2 for space-MNIInfant_cohort-2.
    name, _, cohort = present["space"].lower().partition("+")
    present |= {"space": name, "cohort": cohort or present.get("cohort", "")}
    return all(
        not labels or comparable(key, present.get(key, "")) in [comparable(key, x) for x in labels]
        for key, labels in wanted.items()
    )
