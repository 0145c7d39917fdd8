"""Smooth PCA of the subjects' seed maps, or of any surface maps."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fpca_bids.analyses.manifold import SPEC, ManifoldSettings
from fpca_bids.analyses.manifold.group import steps
from fpca_bids.analyses.manifold.group.maps import gather_input_maps, gather_seed_maps
from fpca_bids.analyses.manifold.method.selection import N_FOLDS
from fpca_bids.analyses.manifold.outputs import Z_MAP
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.derivatives.cohorts import per_person
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.gifti import with_other_hemisphere
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.cohorts import Cohort, find_cohorts
from fpca_bids.grouplevel.design import read_group_design
from fpca_bids.grouplevel.input_maps import find_input_maps
from fpca_bids.grouplevel.limits import shortfall

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Inputs:
    """Where the subjects' maps and their mesh come from."""

    files: Mapping[str, tuple[Path, ...]]
    """A map of each row: a subject or, with --paired, one of their two sessions or tasks."""
    meshes: tuple[Path, ...]
    records: Mapping[str, Sequence[Record]] | None = None
    """None for ready-made maps."""


def group_tasks(records: Sequence[Record], settings: ManifoldSettings) -> Iterator[GroupTask]:
    """Make a task for the ready-made maps, or for each cohort of seed maps."""
    if settings.input_maps:
        found = find_input_maps(settings)
        add = partial(_add, _Inputs(found.files, settings.mesh), settings)
        yield GroupTask(found.entities, found.sources, add, notes=found.notes)
        return
    for cohort in find_cohorts(records, "manifold", settings):
        add = partial(_add_cohort, cohort, settings)
        yield GroupTask(cohort.entities, cohort.sources(settings), add, notes=tuple(cohort.notes()))


def _add_cohort(
    cohort: Cohort, settings: ManifoldSettings, graph: Graph, destination: Destination
) -> Result:
    """Check that a cohort's seed maps are comparable, and add their steps."""
    if cohort.pairing:
        rows = {row: [r for r in own if r.scope == "run"] for row, own in cohort.people.items()}
    else:
        rows = {subject: [record] for subject, record in per_person(cohort.records).items()}
    used = [record for own in rows.values() for record in own]
    require_same_settings(used)
    files = {row: own[0].paths(Z_MAP) for row, own in rows.items()}
    meshes = settings.mesh or tuple(map(Path, used[0].settings["mesh"]))
    sources = tuple(path for record in used for path in record.paths(Z_MAP))
    return _add(
        _Inputs(files, meshes, rows), settings, graph, replace(destination, sources=sources)
    )


def _add(
    inputs: _Inputs, settings: ManifoldSettings, graph: Graph, destination: Destination
) -> Result:
    """Add the steps: gather the maps, fit smooth PCA and its baselines, test the scores, save."""
    rows, space = list(inputs.files), destination.entities.get("space")
    mesh_sources = _mesh_sources(inputs, space)
    # A paired row's label is its subject's, followed by the session or task.
    people = [row.split("_")[0] for row in rows]
    n_components = _component_count(people, settings)
    design = read_group_design(settings, inputs.records or inputs.files)
    mask = with_other_hemisphere(settings.mask) if isinstance(settings.mask, Path) else ()
    cortex = {"meshes": inputs.meshes, "mask": mask}
    seed_name = None
    if inputs.records:
        seed_name = inputs.records[rows[0]][0].summary["Seed"]
        maps = graph.add(gather_seed_maps, records=inputs.records, **cortex)
    else:
        maps = graph.add(gather_input_maps, files=inputs.files, space=space, **cortex)
    shared = {"maps": maps, "n_components": n_components}
    fit = graph.add(
        steps.smooth_pca,
        lam=settings.manifold_lambda,
        seed=settings.random_seed,
        people=people if design.paired else None,
        **shared,
    )
    baselines = [graph.add(steps.ordinary_pca, **shared)]
    if fwhm := settings.surface_fwhm:
        baselines.append(graph.add(steps.heat_kernel_pca, fwhm=fwhm, **shared))
    sources = (*destination.sources, *mesh_sources, *mask, *design.sources)
    return graph.add(
        steps.save_manifold,
        maps=maps,
        fit=fit,
        baselines=baselines,
        tests=graph.add(steps.permute_manifold_scores, fit=fit, design=design),
        seed_name=seed_name,
        meshes=inputs.meshes,
        destination=replace(destination, sources=sources),
    )


def _mesh_sources(inputs: _Inputs, space: str | None) -> list[Path]:
    """Find the mesh's files, and with them any fault of the mesh, before a map is read."""
    paths = max(inputs.files.values(), key=len)
    geometry = read_header(paths, space).geometry
    if not geometry.surfaces:
        raise DataError(
            "Manifold PCA needs maps on the cortical surface, and this is a volume.",
            "Give GIFTI or CIFTI maps, or use --analysis contrast.",
            paths[0],
        )
    if space == "fsnative":
        raise DataError(
            "Maps cannot be compared between subjects, because each lies on its own mesh.",
            "Sample them on a template's, such as fsaverage5 or fsLR.",
            paths[0],
        )
    try:
        return [path for mesh in find_meshes(geometry, inputs.meshes) for path in mesh.sources]
    except NotFoundError as fault:
        raise fault.about(paths[0]) from None


def _component_count(people: Sequence[str], settings: ManifoldSettings) -> int:
    """Limit --n-components to what the maps allow. `people` has the subject of each map."""
    subjects = list(dict.fromkeys(people))
    names = listing(f"sub-{label}" for label in subjects)
    if len(subjects) < 2:
        raise DataError(
            f"PCA over subjects needs at least two of them, and there is a map only for {names}.",
            "Add the maps of more subjects.",
        )
    if settings.manifold_lambda == "kfold" and len(subjects) < N_FOLDS:
        raise DataError(
            f"Cross-validation with {N_FOLDS} folds needs at least {N_FOLDS} subjects, and there "
            f"are {len(subjects)}: {names}.",
            "Pass --manifold-lambda gcv, or a number, or add subjects.",
        )
    most = len(people) - 1
    if settings.n_components > most:
        logger.info(f"The maps of {len(subjects)} subjects hold at most {most} components.")
    return min(settings.n_components, most)


def _shortfall(records: Sequence[Record], settings: ManifoldSettings) -> str | None:
    """What these participant results lack for a group level, if anything."""
    if settings.manifold_lambda != "kfold":
        return None
    return shortfall(records, SPEC.title, N_FOLDS, otherwise="pass --manifold-lambda gcv")


GROUP = GroupAnalysis(group_tasks, _shortfall)
