"""The penalised smoother on a mesh: f = (Ψ'WΨ + λ R1 R0⁻¹ R1)⁻¹ b.

R0⁻¹ is dense, so the system is solved in its sparse block form, with an auxiliary unknown beside
each nodal value. SuperLU factors it. Its own solver gains little from many right-hand sides, so
the factor is repacked as dense panels, which BLAS applies to all samples at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from fpca_bids.analyses.manifold.method.dissection import dissection_order
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.space.finite_elements import mass_matrix, stiffness_matrix

PANEL_WIDTH = 48
GRAM_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Penalty:
    """What the smoothers of one mesh share."""

    mass: sparse.csr_array
    stiffness: sparse.csr_array
    order: np.ndarray
    """(n_vertices,) a nested-dissection order of elimination."""
    piece: np.ndarray
    """(n_vertices,) the connected piece that each vertex lies in."""


def mesh_penalty(vertices: np.ndarray, faces: np.ndarray) -> Penalty:
    """Assemble a mesh's finite-element matrices, and an order that keeps their factor sparse."""
    mass = mass_matrix(vertices, faces)
    links = sparse.csr_array(sparse.triu(mass, 1) + sparse.tril(mass, -1))
    _, piece = connected_components(links, directed=False)
    return Penalty(mass, stiffness_matrix(vertices, faces), dissection_order(links), piece)


@dataclass(frozen=True, eq=False)
class _Panel:
    """Consecutive columns of a unit lower triangular matrix."""

    columns: slice
    inverse: np.ndarray
    """Of the block on the diagonal."""
    rows: np.ndarray
    """The rows below that block that hold anything."""
    below: np.ndarray


class Smoother:
    """The factored system for one λ. `data_term` is Ψ'WΨ (n_vertices, n_vertices)."""

    def __init__(self, penalty: Penalty, data_term: sparse.csr_array, lam: float) -> None:
        self.data_term = data_term
        n_vertices = len(penalty.order)
        # With a vertex's auxiliary unknown just before its value, no pivot vanishes, even
        # where there are no data. So the order, and the symmetry, survive.
        order = np.column_stack([penalty.order + n_vertices, penalty.order]).ravel()
        factor = splu(
            sparse.csc_array(_block_system(penalty, data_term, lam)[order][:, order]),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        self._nodal_rows = factor.perm_c[np.argsort(order)[:n_vertices]]
        self._pivots = factor.U.diagonal()
        self._panels = _pack(factor.L)
        self.nbytes = sum(panel.inverse.nbytes + panel.below.nbytes for panel in self._panels)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """Nodal values (n_vertices, k) for right-hand sides b (n_vertices, k)."""
        work = self._forward(loads)
        work /= self._pivots[:, None]
        for panel in reversed(self._panels):
            rest = work[panel.columns] - panel.below.T @ work[panel.rows]
            work[panel.columns] = panel.inverse.T @ rest
        return work[self._nodal_rows]

    def gram(self, loads: np.ndarray) -> np.ndarray:
        """loads' solve(loads), (k, k), from the forward half of the solve alone."""
        work = self._forward(loads)
        gram = np.zeros((loads.shape[1], loads.shape[1]))
        for rows in row_blocks(len(work), GRAM_ROWS):
            pivots = self._pivots[rows]
            scaled = work[rows]
            scaled /= np.sqrt(abs(pivots))[:, None]
            positive, negative = scaled[pivots > 0], scaled[pivots < 0]
            gram += positive.T @ positive - negative.T @ negative
        return gram

    def trace(self, loads: np.ndarray) -> float:
        """The trace of gram(loads)."""
        work = self._forward(loads)
        return float(np.einsum("ij,ij->i", work, work) @ (1 / self._pivots))

    def _forward(self, loads: np.ndarray) -> np.ndarray:
        """Solve with the lower factor L, for right-hand sides (n_vertices, k)."""
        work = np.zeros((len(self._pivots), loads.shape[1]))
        work[self._nodal_rows] = loads
        for panel in self._panels:
            work[panel.columns] = solved = panel.inverse @ work[panel.columns]
            work[panel.rows] -= panel.below @ solved
        return work


def _block_system(penalty: Penalty, data_term: sparse.csr_array, lam: float) -> sparse.csr_array:
    """Build [[Ψ'WΨ, R1], [R1, -R0/λ]]. Eliminating its second block gives the smoother."""
    # Nothing determines a piece without data, or the curvature at a vertex without area: pin
    # them to 0.
    unseen = np.bincount(penalty.piece, data_term.diagonal())[penalty.piece] == 0
    anchored = data_term + sparse.diags_array(unseen.astype(float))
    mass = penalty.mass + sparse.diags_array((penalty.mass.diagonal() == 0).astype(float))
    blocks = [[anchored, penalty.stiffness], [penalty.stiffness, -mass / lam]]
    return sparse.block_array(blocks, format="csr")


def _pack(lower: sparse.csc_array) -> list[_Panel]:
    """Cut a sparse unit lower triangular matrix into dense panels of columns."""
    size = lower.shape[0]
    counts, position = np.diff(lower.indptr), np.empty(size, dtype=np.intp)
    panels = []
    for start in range(0, size, PANEL_WIDTH):
        stop = min(start + PANEL_WIDTH, size)
        width, entries = stop - start, slice(lower.indptr[start], lower.indptr[stop])
        entry_rows = lower.indices[entries].astype(np.intp)
        used = np.zeros(size, dtype=bool)
        used[entry_rows] = True
        rows = np.flatnonzero(used)
        position[rows] = np.arange(len(rows))
        block = np.zeros((len(rows), width))
        entry_columns = np.repeat(np.arange(width), counts[start:stop])
        block[position[entry_rows], entry_columns] = lower.data[entries]
        block[:width] = dtrtri(block[:width], lower=True, unitdiag=True)[0]
        panels.append(_Panel(slice(start, stop), block[:width], rows[width:], block[width:]))
    return panels
