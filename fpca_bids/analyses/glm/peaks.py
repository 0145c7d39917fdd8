"""The peak table of a z map on voxels, vertices or both."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.glm.method.statistics import GlmFit
from fpca_bids.analyses.glm.outputs import PEAKS
from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import Domain, VolumePart
from fpca_bids.numerics.space.thresholds import Peak, grid_peaks, point_peaks

_MOST_PEAKS = 20


class PeakFinder:
    """Finds the peaks of z maps on one domain.

    Without a mesh, distances are unknown, so a hemisphere gives only its two extremes.
    """

    def __init__(self, domain: Domain, meshes: Sequence[Path]) -> None:
        self.domain = domain
        surfaces = domain.geometry.surfaces
        try:
            found = find_meshes(domain.geometry, meshes) if surfaces else ()
        except NotFoundError:
            found = ()
        self._vertices = [mesh.vertices for mesh in found]

    def table(self, fit: GlmFit, threshold: float) -> dict[str, list[Any]]:
        """List the peaks with |z| past `threshold` as the columns of `PEAKS`, strongest first."""
        z, effect = self.domain.expand(fit.z), self.domain.expand(fit.effect)
        rows = list(self._on_surfaces(z, effect, threshold))
        if (volume := self.domain.geometry.volume) is not None:
            rows += _in_volume(volume, z, effect, threshold)
        rows = sorted(rows, key=lambda row: -abs(row["z_score"]))[:_MOST_PEAKS]
        return {column: [row.get(column) for row in rows] for column in PEAKS.columns}

    def _on_surfaces(
        self, z: np.ndarray, effect: np.ndarray, threshold: float
    ) -> Iterator[dict[str, Any]]:
        """Yield a row for each peak on the hemispheres. The maps are (all points,)."""
        for index, part in enumerate(self.domain.geometry.surfaces):
            places = self._vertices[index] if self._vertices else np.zeros((part.n_vertices, 3))
            candidates = part.to_mesh(z)
            if not self._vertices:
                extreme = np.isin(
                    np.arange(len(places)), [candidates.argmin(), candidates.argmax()]
                )
                candidates = candidates * extreme
            for peak in point_peaks(candidates, places, threshold, max_peaks=_MOST_PEAKS):
                row = _row(peak, part.to_mesh(effect)[peak.index])
                unknown = {} if self._vertices else dict.fromkeys("xyz")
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
