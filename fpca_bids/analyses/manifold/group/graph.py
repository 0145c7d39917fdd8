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
from fpca_bids.derivatives.cohorts import per_person, ready_made_entities
from fpca_bids.derivatives.comparison import require_same_settings
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.gifti import with_other_hemisphere
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.cohorts import find_cohorts
from fpca_bids.grouplevel.design import read_group_design
from fpca_bids.grouplevel.limits import shortfall
from fpca_bids.inputs.maps import find_maps

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Inputs:
    """Where the subjects' maps and their mesh come from."""

    files: Mapping[str, tuple[Path, ...]]
    """Each subject's map."""
    meshes: tuple[Path, ...]
    records: Mapping[str, Record] | None = None
    """None for ready-made maps."""


def group_tasks(records: Sequence[Record], settings: ManifoldSettings) -> Iterator[GroupTask]:
    """Make a task for the ready-made maps, or for each cohort of seed maps."""
    if settings.input_maps:
        files = find_maps(settings.bids_dir, settings.input_maps, settings.participant_label)
        entities = ready_made_entities(files)
        sources = tuple(path for paths in files.values() for path in paths)
        yield GroupTask(entities, sources, partial(_add, _Inputs(files, settings.mesh), settings))
        return
    for cohort in find_cohorts(records, "manifold", settings):
        add = partial(_add_cohort, cohort.records, settings)
        yield GroupTask(cohort.entities, cohort.sources(settings), add, notes=tuple(cohort.notes()))


def _add_cohort(
    cohort: Sequence[Record], settings: ManifoldSettings, graph: Graph, destination: Destination
) -> Result:
    """Check that a cohort's seed maps are comparable, and add their steps."""
    people = per_person(cohort)
    require_same_settings(list(people.values()))
    files = {subject: record.paths(Z_MAP) for subject, record in people.items()}
    meshes = settings.mesh or tuple(map(Path, cohort[0].settings["mesh"]))
    destination = replace(destination, sources=tuple(p for paths in files.values() for p in paths))
    return _add(_Inputs(files, meshes, people), settings, graph, destination)


def _add(
    inputs: _Inputs, settings: ManifoldSettings, graph: Graph, destination: Destination
) -> Result:
    """Add the steps: gather the maps, fit smooth PCA and its baselines, test the scores, save."""
    subjects, space = list(inputs.files), destination.entities.get("space")
    mesh_sources = _mesh_sources(inputs, space)
    n_components = _component_count(subjects, settings)
    design = read_group_design(settings, subjects)
    mask = with_other_hemisphere(settings.mask) if isinstance(settings.mask, Path) else ()
    cortex = {"meshes": inputs.meshes, "mask": mask}
    seed_name = None
    if inputs.records:
        seed_name = inputs.records[subjects[0]].summary["Seed"]
        maps = graph.add(gather_seed_maps, records=inputs.records, **cortex)
    else:
        maps = graph.add(gather_input_maps, files=inputs.files, space=space, **cortex)
    shared = {"maps": maps, "n_components": n_components}
    fit = graph.add(
        steps.smooth_pca, lam=settings.manifold_lambda, seed=settings.random_seed, **shared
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


def _component_count(subjects: Sequence[str], settings: ManifoldSettings) -> int:
    """Limit --n-components to what the subjects allow, and refuse too few subjects."""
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
    most = len(subjects) - 1
    if settings.n_components > most:
        logger.info(f"The maps of {len(subjects)} subjects hold at most {most} components.")
    return min(settings.n_components, most)


def _shortfall(records: Sequence[Record], settings: ManifoldSettings) -> str | None:
    """What these participant results lack for a group level, if anything."""
    if settings.manifold_lambda != "kfold":
        return None
    return shortfall(records, SPEC.title, N_FOLDS, otherwise="pass --manifold-lambda gcv")


GROUP = GroupAnalysis(group_tasks, _shortfall)
