"""Combining the saved contrasts of a person's runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm import outputs, text
from fpca_bids.analyses.glm.method.fixed_effects import combined_bias, fixed_effects
from fpca_bids.analyses.glm.saving import Estimate, write_estimates
from fpca_bids.anatomy.aligned import read_aligned, read_onto
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.effects import saved_labels
from fpca_bids.derivatives.outputs import BACKGROUND, MASK, Output
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.tables import listing
from fpca_bids.numerics.contrast_expressions import Contrast

# Beyond this ratio of variances, a mean of few runs is worse than its best run by far.
_UNEVEN_VARIANCE = 25


def combine_runs(runs: Sequence[Record], meshes: Sequence[Path], destination: Destination) -> None:
    """Average each contrast, matched by name, over the runs that have it, and save the result."""
    domain, units = _union(runs), _shared_units(runs)
    problems, estimates = Problems(), []
    with Writer(destination) as writer:
        for name in dict.fromkeys(name for run in runs for name in run.summary["Weights"]):
            with problems:
                estimates.append(_combined(name, runs, domain, writer.notes))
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
        if runs[0].has(outputs.ARRAYS):
            writer.arrays(outputs.ARRAYS, _diagnostics(runs))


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


def _shared_units(runs: Sequence[Record]) -> str:
    """Return the units of the runs' effects, which must be the same."""
    units = {run.summary["Units"]: run.name for run in runs}
    if len(units) > 1:
        raise DataError(
            "The runs were not combined, because their effects are in different units: "
            f"{listing(f'{unit} in {name}' for unit, name in units.items())}.",
            "Use --standardize zscore, which needs no mean.",
        )
    return next(iter(units))


def _background(run: Record, domain: Domain) -> np.ndarray | None:
    """Read a run's mean image to draw the maps on, if it has one."""
    if not run.has(BACKGROUND, desc="glm"):
        return None
    return read_onto(run.paths(BACKGROUND, desc="glm"), domain.geometry)


def _combined(name: str, runs: Sequence[Record], domain: Domain, notes: list[str]) -> Estimate:
    """Combine one contrast by fixed effects, adding any warnings to `notes`."""
    having = [run for run in runs if name in run.summary["Weights"]]
    weights = having[0].summary["Weights"][name]
    if any(run.summary["Weights"][name] != weights for run in having):
        raise DataError(
            f"The contrast {name!r} reads differently in runs with different conditions, so it "
            "was not combined.",
            "Put quotes around the names of conditions, and spaces around the operators.",
        )

    def maps(output: Output) -> np.ndarray:
        paths = [run.paths(output, contrast=saved_labels(run)[name]) for run in having]
        return np.array([read_onto(files, domain.geometry)[domain.mask] for files in paths])

    variances, bias = maps(outputs.VARIANCE), None
    if having[0].has(outputs.BIAS, contrast=saved_labels(having[0])[name]):
        bias = combined_bias(maps(outputs.BIAS), variances)
    fit = fixed_effects(maps(outputs.EFFECT), variances, maps(outputs.DOF))
    notes += _warnings(name, runs, having, variances)
    return Estimate(Contrast(name, weights), fit, bias, len(having))


def _warnings(
    name: str, runs: Sequence[Record], having: Sequence[Record], variances: np.ndarray
) -> Iterator[str]:
    """Warn of runs that lack a contrast, or whose variances (runs, points) swamp the others'."""
    if lacking := [run.name for run in runs if run not in having]:
        yield (
            f"The contrast {name!r} is combined over {len(having)} of {len(runs)} runs: it is "
            f"missing from {listing(lacking)}."
        )
    typical = [np.median(row[row > 0]) if row.any() else np.nan for row in variances]
    if np.max(typical) > _UNEVEN_VARIANCE * np.min(typical):
        yield (
            f"The contrast {name!r} has over {_UNEVEN_VARIANCE} times the variance in "
            f"{having[int(np.argmax(typical))].name} that it has in the best run. Runs weigh the "
            "same, so this one dominates the combined error. Check its events, or leave it out."
        )


def _diagnostics(runs: Sequence[Record]) -> dict[str, Any]:
    """Pool the runs' choices of λ, and keep the example series of the strongest run."""
    saved = [run.arrays(outputs.ARRAYS) for run in runs]
    best = int(np.argmax([arrays["strength"][0] for arrays in saved]))
    names = "lambda_values", "lambda_counts"
    pooled = {name: np.concatenate([arrays[name] for arrays in saved]) for name in names}
    return {**saved[best], **pooled, "run": runs[best].name}
