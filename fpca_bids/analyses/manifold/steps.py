"""The steps that map a run's connectivity with a seed, and average a person's maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.analyses.manifold import outputs
from fpca_bids.analyses.manifold.method.connectivity import average_maps, seed_connectivity
from fpca_bids.analyses.manifold.seeds import Seed, read_seed
from fpca_bids.anatomy.aligned import read_aligned
from fpca_bids.config.faults import DataError
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.outputs import MASK
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain, Geometry
from fpca_bids.formats.gifti import SIDES
from fpca_bids.formats.images import read_maps
from fpca_bids.formats.series import Series

# With fewer, chance alone gives correlations beyond ±0.4 at one point in twenty.
_FEW_DIMENSIONS = 20


@dataclass(frozen=True, eq=False)
class Connectivity:
    """A run's map of Fisher's z, with the seed that it came from."""

    z: np.ndarray
    """(points,) at the series' rows; NaN where there is no correlation."""
    seed: Seed
    seed_rows: np.ndarray
    """(points,) bool."""


def correlate_with_seed(
    series: Series, region: str | Path, atlas: str | Path | None, seed_files: Sequence[Path]
) -> Connectivity:
    """Correlate each point with the seed's mean series. `seed_files` only renew the cache."""
    seed = read_seed(region, atlas, series.domain.geometry)
    rows = seed.points[series.domain.mask]
    if not rows.any():
        raise DataError(
            f"The seed is empty: of the {seed.points.sum():,} points of {seed.name}, 0 lie inside "
            "the mask and have a signal.",
            "Choose a seed outside the medial wall and inside --mask.",
        )
    return Connectivity(seed_connectivity(series.values, rows), seed, rows)


def save_connectivity(
    series: Series, connectivity: Connectivity, times: np.ndarray, destination: Destination
) -> None:
    """Write a run's z map and seed. `times` are those of every volume of the source."""
    seed, geometry = connectivity.seed, series.domain.geometry
    used = series.domain.expand(connectivity.seed_rows)
    course = np.full(len(times), np.nan)
    course[series.volumes] = series.values[connectivity.seed_rows].mean(axis=0, dtype=np.float64)
    removed = 0 if series.nuisance is None else series.nuisance.shape[1]
    dimensions = len(series.times) - 1 - removed
    with Writer(destination) as writer:
        _write_maps(writer, series.domain.expand(connectivity.z, np.nan), used, geometry)
        writer.table(outputs.SEED_SERIES, {"time": times, "seed": course - np.nanmean(course)})
        writer.notes += [*series.notes, *seed.notes, *_warnings(seed, used, dimensions)]
        writer.history += [
            *series.history,
            f"The mean series of the seed {seed.name} ({_extent(used, geometry)}) was correlated "
            f"with every series, on {dimensions} degrees of freedom, and the correlations were "
            "transformed to Fisher's z.",
        ]
        writer.summary.update(
            Seed=seed.name, Volumes=len(series.times), DegreesOfFreedom=dimensions, Runs=1
        )


def average_runs(runs: Sequence[Record], destination: Destination) -> None:
    """Write the mean of a person's z maps."""
    _, maps, geometries = zip(*saved_maps({run.name: run for run in runs}), strict=True)
    seed = np.any([read_maps(run.paths(outputs.SEED))[0][:, 0] for run in runs], axis=0)
    with Writer(destination) as writer:
        _write_maps(writer, average_maps(np.array(maps)), seed, geometries[0])
        writer.history.append(f"The z maps of a person's {len(runs)} runs were averaged.")
        totals = ("Volumes", "DegreesOfFreedom", "Runs")
        writer.summary.update(
            {key: sum(run.summary[key] for run in runs) for key in totals},
            Seed=runs[0].summary["Seed"],
        )


def saved_maps(records: Mapping[str, Record]) -> Iterator[tuple[str, np.ndarray, Geometry]]:
    """Each record's key, its z map (all points,) with NaN outside its mask, and their geometry."""
    paths = {key: record.paths(outputs.Z_MAP) for key, record in records.items()}
    space = next(iter(records.values())).entities.get("space")
    for key, values, geometry in read_aligned(paths, space):
        inside = read_maps(records[key].paths(MASK, desc="manifold"))[0][:, 0] > 0
        yield key, np.where(inside, values[:, 0], np.float32("nan")), geometry


def _write_maps(writer: Writer, z: np.ndarray, seed: np.ndarray, geometry: Geometry) -> None:
    """Write the z map, its mask and the seed, from whole images (all points,)."""
    domain = Domain(geometry, ~np.isnan(z))
    writer.domain(domain, None, "manifold")
    writer.maps(outputs.Z_MAP, domain, z[domain.mask], names=["z"])
    writer.maps(outputs.SEED, domain, seed[domain.mask], metadata={"Type": "ROI"})
    writer.summary.update(Points=domain.size, SeedPoints=int(seed.sum()))


def _extent(seed: np.ndarray, geometry: Geometry) -> str:
    """Describe the seed's size, as in "40 left vertices and 12 voxels"."""
    counts = {f"{SIDES[part.hemisphere]} vertices": part.points for part in geometry.surfaces}
    if geometry.volume is not None:
        counts["voxels"] = geometry.volume.points
    found = {kind: np.count_nonzero(seed[points]) for kind, points in counts.items()}
    return " and ".join(f"{count:,} {kind}" for kind, count in found.items() if count)


def _warnings(seed: Seed, used: np.ndarray, dimensions: int) -> Iterator[str]:
    """Warn of a seed that lies mostly outside the mask, and of few degrees of freedom."""
    if used.sum() < seed.points.sum() / 2:
        yield (
            f"Only {used.sum():,} of the seed's {seed.points.sum():,} points lie inside the mask "
            "and have a signal. Check that the seed is in the data's space."
        )
    if dimensions < _FEW_DIMENSIONS:
        yield (
            f"Filtering, confounds and censoring leave only {dimensions} degrees of freedom, so "
            f"chance alone moves each z by about {(dimensions - 2) ** -0.5:.2f}. Longer runs, a "
            "wider --band-pass or fewer --confounds give steadier maps."
        )
