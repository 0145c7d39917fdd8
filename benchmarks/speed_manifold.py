"""Smooth PCA at the size of Lila's study: one 32k hemisphere, 491 subjects, three components."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import nibabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from benchmarks.harness import Ratio, best_time, print_ratios, real_data
from benchmarks.processes import own_peak_megabytes
from fpca_bids.analyses.manifold.method.manifold import ManifoldWarning, manifold_pca
from fpca_bids.numerics.space.finite_elements import mass_matrix, stiffness_matrix
from fpca_bids.numerics.space.heat_kernel import HeatKernel
from fpca_bids.simulate.surfaces import sphere_mesh

N_SUBJECTS = 491
LAMBDA = 10.0
GRID = np.geomspace(1e-2, 1e4, 10)


def hemisphere() -> tuple[str, np.ndarray, np.ndarray]:
    """The fsLR midthickness surface if it is at hand, else a sphere of its size."""
    try:
        path = real_data("fslr32k/S1200.L.midthickness_MSMAll.32k_fs_LR.surf.gii")
    except FileNotFoundError:
        vertices, faces = sphere_mesh(32492)
        return "32k sphere", 70 * vertices, faces
    return "fsLR 32k", *nibabel.load(path).agg_data(("pointset", "triangle"))


def noisy_maps(vertices: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    waves = np.sin(vertices @ rng.normal(0, 0.1, (3, 20))).T
    scores = rng.standard_normal((N_SUBJECTS, 20)) / np.arange(1, 21)
    return rng.normal(scores @ waves, 1.0).astype(np.float32)


def fit_alone(lam: float | np.ndarray, select: str, repeats: int) -> tuple[float, float]:
    """CPU seconds of a fit, and the peak gigabytes of the process that it runs in."""
    warnings.simplefilter("ignore", ManifoldWarning)
    _, vertices, faces = hemisphere()
    maps = noisy_maps(vertices)
    with threadpool_limits(1):
        seconds = best_time(lambda: manifold_pca(maps, vertices, faces, 3, lam, select), repeats)
    return seconds, own_peak_megabytes() / 1000


def measure() -> Iterator[Ratio]:
    name, vertices, faces = hemisphere()
    mass, stiffness = (
        LAMBDA * mass_matrix(vertices, faces),
        LAMBDA * stiffness_matrix(vertices, faces),
    )
    blocks = [[sparse.eye_array(len(vertices)), stiffness], [stiffness, -mass]]
    system = sparse.block_array(blocks, format="csc")
    with threadpool_limits(1):
        baseline = best_time(lambda: splu(system), 2)
        kernel = HeatKernel(vertices, faces, np.ones(len(vertices), dtype=bool), 6)
        volumes = np.random.default_rng(0).random((1200, len(vertices)), dtype=np.float32)
        smoothing = best_time(lambda: kernel.smooth(volumes), 1)
    yield Ratio(f"Heat kernel of 6 mm on 1,200 volumes, {name} / one splu", smoothing, baseline)
    peaks = []
    for work, arguments, at_most in [
        ("fixed λ", (LAMBDA, "kfold", 2), 2),
        ("five folds over 10 λ", (GRID, "kfold", 1), 20),
        ("GCV over 10 λ", (GRID, "gcv", 1), None),
    ]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak = pool.submit(fit_alone, *arguments).result()
        peaks.append(peak)
        yield Ratio(f"Smooth PCA, {work}, {name} / one splu", seconds, baseline, at_most)
    yield Ratio("Smooth PCA, peak memory / the allowance", max(peaks), 2.5, 1, "GB")


if __name__ == "__main__":
    print_ratios(measure())
