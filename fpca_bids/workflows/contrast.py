"""Contrast PCA at the participant level: an image of each condition that a run holds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fpca_bids.datasets.confounds import usable_volumes
from fpca_bids.datasets.masking import check_mask, mask_sources
from fpca_bids.datasets.run import Run
from fpca_bids.derivatives.destination import Destination
from fpca_bids.errors import DataError, Problems
from fpca_bids.interfaces import contrast
from fpca_bids.settings import Settings
from fpca_bids.workflows.analysis import ParticipantAnalysis
from fpca_bids.workflows.cleaning import dummy_count, required_events
from fpca_bids.workflows.contrast_conditions import ConditionRun, runs_of_conditions
from fpca_bids.workflows.graph import Graph, Result


def select_runs(runs: Sequence[Run], settings: Settings) -> Sequence[Run]:
    return runs_of_conditions(runs, settings.conditions)


def check_run(run: Run, settings: Settings, problems: Problems) -> None:
    require_volume(run.form, run.images[0])
    with problems:
        check_mask(run, settings.mask)
    _weights(run, settings)


def add_run(graph: Graph, run: Run, settings: Settings, destination: Destination) -> Result:
    means = graph.add(contrast.average_conditions, run=run, weights=_weights(run, settings))
    return graph.add(
        contrast.save_conditions,
        means=means,
        run=run,
        mask=settings.mask,
        mask_files=mask_sources(run, settings.mask),
        gm_threshold=settings.gm_threshold,
        destination=destination,
    )


def require_volume(form: str, path: Path) -> None:
    if form != "volume":
        raise DataError(
            "Contrast PCA needs NIfTI volumes, and these are surface data.",
            "Choose a volume with --space, or use --analysis manifold for a PCA over the cortex.",
            path,
        )


def _weights(run: Run, settings: Settings) -> contrast.Weights:
    assert isinstance(run, ConditionRun)
    kept = usable_volumes(run, dummy_count(settings), settings.fd_threshold)
    if run.conditions.kind != contrast.TRIAL_TYPE:
        return contrast.whole_run_weights(run, run.conditions, kept)
    events = required_events(run, "A contrast of trial types")
    timing = run.timing if settings.slice_timing else replace(run.timing, slice_offsets=None)
    return contrast.trial_type_weights(timing, events, run.conditions, kept)


ANALYSIS = ParticipantAnalysis(check_run, add_run, select_runs=select_runs)
