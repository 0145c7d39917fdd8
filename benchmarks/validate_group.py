"""Family-wise error of the group tests on studies without an effect."""

import numpy as np
from scipy import ndimage

from benchmarks.harness import print_table
from fpca_bids.grouplevel.method.permutation import permutation_test

# Each case: the tested column, and the covariate if there is one.
CASES = {
    "Mean": (None, None),
    "Mean, with a covariate": (None, "age"),
    "Two groups": ("group", None),
    "Two groups, with a covariate": ("group", "age"),
    "Two groups, with a covariate that differs between them": ("group", "symptoms"),
    "Slope": ("age", None),
    "Slope, with groups that differ in it": ("symptoms", "group"),
}


def family_wise_error(
    case: str, n_subjects: int, n_studies: int, n_points: int = 100, n_permutations: int = 499
) -> float:
    """The share of studies with any corrected p of 0.05 or less.

    The noise is smooth, heavy-tailed and uneven over points. The covariate has a large effect.
    """
    tested, covariate = CASES[case]
    rng = np.random.default_rng([n_subjects, list(CASES).index(case)])
    group = (np.arange(n_subjects) >= n_subjects // 2).astype(float)
    n_errors = 0
    for seed in range(n_studies):
        age, symptoms = rng.standard_normal((2, n_subjects))
        table = {"group": group, "age": age, "symptoms": symptoms + 2 * group}
        values = ndimage.gaussian_filter1d(rng.standard_t(5, (n_subjects, n_points)), 1.5)
        values *= rng.uniform(0.5, 2, n_points)
        if covariate:
            values += np.outer(
                table[covariate] - table[covariate].mean(), rng.normal(size=n_points)
            )
        columns = {name: table[name] for name in (tested, covariate) if name}
        result = permutation_test(
            values.astype(np.float32), columns, tested, n_permutations=n_permutations, seed=seed
        )
        n_errors += result.p_fwe.min() <= 0.05
    return n_errors / n_studies


def main() -> None:
    sizes = (8, 16, 40)
    rows = ([case, *(f"{family_wise_error(case, n, 1000):.1%}" for n in sizes)] for case in CASES)
    print_table(["Test", *(f"{n} subjects" for n in sizes)], rows)


if __name__ == "__main__":
    main()
