"""Contrast PCA with one noisy person: error rate and power, with --scale-subjects or without."""

import argparse
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from benchmarks.validate_contrast import ALPHA, FWHM, SHAPE, Study
from fpca_bids.analyses.contrast.method.contrast import masked_values
from fpca_bids.analyses.contrast.method.significance import sequential_test
from fpca_bids.analyses.contrast.method.sizes import NOISY_RATIO, subject_sds
from fpca_bids.numerics.space.gaussian import MaskedGaussian
from fpca_bids.simulate import difference_images as simulate

# Each row: the study, and the first subject's noise as a multiple of the others'.
ROWS = (
    (Study("No effect, equal noise", 14), 1),
    (Study("No effect, one person with 3 times the noise", 14), 3),
    (Study("No effect, uneven over both", 14, uneven_space=True, uneven_subjects=True), 1),
    (Study("Shared blob of height 0.8, equal noise", 14, effect=(0.8, 8)), 1),
    (Study("The same, one person with twice the noise", 14, effect=(0.8, 8)), 2),
    (Study("The same, 3 times the noise", 14, effect=(0.8, 8)), 3),
)


def rates(study: Study, noise: float, n_studies: int) -> np.ndarray:
    """How often a component is found without and with scaling, and how often someone is named."""
    mask = simulate.brain_mask(SHAPE)
    smoother, outcomes = MaskedGaussian(mask, FWHM), []
    for seed in range(n_studies):
        rng = np.random.default_rng([seed, 15])
        images = replace(study, effect=None).images(rng)
        images[0] *= noise
        if study.effect:
            images = images + simulate.shared_effect(rng, study.n_subjects, SHAPE, *study.effect)
        values = masked_values(images, mask)
        sds = subject_sds(smoother.smooth(values))
        found = [
            sequential_test(one, mask, FWHM, 19, "spectral", ALPHA, seed, max_components=1)
            for one in (values, values / sds[:, None])
        ]
        named = sds.max() >= NOISY_RATIO * np.median(sds)
        outcomes.append([*(test.n_significant for test in found), named])
    return np.mean(outcomes, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=500, help="a row; 40%% for power")
    count = parser.parse_args().simulations

    def row(study: Study, noise: float) -> list[str]:
        found = rates(study, noise, 2 * count // 5 if study.effect else count)
        return [study.name, *(f"{rate:.1%}" for rate in found)]

    header = ["A component is found", "By default", "`--scale-subjects`", "Someone is named"]
    print_table(header, (row(*one) for one in ROWS))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
