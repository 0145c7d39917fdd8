"""The simulations of Lila 2016, for smooth PCA and its baselines."""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np
from scipy.linalg import subspace_angles
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from fpca_bids.analyses.manifold.method.baselines import heat_kernel_pca, ordinary_pca
from fpca_bids.analyses.manifold.method.manifold import ManifoldWarning, manifold_pca
from fpca_bids.analyses.manifold.method.result import ManifoldPCA
from fpca_bids.numerics.space.finite_elements import mass_matrix
from fpca_bids.numerics.space.heat_kernel import HeatKernel
from fpca_bids.simulate.surfaces import (
    SurfaceStudy,
    eigenfunction_study,
    harmonic_study,
    misaligned_study,
)

Simulation = Callable[[np.random.Generator], SurfaceStudy]

STUDIES: list[tuple[str, Simulation, bool]] = [
    ("Three eigenfunctions", eigenfunction_study, True),
    ("Two harmonics", harmonic_study, True),
    ("Misalignment", misaligned_study, False),
]
# Widths of the heat kernel in vertex spacings, and values of λ in areas per vertex.
WIDTHS = (1, 1.5, 2, 2.5, 3, 4, 6)
LAMBDAS = (1, 4, 16, 64, 256)
ORACLE = "best by the truth"


def fits(
    study: SurfaceStudy, noisy: bool, rng: np.random.Generator
) -> Iterator[tuple[str, ManifoldPCA]]:
    """Each method's fit. A method that may consult the truth offers several."""
    mesh, k = (study.vertices, study.faces), len(study.components)
    yield "Ordinary PCA", ordinary_pca(study.maps, *mesh, k)
    yield "Smooth PCA, five folds", manifold_pca(study.maps, *mesh, k)
    yield "Smooth PCA, GCV", manifold_pca(study.maps, *mesh, k, select="gcv")
    if not noisy:
        return
    area = mass_matrix(*mesh).sum() / len(study.vertices)
    widths = np.sqrt(area) * np.array(WIDTHS)
    smoothed = [heat_kernel_pca(study.maps, *mesh, width, k) for width in widths]
    yield "Heat-kernel PCA, GCV", smoothed[np.argmin([kernel_gcv(study, w) for w in widths])]
    gaps = np.where(rng.random(study.maps.shape) < 0.25, np.nan, study.maps)
    yield "Smooth PCA, five folds, a quarter missing", manifold_pca(gaps, *mesh, k)
    for fit in smoothed:
        yield f"Heat-kernel PCA, width {ORACLE}", fit
    for lam in LAMBDAS:
        yield f"Smooth PCA, λ {ORACLE}", manifold_pca(study.maps, *mesh, k, lam * area)


def kernel_gcv(study: SurfaceStudy, width: float) -> float:
    """GCV of smoothing the maps themselves, which is how the paper tunes its spline baseline."""
    size = len(study.vertices)
    kernel = HeatKernel(study.vertices, study.faces, np.ones(size, dtype=bool), width)
    smoother = kernel.smooth(np.eye(size))
    return np.mean((study.maps - study.maps @ smoother) ** 2) / (1 - smoother.trace() / size) ** 2


def errors(fit: ManifoldPCA, study: SurfaceStudy) -> list[float]:
    """The principal angle in degrees, and the mean squared errors of components, scores, maps."""
    signs = np.sign((fit.components * study.components).sum(axis=1))
    scores = study.scores - study.scores.mean(axis=0)
    return [
        np.degrees(subspace_angles(fit.components.T, study.components.T).max()),
        np.mean((fit.components * signs[:, None] - study.components) ** 2),
        np.mean((fit.scores * signs - scores) ** 2),
        np.mean((fit.scores @ fit.components - scores @ study.components) ** 2),
    ]


def rows(n_repeats: int) -> Iterator[list[str]]:
    for number, (name, simulate, noisy) in enumerate(STUDIES):
        results = defaultdict(list)
        for repeat in range(n_repeats):
            rng = np.random.default_rng([number, repeat])
            study = simulate(rng)
            for method, offers in groupby(fits(study, noisy, rng), key=lambda offer: offer[0]):
                results[method].append(min(errors(fit, study) for _, fit in offers))
        for method, values in results.items():
            low, middle, high = np.percentile(values, [25, 50, 75], axis=0)
            angle = f"{middle[0]:.2f} ({low[0]:.2f}–{high[0]:.2f})"
            yield [name, method, angle, *(f"{1000 * error:.3g}" for error in middle[1:])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=50, help="data sets per simulation")
    warnings.simplefilter("ignore", ManifoldWarning)
    header = ["Simulation", "Method", "Angle in degrees (quartiles)"]
    with threadpool_limits(1):
        print_table(
            [*header, *(f"MSE × 1000, {what}" for what in ("components", "scores", "maps"))],
            rows(parser.parse_args().repeats),
        )
