"""Whether stopping contrast PCA's permutations early keeps its p-values and its verdicts."""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from fpca_bids.analyses.contrast.method.contrast import masked_values
from fpca_bids.analyses.contrast.method.significance import sequential_test
from fpca_bids.analyses.contrast.method.stopping import stopped_p_value
from fpca_bids.simulate import difference_images as simulate

SHAPE, N_SUBJECTS, N_PERMUTATIONS, ALPHA = (12, 14, 10), 10, 999, 0.05
LEVELS = (0.005, 0.01, ALPHA, 0.2)


def row(name: str, p: np.ndarray, drawn: np.ndarray) -> list[str]:
    """How often p is at most each level, and the mean number of permutations."""
    rates = (f"{np.mean(p <= level):.2%}" for level in LEVELS)
    return [name, f"{len(p):,}", *rates, f"{drawn.mean():.0f}"]


def exact_null(n_tests: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Tests whose statistic is drawn like their permutations': p, draws, and changed verdicts."""
    rng, found = np.random.default_rng(0), []
    for _ in range(n_tests):
        exceeds = rng.random(N_PERMUTATIONS) >= rng.random()
        p, drawn = stopped_p_value(lambda n, own=exceeds: own[:n], N_PERMUTATIONS, ALPHA)
        found.append((p, drawn, (1 + exceeds.sum()) / (1 + N_PERMUTATIONS)))
    p, drawn, unstopped = np.transpose(found)
    return p, drawn, np.count_nonzero((p <= ALPHA) != (unstopped <= ALPHA))


def images_null(null: str, n_studies: int) -> np.ndarray:
    """The first component's p and draws (2, studies), in noise for which that null is meant."""
    mask, found = simulate.brain_mask(SHAPE), []
    for seed in range(n_studies):
        rng = np.random.default_rng(seed)
        images = simulate.noise(rng, N_SUBJECTS, SHAPE, 2 if null == "spectral" else 0)
        if null == "spectral":
            images = simulate.uneven_over_subjects(rng, simulate.uneven_over_space(images))
        options = N_PERMUTATIONS, null, ALPHA, seed
        test = sequential_test(masked_values(images, mask), mask, 3, *options, max_components=1)
        found.append((test.p_values[0], test.n_drawn[0]))
    return np.transpose(found)


def main() -> None:
    """Print the table of the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    n_studies = parser.parse_args().studies
    p, drawn, changed = exact_null(200 * n_studies)
    rows = [
        row("An exact null, without images", p, drawn),
        row("`voxel`, white noise", *images_null("voxel", n_studies)),
        row("`spectral`, smooth and uneven noise", *images_null("spectral", n_studies)),
    ]
    print_table(["Null", "Tests", *(f"p ≤ {level}" for level in LEVELS), "Mean drawn"], rows)
    print(f"\nVerdicts that all {N_PERMUTATIONS} would have changed: {changed} of {len(p):,}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
