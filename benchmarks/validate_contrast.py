"""False positives and power of the two nulls for the PCA of difference images."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from fpca_bids.analyses.contrast.method.contrast import masked_values
from fpca_bids.analyses.contrast.method.loadings import mean_loading_p
from fpca_bids.analyses.contrast.method.significance import NULLS, sequential_test
from fpca_bids.analyses.contrast.method.svd import decompose
from fpca_bids.numerics.space.gaussian import MaskedGaussian
from fpca_bids.simulate import difference_images as simulate

SHAPE, FWHM, ALPHA = (20, 24, 16), 3, 0.05


@dataclass(frozen=True)
class Study:
    """One row of a table. Widths are FWHMs in voxels, and heights are in SDs of the noise."""

    name: str
    n_subjects: int = 19
    noise_fwhm: float | tuple[float, float] = 2
    """One width, or the range that the subjects' widths span."""
    uneven_space: bool = False
    uneven_subjects: bool = False
    hollow: float = 0
    center: bool = False
    effect: tuple[float, float] | None = None
    """The height and width of a blob that all subjects share."""
    networks: tuple[float, ...] = ()

    @property
    def n_real(self) -> int:
        return len(self.networks) + (self.effect is not None and not self.center)

    def images(self, rng: np.random.Generator) -> np.ndarray:
        widths = np.linspace(*np.broadcast_to(self.noise_fwhm, 2), self.n_subjects)
        images = simulate.noise(rng, self.n_subjects, SHAPE, widths)
        if self.uneven_space:
            images = simulate.uneven_over_space(images)
        if self.uneven_subjects:
            images = simulate.uneven_over_subjects(rng, images)
        if self.effect:
            images = images + simulate.shared_effect(rng, self.n_subjects, SHAPE, *self.effect)
        if self.networks:
            images = images + simulate.networks(rng, self.n_subjects, SHAPE, self.networks)
        return images


FALSE_POSITIVES = (
    Study("White noise", noise_fwhm=0),
    Study("Smooth noise, FWHM 1.5", noise_fwhm=1.5),
    Study("Smooth noise, FWHM 2"),
    Study("Smooth noise, FWHM 3", noise_fwhm=3),
    Study("FWHM 3, in a shell three voxels thick", noise_fwhm=3, hollow=0.7),
    Study("FWHM 1 to 3, by subject", noise_fwhm=(1, 3)),
    Study("Variance uneven over space", uneven_space=True),
    Study("Variance uneven over subjects", uneven_subjects=True),
    Study("Variance uneven over both", uneven_space=True, uneven_subjects=True),
    Study("Uneven over both, centred", uneven_space=True, uneven_subjects=True, center=True),
    Study("Uneven over both, 6 subjects", 6, uneven_space=True, uneven_subjects=True),
    Study("Uneven over space, 40 subjects", 40, uneven_space=True),
    Study("One real component, testing the second", effect=(4, 8)),
    Study("The same, uneven over both", effect=(6, 8), uneven_space=True, uneven_subjects=True),
)
POWER = (
    Study("Shared blob, height 1, FWHM 8, 14 subjects", 14, effect=(1, 8)),
    Study("Shared blob, height 3, FWHM 30, 14 subjects", 14, effect=(3, 30)),
    Study("Shared blob, height 10, FWHM 3, 14 subjects", 14, effect=(10, 3)),
    Study("Shared blob, height 3, FWHM 12, 30 subjects", 30, effect=(3, 12)),
    Study("Two networks, heights 4 and 3", networks=(4, 3)),
    Study("Three networks, heights 5, 4 and 3", networks=(5, 4, 3)),
    Study("Three networks, all of height 4", networks=(4, 4, 4)),
    Study("Three faint networks, all of height 1.5", networks=(1.5, 1.5, 1.5)),
)


def counts(study: Study, null: str, seeds: list[list[int]], n_permutations: int) -> np.ndarray:
    """The number of significant components in each simulation, up to one too many."""
    mask = simulate.brain_mask(SHAPE, study.hollow)
    found = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        values = masked_values(study.images(rng), mask)
        options = (n_permutations, null, ALPHA, int(rng.integers(2**32)))
        test = sequential_test(
            values, mask, FWHM, *options, center=study.center, max_components=study.n_real + 1
        )
        found.append(test.n_significant)
    return np.array(found)


def mean_loading_rate(study: Study, seeds: list[list[int]]) -> float:
    """How often the first component's `p_mean` is significant."""
    mask = simulate.brain_mask(SHAPE)
    smoother = MaskedGaussian(mask, FWHM)
    images = (study.images(np.random.default_rng(seed)) for seed in seeds)
    fits = (decompose(smoother.smooth(masked_values(each, mask))) for each in images)
    return float(np.mean([mean_loading_p(fit.loadings[:, :1])[0] <= ALPHA for fit in fits]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=400, help="a row; half for power")
    parser.add_argument("--permutations", type=int, default=19)
    parser.add_argument("--seed", type=int, default=2001)
    options = parser.parse_args()
    studies = (*FALSE_POSITIVES, *POWER)

    def seeds(study: Study) -> list[list[int]]:
        n_runs = options.simulations // (2 if study in POWER else 1)
        return [[options.seed, studies.index(study), run] for run in range(n_runs)]

    def row(study: Study, *rules: Callable[[np.ndarray, int], np.ndarray]) -> list[str]:
        found = [counts(study, null, seeds(study), options.permutations) for null in NULLS]
        rates = (rule(each, study.n_real).mean() for each in found for rule in rules)
        return [study.name, *(f"{rate:.1%}" for rate in rates)]

    print_table(["False positives", *NULLS], (row(study, np.greater) for study in FALSE_POSITIVES))
    print()
    header = [f"{null}: {rule}" for null in NULLS for rule in ("all found", "exact count")]
    print_table(["Power", *header], (row(study, np.greater_equal, np.equal) for study in POWER))
    print()
    chosen = (FALSE_POSITIVES[3], FALSE_POSITIVES[8], POWER[4], POWER[0])
    print_table(
        ["First component", "`p_mean` at most 0.05"],
        ([study.name, f"{mean_loading_rate(study, seeds(study)):.1%}"] for study in chosen),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
