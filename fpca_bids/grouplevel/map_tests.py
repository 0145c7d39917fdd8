"""Permutation tests of the subjects' maps: the step, its peaks and clusters, and saving them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.comparisons import Comparison, GroupDesign
from fpca_bids.grouplevel.fragility import Fragility, check_fragility, spread_rows
from fpca_bids.grouplevel.maps import Coverage
from fpca_bids.grouplevel.method.permutation import GroupTest
from fpca_bids.grouplevel.places import Places
from fpca_bids.grouplevel.subject_scores import as_columns, procedure_cells
from fpca_bids.numerics.blocks import row_blocks
from fpca_bids.numerics.space.clusters import label_clusters

_MOST_PEAKS, _COVARYING_MAPS, _BLOCK_POINTS = 12, 4, 4096


@dataclass(frozen=True)
class MapPeak:
    """A local maximum of |t|, or the highest point of a cluster."""

    row: int
    """In the domain."""
    point: int
    """In the whole image."""
    map: int
    """Which of the tested maps has the largest |t| there."""
    column: int
    """In the test's arrays."""
    place: str
    region: str
    cluster: int | None = None
    """The number of its cluster, from 1. None if it is not significant, or without a mesh."""
    size: int | None = None
    overlap: str = ""
    """The regions that hold most of the cluster."""


@dataclass(frozen=True, eq=False)
class MapTest:
    """One test of the subjects' maps, with its peaks and clusters."""

    contrast: str
    """NAME in its files."""
    design: GroupDesign
    comparison: Comparison
    test: GroupTest
    """Its arrays run over the points of the first map, then those of the second…"""
    peaks: tuple[MapPeak, ...]
    clusters: tuple[MapPeak, ...]
    at_peaks: np.ndarray
    """(rows, peaks) the tested data."""
    fragility: Fragility
    means: dict[str, np.ndarray]
    """The arrays of `outputs.MEANS`."""

    def peak_name(self, index: int) -> str:
        """The name of a peak in the tables; `index` counts from 0."""
        return f"{self.contrast}_{index + 1}"


def permute_maps(
    maps: np.ndarray, coverage: Coverage, design: GroupDesign, comparison: Comparison, tail: str
) -> MapTest:
    """Test `maps` (rows, k, points) as one family. `tail` ends the name of the contrast."""
    places = Places(coverage.domain, design.meshes or coverage.meshes, design.atlas)
    enhance = places.enhancement() if design.correction == "tfce" else None
    values = maps.reshape(len(maps), -1)
    test = design.test(values, comparison, enhance)
    peaks, clusters = _peaks_and_clusters(places, test, design.alpha)
    columns = [peak.column for peak in peaks]
    fragility = check_fragility(values, design, comparison, test, columns, enhance)
    test = replace(test, notes=(*test.notes, *places.notes, *fragility.notes))
    found = peaks, clusters, values[:, columns], fragility, group_means(maps, design, comparison)
    return MapTest(comparison.label + tail, design, comparison, test, *found)


def group_means(
    maps: np.ndarray, design: GroupDesign, comparison: Comparison
) -> dict[str, np.ndarray]:
    """Each group's mean of `maps` (rows, k, points), with the covariance of that mean."""
    groups = design.curve_groups(comparison, np.arange(len(maps)))
    leading, n_points = min(maps.shape[1], _COVARYING_MAPS), maps.shape[2]
    mean = np.empty((len(groups), *maps.shape[1:]), dtype=np.float32)
    covariance = np.empty((len(groups), leading, leading, n_points), dtype=np.float32)
    for index, rows in enumerate(groups.values()):
        for block in row_blocks(n_points, _BLOCK_POINTS):
            own = maps[rows, :, block]
            mean[index, :, block] = own.mean(axis=0)
            centred = own[:, :leading] - mean[index, :leading, block]
            products = np.einsum("nip,njp->ijp", centred, centred)
            covariance[index, ..., block] = products / (len(rows) * (len(rows) - 1) or np.nan)
    counts = np.array([len(rows) for rows in groups.values()])
    return {"names": np.array([*groups]), "counts": counts, "mean": mean, "covariance": covariance}


def _peaks_and_clusters(
    places: Places, test: GroupTest, alpha: float
) -> tuple[tuple[MapPeak, ...], tuple[MapPeak, ...]]:
    """The significant peaks, and each cluster's highest point, strongest first.

    Where nothing is significant, the point that comes closest is the only peak.
    """
    n_points = places.domain.size

    def peak(column: int) -> MapPeak:
        index, row = divmod(int(column), n_points)
        where = places.place(row), places.regions[row]
        return MapPeak(row, int(places.points[row]), index, int(column), *where)

    passed = np.where(test.p_fwe <= alpha, np.abs(test.t), 0).reshape(-1, n_points)
    if not passed.any():
        statistic = test.t if test.tfce is None else test.tfce
        return (peak(int(np.nan_to_num(np.abs(statistic)).argmax())),), ()
    height, columns = passed.max(axis=0), passed.argmax(axis=0) * n_points + np.arange(n_points)
    # The signs of different components have nothing to do with each other.
    signed = np.copysign(height, test.t) if len(passed) == 1 else height
    peaks = [peak(columns[row]) for row in places.peaks(signed, _MOST_PEAKS)]
    if not places.has_clusters:
        return tuple(peaks), ()
    labels, clusters = label_clusters(places.adjacency, signed), []
    for number in range(1, labels.max() + 1):
        rows = np.flatnonzero(labels == number)
        top = peak(columns[rows[height[rows].argmax()]])
        overlap = "" if places.domain.names else places.overlap(rows)
        clusters.append(replace(top, cluster=number, size=len(rows), overlap=overlap))
    homes = [clusters[labels[own.row] - 1] for own in peaks]
    peaks = [replace(a, cluster=b.cluster, size=b.size) for a, b in zip(peaks, homes, strict=True)]
    return tuple(peaks), tuple(clusters)


def write_map_tests(
    writer: Writer,
    domain: Domain,
    tested: Sequence[tuple[MapTest, Sequence[str]]],
    desc: str,
    named: bool = False,
) -> None:
    """Save each test, which comes with the names of its maps, and the tables of all.

    With `named`, the names of the maps' files carry `desc` too.
    """
    for result, names in tested:
        _write_maps(writer, domain, result, names, desc if named else None)
        writer.arrays(outputs.MEANS, result.means, contrast=result.contrast, desc=desc)
        writer.notes += result.test.notes
    design = tested[0][0].design
    writer.history += [sentence for sentence in design.legend if sentence not in writer.history]
    writer.summary |= {"Paired": design.paired} if design.paired else {}
    for output, rows_of in (
        (outputs.MAP_TESTS, _test_rows),
        (outputs.PEAKS, _peak_rows),
        (outputs.CLUSTERS, _cluster_rows),
        (outputs.MAP_SPREAD, _spread_rows),
        (outputs.CHANGES, _change_rows),
    ):
        if rows := [row for result, names in tested for row in rows_of(result, names)]:
            writer.table(output, as_columns(rows), desc=desc)
        elif output is outputs.CLUSTERS:
            writer.table(output, {name: [] for name in output.columns}, desc=desc)


def _write_maps(
    writer: Writer, domain: Domain, result: MapTest, names: Sequence[str], desc: str | None
) -> None:
    """Save a test's effect, t, corrected p and any TFCE, with a volume for each of `names`."""
    test = result.test
    metadata = {
        "Test": result.comparison.title,
        "AdjustedFor": result.comparison.adjusted_for,
        "DegreesOfFreedom": test.dof,
        "Permutations": test.n_permutations,
        "Exhaustive": test.exhaustive,
        "Correction": result.design.correction,
        "CriticalT": test.critical_t,
        "GroupWeights": {x: test.model.weights[own][0] ** 2 for x, own in test.groups.items()},
    }
    shared: dict[str, Any] = {"names": names, "metadata": metadata, "contrast": result.contrast}
    if domain.names and len(names) == 1:
        # A single map over regions has the column `value`, as at the participant level.
        shared |= {"names": None, "metadata": metadata | {"Maps": names}}
    for output, values, fill in (
        (outputs.EFFECT_MAP, test.effect, 0.0),
        (outputs.T_MAP, test.t, 0.0),
        (outputs.PFWE_MAP, _rounded_down(test.p_fwe), 1.0),
        (outputs.TFCE_MAP, test.tfce, 0.0),
    ):
        if values is not None:
            maps = np.nan_to_num(values, nan=fill).reshape(len(names), -1).T
            output = outputs.with_desc(output, desc)
            writer.maps(output, domain, maps if len(names) > 1 else maps[:, 0], fill=fill, **shared)


def _rounded_down(p: np.ndarray) -> np.ndarray:
    """Round p-values down to float32, whose nearest value to 0.05 would fail that threshold."""
    single = p.astype(np.float32)
    return np.where(single > p, np.nextafter(single, np.float32(0)), single)


def _test_rows(result: MapTest, names: Sequence[str]) -> Iterator[dict[str, Any]]:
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
            "n_significant": np.count_nonzero(own_p <= result.design.alpha),
            "peak_t": own_t[np.abs(own_t).argmax()],
            "p_fwe": own_p.min(),
            "critical_t": test.critical_t if np.isfinite(test.critical_t) else None,
            **procedure_cells(result.comparison, test),
        }


def _point_cells(result: MapTest, peak: MapPeak, names: Sequence[str]) -> dict[str, Any]:
    """The cells that the tables of peaks and of clusters share."""
    return {
        "contrast": result.contrast,
        "test": result.comparison.title,
        "map": names[peak.map],
        "place": peak.place,
        "point": peak.point,
        "size": peak.size,
        "effect": result.test.effect[peak.column],
        "t": result.test.t[peak.column],
        "p_fwe": result.test.p_fwe[peak.column],
        "cluster": peak.cluster,
        "region": peak.region,
    }


def _peak_rows(result: MapTest, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A test's rows in the table of peaks."""
    for index, peak in enumerate(result.peaks):
        cells = _point_cells(result, peak, names) | result.fragility.cells(peak.column)
        yield {"peak": result.peak_name(index), **cells}


def _cluster_rows(result: MapTest, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A test's rows in the table of clusters."""
    for top in result.clusters:
        yield _point_cells(result, top, names) | {"overlap": top.overlap}


def _spread_rows(result: MapTest, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A test's rows in the table of the groups' spreads."""
    for row in spread_rows(result.comparison, result.test, names):
        yield {"contrast": result.contrast, **row}


def _change_rows(result: MapTest, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A paired test's rows in the table of changes: one for each peak and person."""
    design = result.design
    if design.pairs is None:
        return
    column = result.comparison.tested if result.test.groups else design.group_by
    groups = design.columns[column] if column else [""] * len(design.subjects)
    for index, (peak, values) in enumerate(zip(result.peaks, result.at_peaks.T, strict=True)):
        for label, (first, second) in zip(design.people, design.pairs, strict=True):
            yield {
                "peak": result.peak_name(index),
                "map": names[peak.map],
                "participant_id": f"sub-{label}",
                "group": str(groups[first]),
                "first": values[first],
                "second": values[second],
                "change": values[second] - values[first],
            }
