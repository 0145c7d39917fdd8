"""How closely smoothing and functional PCA match the stored values of R's fda and SciPy."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from fpca_bids import functional_pca, smooth_curves
from fpca_bids.numerics.time.smoothing_splines import Curves

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
R_CASES = {
    "bspline_full": ("a knot at each scan", {}),
    "bspline_irregular": ("24 B-splines, uneven times", {"n_basis": 24}),
    "fourier": ("31 Fourier functions", {"basis": "fourier", "n_basis": 31}),
}


def difference(ours: object, theirs: np.ndarray) -> str:
    return f"{np.abs(np.asarray(ours) - theirs).max() / np.abs(theirs).max():.0e}"


def fit_cells(fits: list[Curves], peer: dict) -> list[str]:
    return [
        difference([fit(peer["t"]) for fit in fits], peer["fitted"]),
        difference([fit.df[0] for fit in fits], peer["df"]),
        difference([fit.gcv for fit in fits], peer["gcv"]) if "gcv" in peer else "",
    ]


def pca_cells(curves: Curves, peer: dict, prefix: str) -> list[str]:
    fit = functional_pca(curves, 4)
    signs = np.sign((fit.scores * peer[f"{prefix}_scores"]).sum(axis=0))
    return [
        difference(fit.eigenvalues, peer[f"{prefix}_values"][:4]),
        difference(fit.eigenfunctions(peer["grid"]) * signs[:, None], peer[f"{prefix}_harmonics"]),
        difference(fit.scores * signs, peer[f"{prefix}_scores"]),
    ]


def rows() -> Iterator[list[str]]:
    full = dict(np.load(REFERENCE / "r-fda" / "bspline_full.npz"))
    for name, (label, options) in R_CASES.items():
        peer = {"Y": full["Y"], **np.load(REFERENCE / "r-fda" / f"{name}.npz")}
        Y, t = peer["Y"], peer["t"]
        fits = [smooth_curves(Y[:12], t, lam=lam, **options) for lam in peer["lambdas"]]
        curves = smooth_curves(Y, t, lam=peer["pca_lambda"], **options)
        yield [f"R fda, {label}", *fit_cells(fits, peer), *pca_cells(curves, peer, "pca_exact")]

    curves = smooth_curves(full["Y"], full["t"], lam=full["pergcv_lambda_grid"])
    yield [
        "R fda, λ by GCV per series",
        "",
        difference(curves.df, full["pergcv_df_grid"][full["pergcv_index"]]),
        difference(curves.gcv, full["pergcv_min"]),
        *pca_cells(curves, full, "pergcv_pca_exact"),
    ]

    peer = dict(np.load(REFERENCE / "scipy-smoothing-spline" / "regular.npz"))
    fits = [smooth_curves(peer["Y"], peer["t"], lam=lam) for lam in peer["lambdas"]]
    yield ["SciPy, smoothing spline", *fit_cells(fits, peer), "", "", ""]


if __name__ == "__main__":
    print_table(["Peer", "Fits", "df", "GCV", "Eigenvalues", "Eigenfunctions", "Scores"], rows())
