"""TFCE on the `emoreg` maps, against nilearn: time per permutation, values, and voxels marked."""

from collections.abc import Iterator

import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols

from benchmarks.harness import Ratio, in_turns, print_ratios, print_table, real_data
from fpca_bids.grouplevel.method.permutation import permutation_test
from fpca_bids.numerics.space.clusters import Enhancement, adjacency_matrix, grid_edges

OURS, THEIRS = 200, 8


def read_study() -> tuple[np.ndarray, NiftiMasker, Enhancement]:
    """The maps (subjects, voxels) where all have a value, with nilearn's masker and our TFCE."""
    images = [nib.load(path) for path in sorted(real_data("emoreg").glob("sub-*/func/*.nii.gz"))]
    maps = np.array([image.get_fdata().reshape(image.shape[:3]) for image in images])
    mask = np.isfinite(maps).all(axis=0)
    masker = NiftiMasker(nib.Nifti1Image(mask.astype(np.uint8), images[0].affine)).fit()
    points = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
    return maps[:, mask], masker, Enhancement(adjacency_matrix(grid_edges(points), mask.sum()), 0.5)


def by_nilearn(values: np.ndarray, masker: NiftiMasker, count: int) -> dict:
    """Its one-sample test."""
    return permuted_ols(
        np.ones((len(values), 1)), values, n_perm=count, masker=masker, tfce=True, random_state=0
    )


def measure() -> Iterator[Ratio]:
    """Both also enhance the observed map, which counts as one permutation."""
    values, masker, enhance = read_study()
    ours, theirs = in_turns(
        lambda: permutation_test(values, enhance=enhance, n_permutations=OURS - 1),
        lambda: by_nilearn(values, masker, THEIRS - 1),
        repeats=2,
    )
    work = f"TFCE, 30 subjects and {values.shape[1]:,} voxels, per permutation, against nilearn"
    yield Ratio(work, ours / OURS, theirs / THEIRS, 0.1)


def compare() -> None:
    """Print the voxels that each correction marks, and how our values differ from nilearn's."""
    values, masker, enhance = read_study()
    plain, enhanced = permutation_test(values), permutation_test(values, enhance=enhance)
    # nilearn sums over 100 thresholds, and does not multiply by their distance.
    theirs = by_nilearn(values, masker, 1)["tfce"][0] * np.abs(plain.t).max() / 100
    marked = [np.count_nonzero(test.p_fwe <= 0.05) for test in (plain, enhanced)]
    difference = np.abs(enhanced.tfce - theirs).max() / np.abs(theirs).max()
    agreement = f"{np.corrcoef(enhanced.tfce, theirs)[0, 1]:.5f}", f"{difference:.1%}"
    header = ["Marked by max-t", "By TFCE", "r with nilearn", "Largest difference, of the peak"]
    print_table(header, [[*marked, *agreement]])


if __name__ == "__main__":
    compare()
    print_ratios(measure())
