"""The peak table of a z map on voxels, vertices or both."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.analyses.glm.outputs import PEAKS
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import Domain, Geometry, VolumePart
from fpca_bids.numerics.space.thresholds import Peak, grid_peaks, point_peaks

_MOST_PEAKS = 20


def vertex_positions(geometry: Geometry, meshes: Sequence[Path]) -> list[np.ndarray | None]:
    """Return each hemisphere's coordinates (vertices, 3) in mm, or None if it has no mesh."""
    try:
        return (
            [mesh.vertices for mesh in find_meshes(geometry, meshes)] if geometry.surfaces else []
        )
    except NotFoundError:
        return [None for _ in geometry.surfaces]


class PeakFinder:
    """Finds the peaks of z maps on one domain.

    Without a mesh, distances are unknown, so a hemisphere gives only its two extremes. In a
    table, every region past the threshold counts.
    """

    def __init__(self, domain: Domain, meshes: Sequence[Path]) -> None:
        self.domain = domain
        self._vertices = vertex_positions(domain.geometry, meshes)

    def table(self, fit: GlmFit, threshold: float) -> dict[str, list[Any]]:
        """List the peaks with |z| past `threshold` as the columns of `PEAKS`, strongest first."""
        if names := self.domain.names:
            ranked = [k for k in np.argsort(-np.abs(fit.z)) if abs(fit.z[k]) >= threshold]
            return {
                "region": [names[k] for k in ranked],
                "z_score": fit.z[ranked].tolist(),
                "effect": fit.effect[ranked].tolist(),
            }
        z, effect = self.domain.expand(fit.z), self.domain.expand(fit.effect)
        rows = list(self._on_surfaces(z, effect, threshold))
        if (volume := self.domain.geometry.volume) is not None:
            rows += _in_volume(volume, z, effect, threshold)
        rows = sorted(rows, key=lambda row: -abs(row["z_score"]))[:_MOST_PEAKS]
        return {key: [row.get(key) for row in rows] for key in PEAKS.columns if key != "region"}

    def _on_surfaces(
        self, z: np.ndarray, effect: np.ndarray, threshold: float
    ) -> Iterator[dict[str, Any]]:
        """Yield a row for each peak on the hemispheres. The maps are (all points,)."""
        for part, known in zip(self.domain.geometry.surfaces, self._vertices, strict=True):
            places = np.zeros((part.n_vertices, 3)) if known is None else known
            candidates = part.to_mesh(z)
            if known is None:
                extreme = np.isin(
                    np.arange(len(places)), [candidates.argmin(), candidates.argmax()]
                )
                candidates = candidates * extreme
            for peak in point_peaks(candidates, places, threshold, max_peaks=_MOST_PEAKS):
                row = _row(peak, part.to_mesh(effect)[peak.index])
                unknown = dict.fromkeys("xyz") if known is None else {}
                yield row | unknown | {"hemisphere": part.hemisphere, "vertex": peak.index}


def _in_volume(
    part: VolumePart, z: np.ndarray, effect: np.ndarray, threshold: float
) -> list[dict[str, Any]]:
    """Return a row for each peak among the voxels. The maps are (all points,)."""
    effects = part.to_grid(effect)
    peaks = grid_peaks(part.to_grid(z), part.affine, threshold, max_peaks=_MOST_PEAKS)
    return [_row(peak, effects.flat[peak.index]) for peak in peaks]


def _row(peak: Peak, effect: float) -> dict[str, Any]:
    """Describe one peak by the columns of `PEAKS`."""
    position = dict(zip("xyz", peak.position, strict=True))
    return {**position, "z_score": peak.z, "effect": effect, "cluster_size": peak.cluster_size}
