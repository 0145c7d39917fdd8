"""Seed connectivity of each run on the cortex, averaged per person."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from fpca_bids.analyses.manifold import ManifoldSettings, steps
from fpca_bids.analyses.manifold.seeds import Seed, check_seed, read_seed
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.cleaning import graph as cleaning
from fpca_bids.config.faults import DataError, Problems, UsageError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import Analysis
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.confounds import usable_volumes
from fpca_bids.inputs.run import Run
from fpca_bids.numerics.time import filtering

logger = logging.getLogger(__name__)

_GET_SURFACES = (
    "Preprocess with fMRIPrep's `--output-spaces fsaverage5` or `--cifti-output`, and check that "
    "--space does not name a volume."
)


def _check_seed_option(settings: ManifoldSettings) -> None:
    """Require a seed, and check that its files exist."""
    if settings.seed_region is None:
        raise UsageError(
            "--analysis manifold needs a seed at the participant level.",
            "Give --seed-region a mask file, or a label of --atlas. Ready-made surface maps go "
            "straight to the group level, with --input-maps.",
        )
    check_seed(settings.seed_region, settings.atlas)


def select_runs(runs: Sequence[Run], settings: ManifoldSettings) -> Sequence[Run]:
    """Keep the BOLD runs on a surface, and say which others are passed over."""
    # No seed would help a table, so that is said first.
    if not all(run.regions for run in runs):
        _check_seed_option(settings)
    elif set(settings.analysis) == {"manifold"}:
        cleaning.require_space(runs[0], "Manifold PCA")
    suitable = [run for run in runs if _is_surface_bold(run)]
    if not suitable and set(settings.analysis) == {"manifold"}:
        cause = "Manifold PCA needs BOLD series on the cortical surface (GIFTI or CIFTI)"
        raise DataError(f"{cause}, and no selected run has any.", _GET_SURFACES, settings.bids_dir)
    if suitable and (others := [run.name for run in runs if not _is_surface_bold(run)]):
        logger.info(
            f"Manifold PCA passes over {listing(others, limit=3)}, for want of BOLD series on "
            "the surface."
        )
    # Where none suits, each fails in `check_run` and the other analyses go on.
    return suitable or runs


def check_run(run: Run, settings: ManifoldSettings, problems: Problems) -> None:
    """Gather a run's faults in surface, mesh, seed and frequency band before any work starts."""
    cleaning.require_space(run, "Manifold PCA")
    geometry = run.geometry()
    if not (_is_surface_bold(run) and geometry.surfaces):
        cause = "Manifold PCA needs BOLD series on the cortical surface, and this run has none."
        raise DataError(cause, _GET_SURFACES)
    cleaning.require_series(run, "Connectivity")
    cleaning.check_cleaning(run, settings, problems)
    with problems:
        if settings.mesh:
            find_meshes(geometry, settings.mesh)
    with problems:
        seed = _seed(run, settings)
        for note in seed.notes if settings.dry_run else ():
            logger.warning(f"{run.name}: {note}")
    with problems:
        _check_band(run, settings)


def add_run(graph: Graph, run: Run, settings: ManifoldSettings, destination: Destination) -> Result:
    """Add a run's steps: clean, correlate with the seed, save."""
    seed_files = _seed(run, settings).sources
    series = cleaning.filtered_series(graph, run, settings)
    seed = {"region": settings.seed_region, "atlas": settings.atlas, "seed_files": seed_files}
    connectivity = graph.add(steps.correlate_with_seed, series=series, **seed)
    return graph.add(
        steps.save_connectivity,
        series=series,
        connectivity=connectivity,
        times=run.timing.times,
        destination=replace(destination, sources=(*destination.sources, *seed_files)),
    )


def add_subject(graph: Graph, runs: Sequence[Record], destination: Destination) -> Result:
    """Add the step that averages a person's maps."""
    return graph.add(steps.average_runs, runs=tuple(runs), destination=destination)


def _is_surface_bold(run: Run) -> bool:
    """Whether the run is a BOLD series in GIFTI or CIFTI form."""
    return run.needs_meshes and run.suffix == "bold"


def _seed(run: Run, settings: ManifoldSettings) -> Seed:
    """Read the seed onto the run's points."""
    assert settings.seed_region is not None
    return read_seed(settings.seed_region, settings.atlas, run.geometry())


def _check_band(run: Run, settings: ManifoldSettings) -> None:
    """Refuse a band so narrow that too few degrees of freedom remain for a correlation."""
    kept = usable_volumes(run, cleaning.dummy_count(settings), settings.fd_threshold)
    times, (low, high) = run.timing.times[kept.volumes], settings.band_pass
    slow = filtering.cosine_drift(times, 1 / low if low else 0.0)
    left = len(times) - 1 - slow.shape[1] - filtering.fast_cosines(times, high).shape[1]
    if left < 3:
        raise DataError(
            f"A band of {low:g} to {high:g} Hz leaves {max(left, 0)} degrees of freedom in the "
            f"{len(times)} usable volumes of {len(run.timing.times)}, and a correlation needs 3.",
            "Widen --band-pass, which is in Hz, or censor fewer volumes.",
        )


ANALYSIS = Analysis(check_run, add_run, add_subject, select_runs=select_runs, prefers_surface=True)
