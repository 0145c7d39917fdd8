"""Writing a group's contrast PCA."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fpca_bids.analyses.contrast.group import outputs
from fpca_bids.analyses.contrast.group.images import Images, noisy_subjects
from fpca_bids.analyses.contrast.group.outputs import PLAIN, ROTATED
from fpca_bids.analyses.contrast.method.contrast import Components, RotatedComponents
from fpca_bids.analyses.contrast.method.significance import SequentialTest
from fpca_bids.analyses.contrast.method.svd import Decomposition, residual_shares
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.formats.tables import listing
from fpca_bids.grouplevel.map_tests import group_means
from fpca_bids.grouplevel.subject_scores import ScoreTests, write_score_tests
from fpca_bids.numerics.space.thresholds import Peak, grid_peaks

_BAND = ("null_min", "null_low", "null_median", "null_high", "null_max")
_NULL_PHRASES = {
    "voxel": "that flipped the sign of each voxel of each unsmoothed image, as in the paper",
    "spectral": "that flipped the signs of each subject's spatial cosine coefficients, which keeps "
    "the images' smoothness (the paper flips single voxels)",
}


def save_contrast_pca(
    images: Images,
    fit: Decomposition,
    test: SequentialTest,
    leading: Components,
    rotated: RotatedComponents | None,
    score_tests: Mapping[str, ScoreTests],
    summary: Mapping[str, Any],
    destination: Destination,
) -> None:
    """Save the components and their tests. `summary` has the Subjects, Title and Units."""
    count = len(leading.maps)
    verdicts = {
        "p_value": _padded(test.p_values, count),
        "p_bonferroni": _padded(test.p_bonferroni, count),
        "significant": np.arange(count) < test.n_significant,
    }
    drawn = {"n_permutations": _padded(test.n_drawn, count)}
    design = score_tests[PLAIN].design
    # The groups of --group-by, or else the halves of the first covariate, or else everyone.
    means = group_means(images.values[:, None], design, (*design.comparisons, design.mean)[0])
    with Writer(destination) as writer:
        writer.domain(images.domain, images.background, PLAIN)
        writer.notes += [*images.notes, *noisy_subjects(images, summary["Subjects"])]
        writer.history += [*images.history, *_sentences(test, destination.settings)]
        writer.summary.update(
            summary, Points=images.domain.size, Significant=test.n_significant, P=test.p_values
        )
        _write_components(writer, PLAIN, leading, images, verdicts, drawn)
        writer.arrays(outputs.MEANS, means)
        writer.table(outputs.SHARES, _shares(fit, test))
        if rotated:
            _write_components(writer, ROTATED, rotated, images, {}, {})
            writer.table(outputs.CORRELATIONS, _correlations(rotated))
        for desc, tests in score_tests.items():
            write_score_tests(writer, tests, desc)


def _write_components(
    writer: Writer,
    desc: str,
    found: Components,
    images: Images,
    verdicts: Mapping[str, Any],
    last: Mapping[str, Any],
) -> None:
    """Write the maps, loadings and metrics of the unrotated or rotated components.

    `verdicts` and `last` are further columns of the metrics, for the middle and for the end.
    """
    maps, mixing, metrics = outputs.FILES[desc]
    names = component_names(desc, len(found.maps))
    subjects = np.array([f"sub-{label}" for label in writer.summary["Subjects"]])
    units = {"Units": writer.summary["Units"]}
    writer.maps(maps, images.domain, found.maps.T, names=names, metadata=units)
    writer.table(mixing, {"participant_id": subjects, **_named(desc, found.loadings.T)})
    peaks = [_main_peak(values, images) for values in found.maps]
    places = np.array([peak.position for peak in peaks])
    columns = {
        "component": names,
        "variance_ratio": found.variance_ratio,
        **verdicts,
        "p_mean": found.p_mean,
        "n_positive": np.count_nonzero(found.loadings > 0, axis=0),
        "outliers": [", ".join(subjects[odd]) for odd in found.outliers.T],
        "peak_value": [peak.z for peak in peaks],
        **{f"peak_{axis}": mm.round(2) for axis, mm in zip("xyz", places.T, strict=True)},
    }
    writer.table(metrics, {**columns, **last})


def _main_peak(values: np.ndarray, images: Images) -> Peak:
    """Find the peak of the largest cluster. The highest voxel is often noise in an end slice."""
    grid = images.volume.to_grid(images.domain.expand(values))
    peaks = grid_peaks(grid, images.volume.affine, np.abs(values).max() / 2)
    return max(peaks, key=lambda peak: (peak.cluster_size, abs(peak.z)))


def _shares(fit: Decomposition, test: SequentialTest) -> dict[str, Any]:
    """Make the table of every component's statistic and null band."""
    count = len(fit.singular_values)
    return {
        "component": component_names(PLAIN, count),
        "variance_ratio": fit.variance_ratio,
        "residual_ratio": residual_shares(fit.variance_ratio),
        **{key: _padded(row, count) for key, row in zip(_BAND, test.null_band.T, strict=True)},
    }


def _correlations(rotated: RotatedComponents) -> dict[str, Any]:
    """Make the table of the rotated components' correlations."""
    return {
        "component": component_names(ROTATED, len(rotated.maps)),
        **_named(PLAIN, rotated.map_correlations),
        **_named(ROTATED, rotated.loading_correlations),
    }


def _named(desc: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Turn an array with a row per component into named columns."""
    return dict(zip(component_names(desc, len(rows)), rows, strict=True))


def _padded(values: Sequence[float] | np.ndarray, count: int) -> np.ndarray:
    """Cut `values` to length `count`, or fill them up with NaN."""
    return np.r_[values, np.full(count, np.nan)][:count]


def _sentences(test: SequentialTest, settings: Mapping[str, Any]) -> Iterator[str]:
    """Describe the decomposition, test and rotation, for the methods paragraph."""
    centring = "centred over subjects" if settings["center"] else "not centred"
    scaling = "with voxels not standardised" if settings["scale_subjects"] else "not standardised"
    yield (
        f"The matrix of subjects by voxels, {centring} and {scaling}, was decomposed by "
        "SVD (Gwadry et al., 2001)."
    )
    yield (
        "Each component's share of the variance left by the earlier ones was tested in turn, until "
        f"one failed at α = {settings['alpha']:g}, against up to {settings['n_permutations']:,} "
        f"permutations {_NULL_PHRASES[settings['null']]}."
    )
    if (test.n_drawn < settings["n_permutations"]).any():
        yield (
            "Tests with a clear verdict stopped early, with p-values that allow for this; the "
            f"tests drew {listing(map(str, test.n_drawn), limit=len(test.n_drawn))} permutations."
        )
    if not settings["center"]:
        yield "Mean loadings were tested by flipping the signs of whole subjects."
    if test.n_significant > 1:
        yield (
            f"The {test.n_significant} significant components were given an orthoblique rotation "
            f"of power {settings['oblique_power']:g}, built on Kaiser-normalised varimax."
        )
