"""Combining the saved contrasts of a person's runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm import outputs, text
from fpca_bids.analyses.glm.method.fixed_effects import combined_bias, fixed_effects, summed
from fpca_bids.analyses.glm.saving import Estimate, write_estimates
from fpca_bids.anatomy.aligned import read_aligned, read_onto
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.derivatives.comparison import shared_units
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import UNEVEN_VARIANCE, Term, effect_terms, saved_labels
from fpca_bids.derivatives.outputs import BACKGROUND, MASK, Output
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.contrast_expressions import Contrast


def combine_runs(runs: Sequence[Record], meshes: Sequence[Path], destination: Destination) -> None:
    """Average each contrast, matched by name, over the runs that have it, and save the result."""
    domain, units = _union(runs), shared_units(runs)
    problems, estimates = Problems(), []
    with Writer(destination) as writer:
        terms = effect_terms(runs)
        for name in terms:
            with problems:
                estimates.append(_combined(name, terms[name], runs, domain, writer.notes))
        parts = (part for run in runs for part in run.summary.get("Parts", {}).values())
        for name in sorted({part["Of"] for part in parts} - terms.keys()):
            cause = f"The contrast {name!r} spans runs, and a run with one of its parts is missing."
            problems.add(DataError(cause, "Mend that run, and analyse all of them in one command."))
        if not estimates:
            raise problems[0]
        writer.problems += problems
        writer.domain(domain, _background(runs[0], domain), "glm")
        writer.history.append(text.COMBINED)
        writer.summary.update(
            Points=domain.size,
            Volumes=sum(run.summary["Volumes"] for run in runs),
            Runs=[run.name for run in runs],
        )
        write_estimates(writer, domain, estimates, units, meshes)
        if arrays := _diagnostics(runs):
            writer.arrays(outputs.ARRAYS, arrays)


def _union(runs: Sequence[Record]) -> Domain:
    """Join the runs' masks, which must lie on one grid."""
    paths = {run.name: run.paths(MASK, desc="glm") for run in runs}
    try:
        aligned = list(read_aligned(paths, runs[0].entities.get("space")))
    except DataError:
        raise DataError(
            f"The runs {listing(paths)} lie on different grids, so they were not combined. Each "
            "run's own maps were written.",
            "Preprocess them into one space, and name it with --space.",
            runs[0].path,
        ) from None
    return Domain(aligned[0][2], np.any([mask[:, 0] > 0 for _, mask, _ in aligned], axis=0))


def _background(run: Record, domain: Domain) -> np.ndarray | None:
    """Read a run's mean image to draw the maps on, if it has one."""
    if not run.has(BACKGROUND, desc="glm"):
        return None
    return read_onto(run.paths(BACKGROUND, desc="glm"), domain.geometry)


def _combined(
    name: str, terms: Sequence[Term], runs: Sequence[Record], domain: Domain, notes: list[str]
) -> Estimate:
    """Combine one contrast by fixed effects, adding any warnings to `notes`."""
    used = [pair for term in terms for pair in term]
    weights = [_whole_weights(run, label) for run, label in used]
    if any(other != weights[0] for other in weights):
        raise DataError(
            f"The contrast {name!r} reads differently in runs with different conditions, so it "
            "was not combined.",
            "Put quotes around the names of conditions, and spaces around the operators.",
        )

    def maps(output: Output, term: Term) -> np.ndarray:
        paths = [run.paths(output, contrast=label) for run, label in term]
        return np.array([read_onto(files, domain.geometry)[domain.mask] for files in paths])

    variances, bias = [maps(outputs.VARIANCE, term) for term in terms], None
    means = [
        fixed_effects(maps(outputs.EFFECT, term), own, maps(outputs.DOF, term))
        for term, own in zip(terms, variances, strict=True)
    ]
    if all(run.has(outputs.BIAS, contrast=label) for run, label in used):
        shares = np.concatenate([own / len(own) ** 2 for own in variances])
        biased = runs[0].settings["noise_model"] != "ar"
        bias = combined_bias(maps(outputs.BIAS, used), shares, biased)
    having = [run for run, _ in used]
    if len(terms) > 1:
        notes.append(text.across_runs(name))
    else:
        notes += _warnings(name, runs, having, variances[0])
    return Estimate(Contrast(name, weights[0]), summed(means), bias, len(having))


def _whole_weights(run: Record, label: str) -> dict[str, float]:
    """Return the weights of a run's contrast or, if that is a part, of the whole."""
    name = run.summary["Contrasts"][label]
    part = run.summary.get("Parts", {}).get(name)
    return part["Weights"] if part else run.summary["Weights"][name]


def _warnings(
    name: str, runs: Sequence[Record], having: Sequence[Record], variances: np.ndarray
) -> Iterator[str]:
    """Warn of runs that were not used, or whose variances (runs, points) swamp the others'."""
    count = f"The contrast {name!r} is combined over {len(having)} of {len(runs)} runs"
    if lacking := [run.name for run in runs if name not in saved_labels(run)]:
        yield f"{count}: it is missing from {listing(lacking)}."
    if weak := [run.name for run in runs if run not in having and run.name not in lacking]:
        yield (
            f"{count}: the design of {listing(weak)} gives it over {UNEVEN_VARIANCE} times the "
            "variance that it has in the best run, which would spoil the mean."
        )
    typical = [np.median(row[row > 0]) if row.any() else np.nan for row in variances]
    if np.max(typical) > UNEVEN_VARIANCE * np.min(typical):
        yield (
            f"The contrast {name!r} has over {UNEVEN_VARIANCE} times the variance in "
            f"{having[int(np.argmax(typical))].name} that it has in the best run. Runs weigh the "
            "same, so this one dominates the combined error. Check its data, or leave it out."
        )


def _diagnostics(runs: Sequence[Record]) -> dict[str, Any]:
    """Pool the runs' choices of λ, and keep the example series of the strongest run."""
    saved = {run.name: run.arrays(outputs.ARRAYS) for run in runs if run.has(outputs.ARRAYS)}
    saved = {name: arrays for name, arrays in saved.items() if "lambda_values" in arrays}
    if not saved:
        return {}
    best = max(saved, key=lambda name: saved[name]["strength"][0])
    keys = "lambda_values", "lambda_counts"
    pooled = {key: np.concatenate([arrays[key] for arrays in saved.values()]) for key in keys}
    return {**saved[best], **pooled, "run": best}
