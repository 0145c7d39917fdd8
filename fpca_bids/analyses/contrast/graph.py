"""Contrast PCA at the participant level: an image of each condition that a run holds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fpca_bids.analyses.contrast import ContrastSettings, steps
from fpca_bids.analyses.contrast.conditions import ConditionRun, runs_of_conditions
from fpca_bids.cleaning.graph import dummy_count, require_space, required_events
from fpca_bids.cleaning.masking import check_mask, mask_sources
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.derivatives.destination import Destination
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.inputs.confounds import usable_volumes
from fpca_bids.inputs.run import Run


def select_runs(runs: Sequence[Run], settings: ContrastSettings) -> Sequence[Run]:
    """Keep the runs that hold one of the two --conditions."""
    return runs_of_conditions(runs, settings.conditions)


def check_run(run: Run, settings: ContrastSettings, problems: Problems) -> None:
    """Check that the run is a volume with a usable mask, and that volumes show its conditions."""
    require_space(run, "Contrast PCA")
    require_volume(run.form, run.images[0])
    with problems:
        check_mask(run, settings.mask)
    _weights(run, settings)


def add_run(graph: Graph, run: Run, settings: ContrastSettings, destination: Destination) -> Result:
    """Add the steps that average each condition's volumes and save the means."""
    weights, settle = _weights(run, settings), dummy_count(settings) is None
    means = graph.add(steps.average_conditions, run=run, weights=weights, settle=settle)
    return graph.add(
        steps.save_conditions,
        means=means,
        run=run,
        mask=settings.mask,
        mask_files=mask_sources(run, settings.mask),
        gm_threshold=settings.gm_threshold,
        destination=destination,
    )


def require_volume(form: str, path: Path) -> None:
    """Refuse data that are not NIfTI volumes."""
    if form == "regions":
        raise DataError(
            "Contrast PCA smooths and tests patterns in space, and region tables have no space.",
            "Run the participant level on the images, or test the regions one by one with "
            "--analysis glm at the group level.",
            path,
        )
    if form != "volume":
        raise DataError(
            "Contrast PCA needs NIfTI volumes, and these are surface data.",
            "Choose a volume with --space, or use --analysis manifold for a PCA over the cortex.",
            path,
        )


def _weights(run: Run, settings: ContrastSettings) -> steps.Weights:
    """Work out each volume's weight in the image of each condition."""
    assert isinstance(run, ConditionRun)
    kept = usable_volumes(run, dummy_count(settings), settings.fd_threshold)
    if run.conditions.kind != steps.TRIAL_TYPE:
        return steps.whole_run_weights(run, run.conditions, kept)
    events = required_events(run, "A contrast of trial types")
    timing = run.timing if settings.slice_timing else replace(run.timing, slice_offsets=None)
    return steps.trial_type_weights(timing, events, run.conditions, kept)


ANALYSIS = Analysis(check_run, add_run, select_runs=select_runs, masks_later=True)
