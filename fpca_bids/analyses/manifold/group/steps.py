"""Smooth PCA of the subjects' maps, its baselines, and saving them."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.manifold.group import outputs
from fpca_bids.analyses.manifold.group.maps import GroupMaps
from fpca_bids.analyses.manifold.method import baselines as manifold_baselines
from fpca_bids.analyses.manifold.method.manifold import ManifoldWarning, manifold_pca
from fpca_bids.analyses.manifold.method.result import ManifoldPCA
from fpca_bids.analyses.manifold.method.summaries import closest_components, wavelengths
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.grouplevel.design import GroupDesign
from fpca_bids.grouplevel.subject_scores import ScoreTests, permute_scores, write_score_tests

_CRITERIA = {
    "kfold": "five-fold cross-validation over subjects",
    "gcv": "generalised cross-validation",
}


@dataclass(frozen=True, eq=False)
class SmoothFit:
    """Smooth PCA of the group's maps, with its warnings."""

    pca: ManifoldPCA
    notes: tuple[str, ...]


def smooth_pca(
    maps: GroupMaps, n_components: int, lam: float | str, seed: int, people: Sequence[str] | None
) -> SmoothFit:
    """Fit smooth PCA. `lam` is a number in mm², or the criterion that chooses it.

    With --paired, `people` has the person behind each map.
    """
    choice: dict[str, Any] = {"select": lam} if isinstance(lam, str) else {"lam": lam}
    mesh = maps.mesh.vertices, maps.mesh.faces
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ManifoldWarning)
        fit = manifold_pca(maps.values, *mesh, n_components, seed=seed, people=people, **choice)
    # The warning about λ gives way to one that can name components and options.
    texts = [str(each.message) for each in caught if each.category is ManifoldWarning]
    return SmoothFit(fit, (*_grid_warnings(fit), *(t for t in texts if not t.startswith("λ"))))


def ordinary_pca(maps: GroupMaps, n_components: int) -> ManifoldPCA:
    """Fit the first baseline: PCA of the maps as they are."""
    mesh = maps.mesh
    return manifold_baselines.ordinary_pca(maps.values, mesh.vertices, mesh.faces, n_components)


def heat_kernel_pca(maps: GroupMaps, n_components: int, fwhm: float) -> ManifoldPCA:
    """Fit the second baseline: PCA of the maps after smoothing by `fwhm` mm."""
    mesh = maps.mesh
    return manifold_baselines.heat_kernel_pca(
        maps.values, mesh.vertices, mesh.faces, fwhm, n_components
    )


def permute_manifold_scores(fit: SmoothFit, design: GroupDesign) -> ScoreTests:
    """Test the subjects' scores against the group design."""
    return permute_scores(fit.pca.scores, _names(fit.pca), design)


def save_manifold(
    maps: GroupMaps,
    fit: SmoothFit,
    baselines: Sequence[ManifoldPCA],
    tests: ScoreTests,
    seed_name: str | None,
    meshes: Sequence[Path],
    destination: Destination,
) -> None:
    """Write the results. `baselines` are ordinary PCA and, if any, heat-kernel PCA."""
    pca, domain, names = fit.pca, maps.domain, _names(fit.pca)
    seen = ~np.isnan(maps.values)
    with Writer(destination) as writer:
        writer.domain(domain, None, "manifold")
        writer.maps(outputs.MEAN, domain, pca.mean, names=["mean"])
        writer.maps(outputs.COUNT, domain, seen.sum(axis=0), names=["count"])
        writer.maps(outputs.COMPONENTS, domain, pca.components.T, names=names)
        writer.table(outputs.MIXING, _scores(maps, pca, names))
        penalties: dict[str, Any] = {"lambda": pca.lam, "grid_end": _grid_ends(pca)}
        writer.table(outputs.METRICS, _metrics(maps, pca, names) | penalties)
        if pca.selection:
            curves = dict(zip(names, pca.selection.curves, strict=True))
            writer.table(outputs.SELECTION, {"lambda": pca.selection.grid, **curves})
        for desc, baseline in zip(outputs.BASELINES, baselines, strict=False):
            _write_baseline(writer, maps, pca, baseline, desc)
        writer.notes += [*maps.notes, *fit.notes]
        fwhm = destination.settings["smoothing_fwhm"][0]
        writer.history += _sentences(maps, pca, fwhm, len(tests.design.people))
        writer.summary.update(
            Subjects=len(tests.design.people),
            Maps=len(maps.subjects),
            Points=domain.size,
            MissingShare=1 - seen.mean(),
            Seed=seed_name,
            Meshes=[str(path) for path in meshes],
        )
        write_score_tests(writer, tests, "manifold")


def _write_baseline(
    writer: Writer, maps: GroupMaps, smooth: ManifoldPCA, baseline: ManifoldPCA, desc: str
) -> None:
    """Write a baseline's components, each matched with the most similar smooth one."""
    names, mesh = _names(baseline, desc), (maps.mesh.vertices, maps.mesh.faces)
    closest, cosines = closest_components(baseline.components, smooth.components, *mesh)
    components = baseline.components.T
    writer.maps(outputs.BASELINE_COMPONENTS, maps.domain, components, names=names, baseline=desc)
    writer.table(outputs.BASELINE_MIXING, _scores(maps, baseline, names), baseline=desc)
    metrics = _metrics(maps, baseline, names)
    metrics.update(closest=[_names(smooth)[index] for index in closest], cosine=cosines)
    writer.table(outputs.BASELINE_METRICS, metrics, baseline=desc)


def _names(fit: ManifoldPCA, desc: str = "manifold") -> list[str]:
    """Name the components: manifold_00, manifold_01…"""
    return component_names(desc, len(fit.components))


def _scores(maps: GroupMaps, fit: ManifoldPCA, names: Sequence[str]) -> dict[str, Any]:
    """Build the table of scores, with a row per subject or, with --paired, two."""
    people, _, occasions = zip(*(label.partition("_") for label in maps.subjects), strict=True)
    columns: dict[str, Any] = {"participant_id": [f"sub-{label}" for label in people]}
    if any(occasions):
        columns["occasion"] = occasions
    return columns | dict(zip(names, fit.scores.T, strict=True))


def _metrics(maps: GroupMaps, fit: ManifoldPCA, names: Sequence[str]) -> dict[str, Any]:
    """Build the table with a row per component."""
    return {
        "component": names,
        "eigenvalue": fit.variance,
        "variance_ratio": fit.variance_ratio,
        "wavelength": wavelengths(fit.components, maps.mesh.vertices, maps.mesh.faces),
    }


def _grid_ends(fit: ManifoldPCA) -> list[str | None]:
    """Say for each component whether its λ is the grid's "lowest" or "highest", or None."""
    grid = fit.selection.grid if fit.selection else (np.nan,)
    return [{grid[0]: "lowest", grid[-1]: "highest"}.get(lam) for lam in fit.lam]


def _grid_warnings(fit: ManifoldPCA) -> Iterator[str]:
    """Name the components whose λ lies at an end of its grid, and say what that means."""
    meanings = {
        "lowest": "The grid reaches down to no smoothing, so these are as in ordinary PCA: the "
        "maps may have been smoothed or interpolated already.",
        "highest": "The grid reaches up to a flat map, so these are offsets of whole hemispheres, "
        "or noise: no finer pattern stood out among these subjects. Compare the baselines in the "
        "report, or fix --manifold-lambda.",
    }
    ends = _grid_ends(fit)
    for end, meaning in meanings.items():
        if names := [name for name, own in zip(_names(fit), ends, strict=True) if own == end]:
            lam = _rounded(fit.lam[ends.index(end)])
            yield f"λ is the {end} of its grid ({lam} mm²) for {', '.join(names)}. {meaning}"


def _rounded(lam: float) -> str:
    """Format λ to three digits, without an exponent."""
    return f"{float(f'{lam:.3g}'):,.10g}"


def _sentences(maps: GroupMaps, fit: ManifoldPCA, fwhm: float, n_people: int) -> Iterator[str]:
    """Write the methods paragraph."""
    geometry = maps.domain.geometry
    sides = "both hemispheres" if len(geometry.surfaces) == 2 else "one hemisphere"
    each = ", two of each," if len(maps.subjects) > n_people else ""
    yield (
        f"The maps of {n_people} subjects{each} were centred, and {len(fit.lam)} smooth "
        "principal components were estimated with linear finite elements and a penalty on the "
        f"squared Laplace–Beltrami operator (Lila et al., 2016), in one model of {sides} "
        f"({maps.domain.size:,} vertices with data)."
    )
    if geometry.volume is not None:
        yield "Subcortical grayordinates were left out."
    if missing := np.isnan(maps.values).sum():
        yield f"Missing values ({missing:,} of {maps.values.size:,}) were left out of the fit."
    if selection := fit.selection:
        yield (
            f"Each component's λ was chosen by {_CRITERIA[selection.criterion]}, among "
            f"{len(selection.grid)} values from {_rounded(selection.grid[0])} to "
            f"{_rounded(selection.grid[-1])} mm²."
        )
    else:
        yield f"The penalty's weight λ was fixed at {fit.lam[0]:g} mm²."
    yield "Explained variance was adjusted for correlation between the scores."
    smoothed = f", and after heat-kernel smoothing of {fwhm:g} mm FWHM" if fwhm else ""
    yield f"For comparison, ordinary PCA was applied to the maps as they were{smoothed}."
