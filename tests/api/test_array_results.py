"""The array functions' results describe and draw themselves."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest

import fpca_bids
from fpca_bids.simulate.surfaces import sphere_mesh

RNG, TIMES = np.random.default_rng(0), np.arange(40) * 2.0
WAVE = np.sin(TIMES / 8)
Y = np.outer(RNG.normal(size=60), WAVE) + RNG.normal(0, 0.5, (60, 40))
CALLS = {
    "Curves": lambda: fpca_bids.smooth_curves(Y, TIMES),
    "FunctionalFit": lambda: fpca_bids.functional_pca(CALLS["Curves"](), 2),
    "GlmFit": lambda: fpca_bids.smoothed_glm(Y, np.c_[WAVE, np.ones(40)], TIMES, [1, 0]),
    "RegionalFit": lambda: fpca_bids.regional_pca(Y),
    "ManifoldFit": lambda: fpca_bids.manifold_pca(Y, *sphere_mesh(40), 2),
    "PermutationFit": lambda: fpca_bids.permutation_pca(
        Y.reshape(10, 6, 8, 5), np.ones((6, 8, 5), bool), 1, n_permutations=19
    ),
}


@pytest.mark.filterwarnings("ignore:λ lies at an end")
@pytest.mark.parametrize("name", CALLS)
def test_a_result_has_an_importable_class_a_short_repr_and_a_figure(name):
    fit = pickle.loads(pickle.dumps(CALLS[name]()))
    assert type(fit) is getattr(fpca_bids, name)
    assert repr(fit).startswith(f"<{name}")
    assert len(repr(fit)) < 120
    figure = fit.plot()
    assert all(axes.has_data() for axes in figure.axes)
    figure.savefig(io.BytesIO())


def test_the_figure_shows_the_eigenfunction():
    fit = CALLS["FunctionalFit"]()
    times, drawn = fit.plot().axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, fit.eigenfunctions(times)[0])


def test_importing_the_package_imports_nothing_heavy():
    code = "import sys, fpca_bids; assert not {'numpy', 'nipype', 'rich'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
