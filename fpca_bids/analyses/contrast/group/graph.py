"""Contrast PCA of a group: mask, scale, subtract, smooth, decompose, test and rotate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from fpca_bids.analyses.contrast import SPEC, ContrastSettings
from fpca_bids.analyses.contrast.graph import require_volume
from fpca_bids.analyses.contrast.group import images, steps
from fpca_bids.analyses.contrast.group.inputs import Inputs, find_inputs
from fpca_bids.analyses.contrast.group.saving import save_contrast_pca
from fpca_bids.analyses.contrast.method.significance import check_test_options
from fpca_bids.analyses.contrast.method.svd import MIN_SUBJECTS
from fpca_bids.analyses.contrast.steps import TRIAL_TYPE
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.derivatives.cohorts import mixed_units
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.engine.analysis import GroupAnalysis, GroupTask
from fpca_bids.engine.graph import Graph, Result
from fpca_bids.formats.images import read_header
from fpca_bids.formats.tables import listing
from fpca_bids.formats.text import require_file
from fpca_bids.grouplevel.cohorts import Cohort
from fpca_bids.grouplevel.design import read_group_design
from fpca_bids.grouplevel.limits import shortfall


def group_tasks(records: Sequence[Record], settings: ContrastSettings) -> Iterator[GroupTask]:
    """Plan a PCA for each set of difference images."""
    check_test_options(settings.n_permutations, settings.null, settings.alpha)
    if isinstance(settings.mask, Path):
        require_file(settings.mask)
    for inputs in find_inputs(records, settings):
        yield GroupTask(
            entities=inputs.entities,
            sources=(*(term.path for term in inputs.terms), *inputs.own_masks),
            add=partial(_add, inputs, settings),
            suffix=inputs.suffix,
            notes=(*inputs.notes, *_warnings(inputs, settings)),
            fed_by=inputs.analysis,
        )


def _add(
    inputs: Inputs, settings: ContrastSettings, graph: Graph, destination: Destination
) -> Result:
    """Add the steps of one PCA, and return the one that saves it."""
    _check(inputs)
    design = read_group_design(replace(settings, paired=inputs.paired), inputs.rows).of_changes()
    scaled, fwhm = _is_scaled(inputs, settings), settings.fwhm
    permutations = steps.Permutations(settings.n_permutations, settings.random_seed)
    masked = _masked(graph, inputs, settings)
    if scaled:
        masked = graph.add(
            images.scale_images, images=masked, terms=inputs.terms, title=inputs.title
        )
    smoothed = differences = graph.add(
        images.subtract_conditions, images=masked, terms=inputs.terms, sentence=inputs.sentence
    )
    if any(fwhm):
        smoothed = graph.add(images.smooth_differences, images=differences, fwhm=fwhm)
    units = "share of the global mean" if scaled else inputs.units
    if settings.scale_subjects:
        # The test smooths the differences itself, so both need the same factors.
        scales = {"smoothed": smoothed, "subjects": inputs.subjects}
        differences = graph.add(images.equalise_subjects, images=differences, **scales)
        smoothed = graph.add(images.equalise_subjects, images=smoothed, **scales)
        units = "SDs of each subject's image"
    fit = graph.add(steps.decompose_differences, smoothed=smoothed, center=settings.center)
    test = graph.add(
        steps.permute_components,
        differences=differences,
        fwhm=fwhm,
        null=settings.null,
        alpha=settings.alpha,
        center=settings.center,
        permutations=permutations,
    )
    tested = {"fit": fit, "test": test, "permutations": permutations}
    leading = graph.add(steps.keep_leading, n_components=settings.n_components, **tested)
    rotated = graph.add(steps.rotate_significant, power=settings.oblique_power, **tested)
    score_tests = graph.add(steps.permute_loadings, leading=leading, rotated=rotated, design=design)
    summary = {
        "Subjects": inputs.subjects,
        "Title": inputs.title,
        "Units": units,
        "FedBy": inputs.analysis,
    }
    sources = (*destination.sources, *design.sources)
    recorded = {**destination.settings, "proportional_scaling": scaled}
    return graph.add(
        save_contrast_pca,
        images=smoothed,
        fit=fit,
        test=test,
        leading=leading,
        rotated=rotated,
        score_tests=score_tests,
        summary=summary,
        destination=replace(destination, sources=sources, settings=recorded),
    )


def _check(inputs: Inputs) -> None:
    """Refuse surfaces, images in subjects' own spaces, and fewer than three subjects."""
    for term in inputs.terms[:1]:
        require_volume(read_header([term.path]).geometry.form, term.path)
    stated = inputs.analysis if "space" in inputs.entities else None
    if stated and (obstacle := Cohort(inputs.records, ()).space_obstacle(stated)):
        raise obstacle
    if len(inputs.subjects) < MIN_SUBJECTS:
        present = listing(f"sub-{label}" for label in inputs.subjects)
        who = f"only {present} can" if inputs.subjects else "none can"
        cause = f"Contrast PCA needs at least three subjects, and for {inputs.title} {who} be used."
        raise DataError(" ".join([cause, *inputs.notes]), "Add subjects, or widen the selection.")


def _masked(graph: Graph, inputs: Inputs, settings: ContrastSettings) -> Result:
    """Add the steps that read the images and keep the voxels that they have in common.

    --mask gm or brain needs nothing more where the participant level was given the same.
    """
    mask, bright = settings.mask, _has_baseline(inputs)
    served = bool(inputs.records) and all(r.settings["mask"] == mask for r in inputs.records)
    if mask == "brain" and not served:
        raise UsageError(
            "--mask brain means each run's own brain mask, which the group level does not read.",
            "Pass it at the participant level, or give --mask a file.",
        )
    is_file = isinstance(mask, Path)
    further = mask if is_file or (mask == "gm" and not served) else None
    whole = graph.add(images.read_images, terms=inputs.terms, space=inputs.entities.get("space"))
    return graph.add(
        images.mask_group,
        images=whole,
        terms=inputs.terms,
        fwhm=settings.fwhm if bright and not is_file else None,
        own_masks=() if is_file or mask == "intensity" else inputs.own_masks,
        mask=further,
        gm_threshold=settings.gm_threshold if further == "gm" else None,
        anatomical=bright,
    )


def _has_baseline(inputs: Inputs) -> bool:
    """Whether the images show the head, as thresholds and scaling need, and not only changes."""
    return inputs.analysis == "contrast" and not any(r.summary["MeanFree"] for r in inputs.records)


def _is_scaled(inputs: Inputs, settings: ContrastSettings) -> bool:
    """Decide whether to scale the images proportionally, and refuse where that is impossible."""
    mean_free = inputs.analysis == "contrast" and not _has_baseline(inputs)
    if settings.proportional_scaling and mean_free:
        raise DataError(
            "The data have had their mean removed, so proportional scaling has nothing to divide "
            "by.",
            "Pass --no-proportional-scaling.",
        )
    return _has_baseline(inputs) and settings.scales(inputs.suffix)


def _warnings(inputs: Inputs, settings: ContrastSettings) -> Iterator[str]:
    """Warn of options and inputs that make the PCA easy to misread."""
    if settings.null == "voxel":
        yield (
            "--null voxel is the paper's test. It takes the smoothness of real images for "
            "structure, and finds components in smooth noise far more often than --alpha allows. "
            "Rely on --null spectral."
        )
    if settings.scale_subjects and (settings.group_by or settings.covariates):
        yield (
            "--scale-subjects shrinks a noisy person's loadings, so a test of the loadings can "
            "take a difference in noise for one in response. Confirm a finding without it."
        )
    if inputs.records and "space" not in inputs.entities:
        yield (
            "The images name no template space. Contrast PCA compares them voxel by voxel, which "
            "means something only if they were aligned beforehand."
        )
    if inputs.analysis != "contrast" and settings.proportional_scaling:
        yield "Effect maps have no global mean, so --proportional-scaling was not applied to them."
    if inputs.analysis == "glm" and any(settings.fwhm):
        earlier = inputs.records[0].settings["smoothing_fwhm"]
        if any(earlier):
            yield (
                f"The glm maps were smoothed already (up to {max(earlier):g} mm), and are smoothed "
                "again here. Pass --smoothing-fwhm 0 at the group level to avoid that."
            )
    if inputs.analysis == "glm":
        yield from filter(None, [mixed_units(inputs.records)])
    elif not (_has_baseline(inputs) and settings.scales(inputs.suffix)):
        yield from filter(None, [mixed_units(inputs.records, "convert the images to one unit")])
    between_runs = inputs.analysis == "contrast" and inputs.records[0].summary["Kind"] != TRIAL_TYPE
    if between_runs and inputs.suffix == "bold" and settings.proportional_scaling is None:
        yield (
            "BOLD has no fixed scale, so a difference between runs also holds any change in the "
            "scanner's gain. --proportional-scaling removes that."
        )


def _shortfall(records: Sequence[Record], settings: ContrastSettings) -> str | None:
    """What these participant results lack for a group level, if anything."""
    return shortfall(records, SPEC.title, MIN_SUBJECTS)


GROUP = GroupAnalysis(group_tasks, _shortfall)
