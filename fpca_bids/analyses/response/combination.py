"""Combining the saved estimates of a person's runs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.response import outputs, text
from fpca_bids.analyses.response.contrasts import estimable, parse_contrasts, weights
from fpca_bids.analyses.response.estimates import read_estimates
from fpca_bids.analyses.response.method.basis import response_basis
from fpca_bids.analyses.response.method.combination import combine_runs
from fpca_bids.analyses.response.method.learning import learn_prior
from fpca_bids.analyses.response.method.significance import combined_z
from fpca_bids.analyses.response.saving import write_responses
from fpca_bids.anatomy.aligned import read_aligned, read_onto
from fpca_bids.config.faults import DataError, Problems
from fpca_bids.derivatives.comparison import shared_units
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.outputs import BACKGROUND
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.tables import listing


def combine_responses(
    runs: Sequence[Record], meshes: Sequence[Path], destination: Destination
) -> None:
    """Fit one set of curves to all runs, learning the prior again from their joint estimates."""
    basis, units = response_basis(destination.settings["response_length"]), shared_units(runs)
    domain, indices = _common_domain(runs)
    fits = [read_estimates(run, index) for run, index in zip(runs, indices, strict=True)]
    unshrunk, problems = combine_runs([fit.unshrunk for fit in fits], basis), Problems()
    names = unshrunk.conditions
    asked = parse_contrasts(destination.settings["contrast"], names, problems)
    contrasts = estimable(unshrunk, asked, problems)
    z = combined_z([fit.scores for fit in fits], names, weights(contrasts, names))
    background = None
    if runs[0].has(BACKGROUND, desc="response"):
        background = read_onto(runs[0].paths(BACKGROUND, desc="response"), domain.geometry)
    with Writer(destination) as writer:
        writer.problems += problems
        writer.domain(domain, background, "response")
        writer.notes += text.across_runs(asked, [fit.unshrunk.conditions for fit in fits])
        writer.history.append(text.COMBINED)
        writer.summary.update(
            Points=domain.size,
            Volumes=sum(run.summary["Volumes"] for run in runs),
            Runs=[run.name for run in runs],
            Units=units,
            Rigid=sorted(set.intersection(*(set(run.summary["Rigid"]) for run in runs))),
        )
        if bands := [run.summary["PassBand"] for run in runs if "PassBand" in run.summary]:
            writer.summary["PassBand"] = bands[0]
        prior = learn_prior(unshrunk, basis)
        write_responses(writer, domain, unshrunk, prior, contrasts, z, meshes)


def _common_domain(runs: Sequence[Record]) -> tuple[Domain, np.ndarray]:
    """Find the points at which every condition has data, and each run's index (runs, points)."""
    paths = {run.name: run.paths(outputs.INDEX) for run in runs}
    try:
        aligned = list(read_aligned(paths, runs[0].entities.get("space")))
    except DataError:
        raise DataError(
            f"The runs {listing(paths)} lie on different grids, so they were not combined. Each "
            "run's own responses were written.",
            "Preprocess them into one space, and name it with --space.",
            runs[0].path,
        ) from None
    indices = np.array([index[:, 0] for _, index, _ in aligned])
    varying = np.array(
        [read_estimates(run, i).scores.variance > 0 for run, i in zip(runs, indices, strict=True)]
    )
    mask = np.ones(indices.shape[1], bool)
    for name in {name for run in runs for name in run.summary["Conditions"]}:
        mask &= varying[[name in run.summary["Conditions"] for run in runs]].any(axis=0)
    if not mask.any():
        raise DataError(
            f"The runs {listing(paths)} were not combined: no point has data on every condition.",
            "Check that their masks overlap.",
            runs[0].path,
        )
    return Domain(aligned[0][2], mask), indices[:, mask]
