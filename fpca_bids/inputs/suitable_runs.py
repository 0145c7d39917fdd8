"""Passing over the runs that an analysis is plainly not for, as rest is not for a GLM.

Where no run suits, none is passed over: each then fails with its own reason.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence

from fpca_bids.config.faults import Fault
from fpca_bids.config.settings import Settings
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.confounds import MIN_VOLUMES
from fpca_bids.inputs.events import run_events
from fpca_bids.inputs.run import Run

logger = logging.getLogger(__name__)

_Task = tuple[str, str]


def without_static_pet(runs: Sequence[Run], title: str) -> Sequence[Run]:
    """Leave out PET images of too few frames. A short BOLD run stays, to be reported as a fault."""
    series = [run for run in runs if not _is_static(run)]
    if series and (static := [run.name for run in runs if _is_static(run)]):
        logger.info(
            f"{title} passes over the PET images {listing(static, limit=3)}, which have fewer "
            f"than {MIN_VOLUMES} frames."
        )
    return series or runs


def of_tasks_with_events(
    runs: Sequence[Run],
    settings: Settings,
    title: str,
    serves: Callable[[Sequence[str]], bool],
) -> Sequence[Run]:
    """Keep the runs of the tasks whose conditions, taken together, `serves` accepts.

    A run that lacks the events which its task has elsewhere stays, to be reported. So do the tasks
    that --task-id names, and those whose events cannot be read.
    """
    conditions: dict[_Task, set[str]] = defaultdict(set)
    unreadable = set()
    for run in runs:
        try:
            conditions[_task(run)].update(_conditions(run))
        except Fault:
            unreadable.add(_task(run))
    suitable = {task for task, names in conditions.items() if names and serves([*names])}
    if not suitable:
        return runs
    insisted = set(settings.task_id) - {label for label, _ in suitable}
    others = {task for task in conditions if task[0] not in insisted} - suitable - unreadable
    for task in sorted(others):
        lack = "none of the conditions asked for" if conditions[task] else "no events"
        label = f"task-{task[0]}" if task[0] else "no task"
        why = max(run.why_no_events for run in runs if _task(run) == task)
        logger.warning(
            f"{title} passes over the {task[1].upper()} runs of {label}, which have {lack}. "
            f"{why}".rstrip()
        )
    return [run for run in runs if _task(run) not in others]


def with_chosen_conditions(runs: Sequence[Run], settings: Settings, title: str) -> Sequence[Run]:
    """Keep the runs of the tasks that have any of --conditions or, without it, any events."""
    wanted = set(settings.conditions)
    return of_tasks_with_events(
        runs, settings, title, lambda names: not (wanted and wanted.isdisjoint(names))
    )


def _is_static(run: Run) -> bool:
    """Tell whether a run is PET with too few frames to be a time series."""
    return run.suffix == "pet" and len(run.timing.times) < MIN_VOLUMES


def _task(run: Run) -> _Task:
    """Give the task's label and the modality, which together identify a task."""
    return run.entities.get("task", ""), run.suffix


def _conditions(run: Run) -> tuple[str, ...]:
    """List the trial types of a run's events."""
    return run_events(run).names if run.events else ()
