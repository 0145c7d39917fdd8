"""The steps that decompose, test and rotate a group's difference images."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpca_bids.analyses.contrast.group.images import Images
from fpca_bids.analyses.contrast.group.outputs import PLAIN, ROTATED
from fpca_bids.analyses.contrast.method.contrast import (
    Components,
    RotatedComponents,
    leading_components,
    rotated_components,
)
from fpca_bids.analyses.contrast.method.significance import SequentialTest, sequential_test
from fpca_bids.analyses.contrast.method.svd import Decomposition, decompose
from fpca_bids.config.progress import report_progress
from fpca_bids.derivatives.writer import component_names
from fpca_bids.grouplevel.comparisons import GroupDesign
from fpca_bids.grouplevel.subject_scores import ScoreTests, permute_scores


@dataclass(frozen=True)
class Permutations:
    """How many permutations each test draws, and their seed."""

    count: int
    seed: int


def decompose_differences(smoothed: Images, center: bool) -> Decomposition:
    """Take the SVD of the smoothed difference images."""
    return decompose(smoothed.values, center)


def permute_components(
    differences: Images,
    fwhm: Sequence[float],
    null: str,
    alpha: float,
    center: bool,
    permutations: Permutations,
) -> SequentialTest:
    """Run the sequential test, which smooths each permutation of the unsmoothed `differences`."""

    def progress(component: int, done: int) -> None:
        """Tell the console how far a component's test has come."""
        which = "the components" if null == "voxel" else component_names(PLAIN, component + 1)[-1]
        report_progress(f"Testing {which}", done, permutations.count)

    volume = differences.volume
    mask, widths = volume.to_grid(differences.domain.mask), np.asarray(fwhm) / volume.voxel_sizes
    options = permutations.count, null, alpha, permutations.seed
    return sequential_test(
        differences.values, mask, widths, *options, center=center, progress=progress
    )


def keep_leading(
    fit: Decomposition, test: SequentialTest, n_components: int, permutations: Permutations
) -> Components:
    """Keep the first `n_components`, and any further significant ones."""
    count = max(n_components, test.n_significant)
    return leading_components(fit, count, permutations.count, permutations.seed)


def rotate_significant(
    fit: Decomposition, test: SequentialTest, power: float, permutations: Permutations
) -> RotatedComponents | None:
    """Rotate the significant components, if there are any."""
    if not test.n_significant:
        return None
    return rotated_components(fit, test.n_significant, power, permutations.count, permutations.seed)


def permute_loadings(
    leading: Components, rotated: RotatedComponents | None, design: GroupDesign
) -> dict[str, ScoreTests]:
    """Test each set of loadings against participants.tsv, by its `desc`.

    A lone rotated component would only repeat the unrotated one.
    """
    sets = {PLAIN: leading}
    if rotated and len(rotated.maps) > 1:
        sets[ROTATED] = rotated
    return {
        desc: permute_scores(found.loadings, component_names(desc, len(found.maps)), design)
        for desc, found in sets.items()
    }
