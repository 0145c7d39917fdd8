"""Family-wise error and power of the group tests, on simulated maps and scores."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage, stats

from benchmarks.harness import print_table
from fpca_bids.grouplevel.comparisons import Comparison, GroupDesign
from fpca_bids.grouplevel.fragility import check_fragility
from fpca_bids.grouplevel.method.model import build_model
from fpca_bids.grouplevel.method.permutation import GroupTest, permutation_test
from fpca_bids.numerics.space.clusters import Enhancement, adjacency_matrix, grid_edges

SHAPE, N_SCORES, N_PERMUTATIONS, ALPHA = (8, 8, 8), 10, 99, 0.05
PLANTED = np.pad(np.ones((3, 3, 3), dtype=bool), (2, 3)).ravel()


@dataclass(frozen=True)
class Study:
    """How to simulate one kind of study. The first of two groups stands for the patients."""

    sizes: tuple[int, int]
    tested: str | None = "group"
    sd: float = 1.0
    """Of the first group, relative to the second."""
    noise: str = "Gaussian"
    covariate: str | None = None
    paired: bool = False
    extreme: tuple[float, float] | None = None
    """One subject's age, in SDs from the mean, and the factor on their noise."""
    ranks: bool = False
    scores: bool = False
    effect: float = 1.0
    """The size of the planted effect where power is measured, in SDs of the second group."""


CASES = {
    "10 against 20": Study((10, 20), effect=1.1),
    "8 against 22": Study((8, 22), effect=1.2),
    "15 against 15": Study((15, 15)),
    "10 against 20, 1.5 times the SD": Study((10, 20), sd=1.5, effect=1.4),
    "10 against 20, twice the SD": Study((10, 20), sd=2, effect=1.8),
    "8 against 22, twice the SD": Study((8, 22), sd=2, effect=2),
    "15 against 15, twice the SD": Study((15, 15), sd=2, effect=1.6),
    "10 against 20, half the SD": Study((10, 20), sd=0.5, effect=0.8),
    "10 against 20, twice the SD, with a covariate that differs between them": Study(
        (10, 20), sd=2, covariate="symptoms", effect=2
    ),
    "10 against 20, twice the SD, heavy tails": Study((10, 20), sd=2, noise="heavy", effect=1.8),
    "10 against 20, twice the SD in a quarter of the map": Study(
        (10, 20), sd=2, noise="local", effect=1.3
    ),
    "4 against 4, twice the SD": Study((4, 4), sd=2, effect=6),
    "Paired, 12 people, heavy tails": Study((6, 6), None, noise="heavy", paired=True, effect=1.4),
    "Paired, by group: 10 against 20, twice the SD": Study((10, 20), sd=2, paired=True, effect=2.5),
    "Paired, by age: 20 people": Study((10, 10), "age", paired=True),
    "Mean of 16, with a covariate": Study((8, 8), None, covariate="age", effect=0.8),
    "Slope, adjusted for groups of 10 and 20 with twice the SD": Study(
        (10, 20), "symptoms", sd=2, covariate="group", effect=0.7
    ),
}
SKEWED = {
    "10 against 20, skewed": Study((10, 20), noise="skewed", effect=1.1),
    "15 against 15, twice the SD, skewed": Study((15, 15), sd=2, noise="skewed", effect=1.6),
}
EXTREMES = {
    f"{2 * half} people; one at {far} SD, with {noise} times the noise": Study(
        (half, half), "age", extreme=(far, noise), effect=0.5
    )
    for half, far, noise in ((10, 4, 3), (15, 3, 2), (15, 5, 3))
} | {"20 people, none noisier": Study((10, 10), "age", effect=0.7)}


def draw_noise(study: Study, rng: np.random.Generator) -> np.ndarray:
    """(subjects, columns) of unit SD in the second group: smooth maps, or independent scores."""
    n, shape = sum(study.sizes), (N_SCORES,) if study.scores else SHAPE
    heavy = study.noise == "heavy"
    values = rng.standard_t(4, (n, *shape)) if heavy else rng.standard_normal((n, *shape))
    if not study.scores:
        values = ndimage.gaussian_filter(values, (0, 0.8, 0.8, 0.8), mode="wrap")
    values = values.reshape(n, -1) / values.std()
    if heavy:
        values *= rng.lognormal(0, 0.3, (n, 1))
    if study.noise == "skewed":
        values = (np.exp(values / 2) - np.exp(1 / 8)) / 0.604
    local = values.shape[1] // 4 if study.noise == "local" else None
    values[: study.sizes[0], :local] *= study.sd
    return values


def simulate(
    study: Study, rng: np.random.Generator, effect: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """What is tested (subjects, columns), and the columns of the model."""
    values, first = draw_noise(study, rng), np.arange(sum(study.sizes)) < study.sizes[0]
    if study.paired:
        values -= draw_noise(study, rng)
    age, symptoms = rng.standard_normal((2, len(values)))
    if study.extreme:
        age[0], values[0] = study.extreme[0], study.extreme[1] * values[0]
    numbers = {"group": 1.0 * first, "age": age, "symptoms": symptoms + first, None: first * 0 + 1}
    if study.covariate:
        covariate = numbers[study.covariate]
        values += np.outer(covariate - covariate.mean(), rng.normal(size=values.shape[1]))
    if effect:
        values[:, planted(study)] += study.effect * numbers[study.tested][:, None]
    table = numbers | {"group": np.where(first, "patient", "control")}
    if study.ranks:
        table["age"] = stats.rankdata(age)
    return values, {name: table[name] for name in (study.tested, study.covariate) if name}


def planted(study: Study) -> np.ndarray:
    """The columns that hold the effect."""
    return np.array([0]) if study.scores else np.flatnonzero(PLANTED)


def shuffled_p(values: np.ndarray, columns: dict, tested: str, count: int, seed: int) -> np.ndarray:
    """Corrected p-values by shuffling residuals, as release 0.1.0 and randomise do."""
    model = build_model(len(values), columns, tested)
    orders = np.tile(np.arange(len(values)), (count + 1, 1))
    orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=1)
    squares = np.square(model.basis.T[1:, orders] @ model.null_residuals(values)[0])
    squares = squares[-1] / (1 - squares[:-1].sum(axis=0))
    return (squares.max(axis=1)[:, None] >= squares[0] - 1e-10).mean(axis=0)


@cache
def enhancement() -> Enhancement:
    """TFCE on the simulated grid."""
    points = np.arange(PLANTED.size).reshape(SHAPE)
    return Enhancement(adjacency_matrix(grid_edges(points), points.size), 0.5)


def nth_study(study: Study, seed: int, effect: bool) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One simulation, which is the same for every method."""
    return simulate(study, np.random.default_rng([seed, *study.sizes]), effect)


def outcomes(
    study: Study, method: str, effect: bool, n_studies: int, n_permutations: int = N_PERMUTATIONS
) -> Iterator[tuple[bool, GroupTest | None]]:
    """For each study, whether it finds anything or, with an `effect`, finds that; and its test.

    `method` is max-t, tfce or shuffle.
    """
    for seed in range(n_studies):
        values, columns = nth_study(study, seed, effect)
        if method == "shuffle":
            p, test = shuffled_p(values, columns, study.tested, n_permutations, seed), None
        else:
            options = {"n_permutations": n_permutations, "seed": seed}
            enhance = enhancement() if method == "tfce" else None
            test = permutation_test(values, columns, study.tested, enhance=enhance, **options)
            p = test.p_fwe
        yield bool(p[planted(study) if effect else slice(None)].min() <= ALPHA), test


def rate(study: Study, method: str, effect: bool, n_studies: int, **options: int) -> float:
    """The family-wise error or, with an `effect`, the power."""
    return np.mean([found for found, _ in outcomes(study, method, effect, n_studies, **options)])


def _cell(study: Study, method: str, n_studies: int) -> str:
    """Error, then power from a fifth as many studies."""
    if method == "shuffle" and not study.tested:
        return ""
    power = rate(study, method, True, n_studies // 5)
    return f"{rate(study, method, False, n_studies):.1%} ({power:.0%})"


def _warned(study: Study, words: str, n_studies: int) -> list[str]:
    """The share of null studies with a warning that holds `words`, and that of false findings."""
    people, found, warned = tuple(f"{row:02d}" for row in range(sum(study.sizes))), [], []
    for seed in range(n_studies):
        values, columns = nth_study(study, seed, effect=False)
        design = GroupDesign(people, people, N_PERMUTATIONS, ALPHA, seed)
        comparison = Comparison("test", "test", study.tested, columns)
        test = design.test(values, comparison)
        notes = check_fragility(values, design, comparison, test, [np.abs(test.t).argmax()]).notes
        found.append(test.p_fwe.min() <= ALPHA)
        warned.append(any(words in note for note in notes))
    return [f"{np.mean(warned):.1%}", f"{np.compress(found, warned).sum()} of {sum(found)}"]


def error_table(n: int) -> None:
    """Each kind of study under each correction, and for scores. TFCE is slow, and gets half `n`."""

    def row(study: Study) -> list[str]:
        maps = _cell(study, "shuffle", n), _cell(study, "max-t", n), _cell(study, "tfce", n // 2)
        return [*maps, _cell(replace(study, scores=True), "max-t", n)]

    header = ["Study", "Shuffling, max-t", "max-t", "TFCE", "Scores"]
    print_table(header, ([name, *row(study)] for name, study in CASES.items()))


def power_table(n: int) -> None:
    """What the sign flips cost where shuffling is exact."""

    def row(study: Study) -> Iterator[str]:
        for own in (study, replace(study, scores=True)):
            yield from (f"{rate(own, method, True, n):.1%}" for method in ("shuffle", "max-t"))

    header = [f"{kind}, {how}" for kind in ("Maps", "Scores") for how in ("shuffling", "flips")]
    names = ("10 against 20", "8 against 22", "15 against 15")
    print_table(["Equal SD", *header], ([name, *row(CASES[name])] for name in names))


def extreme_table(n: int) -> None:
    """A slope with one noisy person far out, with and without ranks."""

    def row(study: Study) -> list[str]:
        tests = (study, "shuffle"), (study, "max-t"), (replace(study, ranks=True), "max-t")
        warned = _warned(study, "sub-00" if study.extreme else "sub-", n)
        return [*(_cell(*test, n) for test in tests), *warned]

    first, study = next(iter(EXTREMES.items()))
    cases = EXTREMES | {f"{first}; scores": replace(study, scores=True)}
    header = ["Study", "Shuffling", "Sign flips", "With ranks", *WARNINGS]
    print_table(header, ([name, *row(study)] for name, study in cases.items()))


def skewed_table(n: int) -> None:
    """Skewed noise, which sign flips do not mimic."""

    def row(study: Study) -> list[str]:
        return [_cell(study, "shuffle", n), _cell(study, "max-t", n), *_warned(study, "skewed", n)]

    header = ["Study", "Shuffling", "Sign flips", *WARNINGS]
    print_table(header, ([name, *row(study)] for name, study in SKEWED.items()))


WARNINGS = ("Studies warned", "False findings warned")
TABLES = {
    "errors": error_table,
    "power": power_table,
    "extremes": extreme_table,
    "skewed": skewed_table,
}


def main() -> None:
    """Print the tables of the manual."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    options = parser.parse_args()
    for name in options.tables:
        TABLES[name](options.studies)
        print()


if __name__ == "__main__":
    main()
