"""How far noise reaches: the distances between points, and its correlation at each distance.

Smooth noise makes neighbours alike, and PCA turns that likeness into components. The tested count
of nodes therefore needs to know how much likeness the noise alone explains.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fpca_bids.numerics.blocks import row_blocks

_N_ANCHORS = 200
_MOST_PARTNERS = 10_000
_MOST_PATCHES = 20
_MIN_BACKGROUND = 200
_MIN_POINTS = 8
# Distances within this ratio of each other are pooled.
_BIN_RATIO = 1.1
# The widest Gaussian in a fit, as a share of the longest distance that the fit sees.
_WIDEST_IN_BACKGROUND, _WIDEST_IN_REGION = 0.5, 1.0
_WIDTHS = 0.5 * 2 ** np.arange(0, 8.5, 0.5)
_NEGLIGIBLE = 0.003


@dataclass(frozen=True, eq=False)
class Sheet:
    """Points between which noise can spread: a grid of voxels, or one hemisphere's mesh."""

    rows: np.ndarray
    """(points,) their rows in the matrix of series, rising."""
    positions: np.ndarray
    """(points, 3) in units of the spacing between neighbours; whole numbers on a grid."""
    links: sparse.csr_array
    """(points, points) the distance between each two neighbours."""
    axis_scale: np.ndarray | None
    """(3,) on a grid, what a step along each axis counts for; None on a mesh."""

    def distances(self, first: np.ndarray, second: np.ndarray, limit: float = np.inf) -> np.ndarray:
        """(first, second) distances of points. On a mesh they follow it, and end at `limit`."""
        if self.axis_scale is not None:
            scaled = (self.positions[points] * self.axis_scale for points in (first, second))
            return cdist(*scaled)
        return np.vstack(
            [
                csgraph.dijkstra(self.links, indices=first[block], limit=limit)[:, second]
                for block in row_blocks(len(first), 128)
            ]
        )

    def patches(self, points: np.ndarray) -> list[np.ndarray]:
        """Divide points into connected patches. Specks count, as one, only if nothing is larger."""
        patch_of = csgraph.connected_components(self.links[points][:, points], directed=False)[1]
        large = np.flatnonzero(np.bincount(patch_of) >= _MIN_POINTS)
        return [points[patch_of == patch] for patch in large] or [points]

    def subset(self, points: np.ndarray) -> "Sheet":
        """The sheet that only these points form."""
        links = self.links[points][:, points]
        return Sheet(self.rows[points], self.positions[points], links, self.axis_scale)


def grid_sheet(rows: np.ndarray, indices: np.ndarray) -> Sheet:
    """Make a sheet of voxels from their `indices` (points, 3). Touching corners make neighbours."""
    pairs = KDTree(indices).query_pairs(1.8, output_type="ndarray")
    return Sheet(rows, indices.astype(float), _links(indices, pairs), np.ones(3))


def mesh_sheet(rows: np.ndarray, vertices: np.ndarray, edges: np.ndarray) -> Sheet:
    """Make a sheet of `vertices` (points, 3) that `edges` (pairs, 2) join."""
    edges = np.unique(np.sort(edges, axis=1), axis=0)
    lengths = np.linalg.norm(np.subtract(*vertices[edges.T]), axis=1)
    positions = vertices / (np.median(lengths) if lengths.any() else 1)
    return Sheet(rows, positions, _links(positions, edges), None)


def _links(positions: np.ndarray, pairs: np.ndarray) -> sparse.csr_array:
    """Build the symmetric matrix of the distances between `pairs` (pairs, 2) of neighbours."""
    lengths = np.linalg.norm(np.subtract(*positions[pairs.T]), axis=1)
    shape = (len(positions), len(positions))
    upper = sparse.csr_array((np.maximum(lengths, 1e-3), tuple(pairs.T.astype(np.int32))), shape)
    return upper + upper.T


@dataclass(frozen=True, eq=False)
class SpatialNoise:
    """The correlation of noise against distance on one sheet: a sum of Gaussians."""

    sheet: Sheet
    weights: np.ndarray
    """(widths,) each Gaussian's share of the variance. The rest is independent between points."""
    from_background: bool
    """Whether it was measured outside the regions, where a long tail cannot pass for signal."""

    def correlation(self, distances: np.ndarray) -> np.ndarray:
        """The correlation of the noise at points that lie `distances` apart."""
        return np.where(distances == 0, 1, np.interp(distances, *self._curve, right=0))

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Distances, and the correlation at each, to interpolate between."""
        knots = np.geomspace(0.05, 5 * _WIDTHS[-1], 300)
        return knots, np.minimum(_gaussians(knots, _WIDTHS) @ self.weights, 1)

    @cached_property
    def reach(self) -> float:
        """The distance beyond which the correlation is negligible."""
        return float(_WIDTHS[np.argmax(self.correlation(_WIDTHS) < _NEGLIGIBLE) or -1])


def measure_noise(
    series: np.ndarray, sheet: Sheet, labels: np.ndarray, rng: np.random.Generator
) -> SpatialNoise:
    """Fit the noise's correlation against distance, outside the regions if there is room.

    `series` (all points, times) have mean 0 and length 1. `labels` (sheet's points,) number the
    regions, and are 0 outside them.
    """
    if sheet.axis_scale is not None:
        sheet = replace(sheet, axis_scale=_axis_scale(series, sheet, rng))
    outside = np.flatnonzero(labels == 0)
    if len(outside) >= _MIN_BACKGROUND:
        weights = _fit(series, sheet, outside, _WIDEST_IN_BACKGROUND, rng)
        return SpatialNoise(sheet, weights, True)
    # Separate patches of one region may differ in signal, which would pass for a tail.
    regions = (np.flatnonzero(labels == label) for label in np.unique(labels[labels > 0]))
    patches = [patch for points in regions for patch in sheet.patches(points)]
    largest = sorted(patches, key=len, reverse=True)[:_MOST_PATCHES]
    fits = [
        _fit(series, sheet.subset(patch), np.arange(len(patch)), _WIDEST_IN_REGION, rng)
        for patch in largest
    ]
    return SpatialNoise(sheet, np.average(fits, axis=0, weights=list(map(len, largest))), False)


def _axis_scale(series: np.ndarray, sheet: Sheet, rng: np.random.Generator) -> np.ndarray:
    """(3,) how much to stretch each axis so that the noise is equally smooth along all."""
    first, second = sparse.triu(sheet.links).nonzero()
    steps = np.abs(sheet.positions[first] - sheet.positions[second])
    correlations = np.full(3, np.nan)
    for axis, step in enumerate(np.eye(3)):
        pairs = rng.permutation(np.flatnonzero((steps == step).all(axis=1)))[:2000]
        if len(pairs):
            ends = (series[sheet.rows[points[pairs]]] for points in (first, second))
            correlations[axis] = np.einsum("ij,ij->i", *ends).mean()
    if np.isnan(correlations).all():
        return np.ones(3)
    # Under Gaussian smoothing, -log r grows with the square of the step.
    scale = np.sqrt(-np.log(np.clip(correlations, 0.02, 0.999)))
    return np.nan_to_num(scale / np.nanmin(scale), nan=1)


def _fit(
    series: np.ndarray, sheet: Sheet, points: np.ndarray, widest: float, rng: np.random.Generator
) -> np.ndarray:
    """(widths,) the weights of the Gaussians that fit the correlations among `points`."""
    partners = rng.permutation(points)[:_MOST_PARTNERS]
    anchors = partners[:_N_ANCHORS]
    distances = sheet.distances(anchors, partners)
    apart = (distances > 0) & np.isfinite(distances)
    weights = np.zeros(len(_WIDTHS))
    if not apart.any():
        return weights
    correlations = (series[sheet.rows[anchors]] @ series[sheet.rows[partners]].T)[apart]
    distances = distances[apart]
    bins = (np.log(distances / distances.min()) / np.log(_BIN_RATIO) + 0.5).astype(int)
    counts = np.bincount(bins)
    filled = counts > 0
    lags, means = (np.bincount(bins, v)[filled] / counts[filled] for v in (distances, correlations))
    # The many distant pairs must not drown the few near ones.
    trust = np.sqrt(np.minimum(counts[filled], np.median(counts[filled])))
    usable = widest * lags[-1] >= _WIDTHS
    # A mixture of Gaussians can take any tail. The constant is what all points share: signal.
    design = np.column_stack([_gaussians(lags, _WIDTHS[usable]), np.ones(len(lags))])
    *shares, shared = optimize.nnls(design * trust[:, None], means * trust, maxiter=1000)[0]
    weights[usable] = np.array(shares) / max(1 - shared, 1e-6)
    # Gaussians narrower than the spacing may sum beyond 1 at distance 0, which is never used.
    return weights / max(1, (_gaussians(lags[:1], _WIDTHS) @ weights)[0] / 0.999)


def _gaussians(distances: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Evaluate Gaussians of height 1: (distances, widths)."""
    return np.exp(-0.5 * np.square(distances[:, None] / widths))
