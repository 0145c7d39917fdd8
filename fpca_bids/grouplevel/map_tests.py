"""Permutation tests of the subjects' maps: the step, its peaks, and saving both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.design import Comparison, GroupDesign
from fpca_bids.grouplevel.maps import Coverage
from fpca_bids.grouplevel.method.permutation import GroupTest
from fpca_bids.grouplevel.subject_scores import as_columns, procedure_cells
from fpca_bids.numerics.space.thresholds import grid_peaks

_MOST_PEAKS = 12
_PEAK_DISTANCE_MM, _PEAK_DISTANCE_VOXELS = 16.0, 2.5


@dataclass(frozen=True)
class MapPeak:
    """A local maximum of |t|."""

    row: int
    """In the domain."""
    point: int
    """In the whole image."""
    map: int
    """Which of the tested maps has the largest |t| there."""
    place: str
    size: int | None


@dataclass(frozen=True, eq=False)
class MapTest:
    """One test of the subjects' maps, with its peaks."""

    contrast: str
    """NAME in its files."""
    comparison: Comparison
    test: GroupTest
    """Its arrays run over the points of the first map, then those of the second…"""
    peaks: tuple[MapPeak, ...]

    def peak_name(self, index: int) -> str:
        """The name of a peak in the tables; `index` counts from 0."""
        return f"{self.contrast}_{index + 1}"


def permute_maps(
    maps: np.ndarray, coverage: Coverage, design: GroupDesign, comparison: Comparison, tail: str
) -> MapTest:
    """Test `maps` (subjects, k, points) as one family. `tail` ends the name of the contrast."""
    test = design.test(maps.reshape(len(maps), -1), comparison)
    size = np.nan_to_num(np.abs(test.t)).reshape(maps.shape[1:])
    peaks = _peaks(coverage.domain, size, test.critical_t)
    return MapTest(comparison.label + tail, comparison, test, peaks)


def _peaks(domain: Domain, size: np.ndarray, critical: float) -> tuple[MapPeak, ...]:
    """Find the peaks of |t| in `size` (k, points), strongest first.

    Where none is significant, the highest point stands alone.
    """
    height = domain.expand(size.max(axis=0), fill=-1)
    passes = height.max() > critical
    threshold = critical if passes else height.max()
    found = sorted(_candidates(domain, height, threshold), key=lambda item: -height[item[0]])
    rows = np.cumsum(domain.mask) - 1
    best = size.argmax(axis=0)
    return tuple(
        MapPeak(int(rows[at]), at, int(best[rows[at]]), place, count if passes else None)
        for at, place, count in found[: _MOST_PEAKS if passes else 1]
    )


def _candidates(
    domain: Domain, height: np.ndarray, threshold: float
) -> Iterator[tuple[int, str, int | None]]:
    """Yield each peak's point, place and cluster size. A hemisphere has one peak at most."""
    for surface in domain.geometry.surfaces:
        best = height[surface.points].argmax()
        if height[surface.points[best]] >= threshold:
            place = f"{surface.hemisphere} vertex {surface.vertices[best]}"
            yield int(surface.points[best]), place, None
    if (volume := domain.geometry.volume) is not None:
        points = volume.to_grid(np.arange(len(height)))
        distance = max(_PEAK_DISTANCE_MM, _PEAK_DISTANCE_VOXELS * volume.voxel_sizes.max())
        # Shifted, so that a threshold of zero still leaves out what lies outside the mask.
        grid = volume.to_grid(height + 1)
        for peak in grid_peaks(grid, volume.affine, threshold + 1, distance, _MOST_PEAKS):
            place = ", ".join(str(round(value)) for value in peak.position)
            yield int(points.flat[peak.index]), f"({place}) mm", peak.cluster_size


def write_map_tests(
    writer: Writer, domain: Domain, tested: Sequence[tuple[MapTest, Sequence[str]]], desc: str
) -> None:
    """Save each test, which comes with the names of its maps, and the tables of all."""
    alpha = writer.destination.settings["alpha"]
    rows = [row for result, names in tested for row in _test_rows(result, names, alpha)]
    peaks = [row for result, names in tested for row in _peak_rows(result, names, domain.size)]
    for result, names in tested:
        _write_maps(writer, domain, result, names)
        writer.notes += result.test.notes
    writer.table(outputs.MAP_TESTS, as_columns(rows), desc=desc)
    writer.table(outputs.PEAKS, as_columns(peaks), desc=desc)


def _write_maps(writer: Writer, domain: Domain, result: MapTest, names: Sequence[str]) -> None:
    """Save a test's effect, t and corrected p, with a volume for each of `names`."""
    test = result.test
    metadata = {
        "Test": result.comparison.title,
        "AdjustedFor": result.comparison.adjusted_for,
        "DegreesOfFreedom": test.dof,
        "Permutations": test.n_permutations,
        "Exhaustive": test.exhaustive,
        "CriticalT": test.critical_t,
    }
    shared: dict[str, Any] = {"names": names, "metadata": metadata, "contrast": result.contrast}
    for output, values, fill in (
        (outputs.EFFECT_MAP, test.effect, 0.0),
        (outputs.T_MAP, test.t, 0.0),
        (outputs.PFWE_MAP, _rounded_down(test.p_fwe), 1.0),
    ):
        maps = np.nan_to_num(values, nan=fill).reshape(len(names), -1).T
        writer.maps(output, domain, maps if len(names) > 1 else maps[:, 0], fill=fill, **shared)


def _rounded_down(p: np.ndarray) -> np.ndarray:
    """Round p-values down to float32, whose nearest value to 0.05 would fail that threshold."""
    single = p.astype(np.float32)
    return np.where(single > p, np.nextafter(single, np.float32(0)), single)


def _test_rows(result: MapTest, names: Sequence[str], alpha: float) -> Iterator[dict[str, Any]]:
    """A test's rows in the table of tests: one for each tested map."""
    test = result.test
    t = np.nan_to_num(test.t).reshape(len(names), -1)
    p = np.nan_to_num(test.p_fwe, nan=1).reshape(t.shape)
    for name, own_t, own_p in zip(names, t, p, strict=True):
        yield {
            "contrast": result.contrast,
            "test": result.comparison.title,
            "column": result.comparison.tested or "",
            "map": name,
            "n_significant": np.count_nonzero(own_p <= alpha),
            "peak_t": own_t[np.abs(own_t).argmax()],
            "p_fwe": own_p.min(),
            "critical_t": test.critical_t if np.isfinite(test.critical_t) else None,
            **procedure_cells(result.comparison, test),
        }


def _peak_rows(result: MapTest, names: Sequence[str], n_points: int) -> Iterator[dict[str, Any]]:
    """A test's rows in the table of peaks."""
    for index, peak in enumerate(result.peaks):
        column = peak.map * n_points + peak.row
        yield {
            "peak": result.peak_name(index),
            "contrast": result.contrast,
            "test": result.comparison.title,
            "map": names[peak.map],
            "place": peak.place,
            "point": peak.point,
            "size": peak.size,
            "effect": result.test.effect[column],
            "t": result.test.t[column],
            "p_fwe": result.test.p_fwe[column],
        }
