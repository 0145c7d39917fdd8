"""Components on a mesh, on the scale that smooth PCA and its baselines share."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpca_bids.analyses.manifold.method.component import quotient
from fpca_bids.analyses.manifold.method.samples import Matrix, Samples
from fpca_bids.config.faults import DataError
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.decompositions.components import check_n_components


@dataclass(frozen=True, eq=False)
class Selection:
    """How each component's λ was chosen."""

    criterion: str
    """kfold or gcv."""
    grid: np.ndarray
    """(n_lambdas,) rising, in the mesh's units of area."""
    curves: np.ndarray
    """(k, n_lambdas) the criterion, of which the least wins."""

    @property
    def at_end(self) -> np.ndarray:
        """(k,) whether the chosen λ is the grid's first or last."""
        return np.isin(self.curves.argmin(axis=1), [0, len(self.grid) - 1])


@dataclass(frozen=True, eq=False)
class ManifoldPCA:
    """Maps as `mean + scores @ components`."""

    components: np.ndarray
    """(k, vertices). Each one's square integrates to 1, and its largest value is positive."""
    scores: np.ndarray
    """(samples, k)."""
    lam: np.ndarray
    """(k,) in the mesh's units of area; 0 for a method without a penalty."""
    variance: np.ndarray
    """(k,) the mean square of the scores, less what earlier components' scores explain."""
    variance_ratio: np.ndarray
    """(k,) as shares of the maps' variance, integrated over the mesh."""
    mean: np.ndarray
    """(points,), NaN where no sample has data; (vertices,) if each sample has its own points."""
    selection: Selection | None = None
    """None unless λ was chosen from a grid."""


def check_component_count(n_components: int, samples: Samples, center: bool) -> None:
    """Refuse more components than the samples or the points can hold."""
    check_n_components(n_components)
    n_samples, n_points = samples.values.shape
    most = min(n_samples - center, n_points)
    if n_components > most:
        raise DataError(
            f"{n_samples} maps of {n_points} points hold at most {most} components, "
            f"but {n_components} were asked for.",
            "Ask for fewer components.",
        )


def summarise(
    samples: Samples,
    mass: sparse.csr_array,
    u: np.ndarray,
    f: np.ndarray,
    lam: np.ndarray,
    mean: np.ndarray,
    selection: Selection | None = None,
) -> ManifoldPCA:
    """Scale unit vectors u (samples, k) and nodal values f (n_vertices, k) fitted to `samples`."""
    norms = np.sqrt((f * (mass @ f)).sum(axis=0))
    signs = np.sign(f[abs(f).argmax(axis=0), np.arange(f.shape[1])])
    # With u = QR, R_kk² is the share of u_k that the earlier scores do not explain.
    new_share = np.diag(np.linalg.qr(u, mode="r")) ** 2
    # Components and maps are measured alike, where there are data. Without gaps, at the
    # vertices, this is f' R0 f over the trace of X R0 X'.
    if samples.observed is None:
        carried = samples.evaluation.T @ (samples.evaluation @ f)
        energies = (carried * (mass @ carried)).sum(axis=0)
    else:
        terms = (samples.term(*pair) for pair in zip(u.T, f.T, strict=True))
        energies = np.array([_energy(term, samples, mass) for term in terms])
    return ManifoldPCA(
        components=quotient(f * signs, norms).T,
        scores=u * signs * norms,
        lam=lam,
        variance=new_share * norms**2 / len(u),
        variance_ratio=new_share * energies / _energy(samples.values, samples, mass),
        mean=mean,
        selection=selection,
    )


def _energy(values: Matrix, samples: Samples, mass: sparse.csr_array) -> float:
    """The integral of the squared maps, summed over samples: the trace of XΨ R0 Ψ'X'."""
    values = sparse.csr_array(values) if sparse.issparse(values) else values
    blocks = (samples.evaluation.T @ values[rows].T for rows in row_blocks(values.shape[0], 32))
    return float(sum((block * (mass @ block)).sum() for block in blocks))
