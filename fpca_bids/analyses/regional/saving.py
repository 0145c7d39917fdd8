"""Saving a run's regions, its region sets and their nodes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpca_bids.analyses.regional import outputs
from fpca_bids.analyses.regional.counting import Decompositions
from fpca_bids.analyses.regional.layout import Layout
from fpca_bids.analyses.regional.method.activation import Activation
from fpca_bids.analyses.regional.method.region_sets import Hierarchy, RegionSet
from fpca_bids.analyses.regional.method.region_signals import signal_correlations
from fpca_bids.analyses.regional.method.regional import RegionalPCA
from fpca_bids.analyses.regional.method.regions import Regions
from fpca_bids.analyses.regional.method.summaries import SetSummary, mean_responses, summarise_set
from fpca_bids.analyses.regional.text import count_sentences, data_warnings, method_sentences
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.writer import Writer, component_names
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.series import Series
from fpca_bids.inputs.events import Events
from fpca_bids.numerics.correlation import column_correlations

_RANKS = (1, 2, 3)


@dataclass(frozen=True)
class _Analysed:
    """A region set with its name in the files, its PCA and its summary."""

    name: str
    members: RegionSet
    fit: RegionalPCA
    summary: SetSummary


def save_regional(
    series: Series,
    layout: Layout,
    activation: Activation | None,
    regions: Regions,
    hierarchy: Hierarchy,
    counted: Decompositions,
    events: Events | None,
    times: np.ndarray,
    destination: Destination,
) -> None:
    """Write a run's results. `times` are those of every volume of the source, in seconds."""
    statistic = activation.statistic if activation else None
    sets = [
        _Analysed(f"set{n:03d}", own, fit, summarise_set(own, fit, layout.coordinates, statistic))
        for n, (own, fit) in enumerate(zip(hierarchy.sets, counted.fits, strict=True), start=1)
    ]
    whole = next((item for item in sets if "all" in item.members.levels), None)
    domain, settings = series.domain, destination.settings
    with Writer(destination) as writer:
        writer.series(series, "regional")
        for part in (events, activation, layout, regions, hierarchy, counted):
            writer.notes += () if part is None else part.notes
        writer.notes += data_warnings(series, layout, counted.rule, settings) if sets else ()
        writer.history += method_sentences(
            series, activation, len(regions.found), hierarchy, settings
        )
        writer.history += count_sentences(counted.rule, layout.is_table, settings) if sets else ()
        found = {region.label for region in regions.found}
        writer.summary.update(
            CountRule=counted.rule,
            RegionTable=layout.is_table,
            AllRegions=whole.name if whole else None,
            AbsentRegions=[name for label, name in regions.known.items() if label not in found],
        )
        if activation:
            _write_activation(writer, domain, activation)
        _write_regions(writer, domain, regions, whole, statistic)
        _write_nodes(writer, domain, whole)
        writer.table(outputs.METRICS, _metrics(sets))
        if whole:
            writer.table(outputs.MIXING, _mixing(series, times, {"regional": whole.fit}))
        if whole and layout.is_table:
            writer.table(outputs.CORRELATIONS, _correlations(series, whole))
        if sets:
            writer.table(outputs.SET_MIXING, _mixing(series, times, {s.name: s.fit for s in sets}))
            writer.arrays(outputs.LOADINGS, dict(_set_arrays(sets, domain)))
        if sets and events:
            rows = _response_rows(sets, series, events)
            writer.table(outputs.RESPONSES, table_of(outputs.RESPONSES.columns, rows))


def table_of(names: Iterable[str], rows: Iterable[Sequence[Any]]) -> dict[str, list[Any]]:
    """Turn rows into named columns. A table without rows keeps its header."""
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for row in rows:
        for column, cell in zip(columns.values(), row, strict=True):
            column.append(cell)
    return columns


def _write_activation(writer: Writer, domain: Domain, activation: Activation) -> None:
    """Write the SSQ ratio and its p-values."""
    facts = {
        "Conditions": activation.conditions,
        "Threshold": activation.threshold,
        "ActivePoints": np.count_nonzero(activation.active),
    }
    writer.summary.update(facts)
    writer.maps(outputs.STATISTIC, domain, activation.statistic, metadata=facts)
    writer.maps(outputs.P_VALUES, domain, activation.p_values, fill=1.0)


def _main_nodes(whole: _Analysed | None) -> dict[str, int]:
    """Map each region's name to the node that most of it joins, among all regions together."""
    if whole is None:
        return {}
    names = (region.name for region in whole.members.regions)
    return dict(zip(names, whole.summary.main_nodes, strict=True))


def _write_regions(
    writer: Writer,
    domain: Domain,
    regions: Regions,
    whole: _Analysed | None,
    statistic: np.ndarray | None,
) -> None:
    """Write the image and the table of the regions."""
    found, nodes = regions.found, _main_nodes(whole)
    partners = {one: other.name for pair in regions.homologues for one, other in (pair, pair[::-1])}
    names = {region.label: region.name for region in found}
    # For a table, the list of regions has the name, and the content, that the map would have.
    if not domain.names:
        writer.maps(outputs.CLUSTERS, domain, regions.labels, label_names=names)
    columns: dict[str, Any] = {
        "index": list(names),
        "name": list(names.values()),
        "hemisphere": [region.hemisphere for region in found],
        "homologue": [partners.get(region, "") for region in found],
        "control": [region is regions.control for region in found],
        "n_voxels": [len(region.rows) for region in found],
        **{axis: [region.centre[i] for region in found] for i, axis in enumerate("xyz")},
        "peak_ssq": [None if statistic is None else statistic[r.rows].max() for r in found],
        "node": [nodes.get(region.name) for region in found],
    }
    writer.table(outputs.CLUSTER_TABLE, columns)


def _write_nodes(writer: Writer, domain: Domain, whole: _Analysed | None) -> None:
    """Write the eigenimages and the nodes of all regions together."""
    labels, rows = np.zeros(domain.size, dtype=np.int32), []
    if whole:
        fit, main = whole.fit, _main_nodes(whole)
        labels[whole.members.rows] = fit.nodes
        images = np.zeros((domain.size, fit.n_components), dtype=np.float32)
        images[whole.members.rows] = fit.loadings
        components = component_names("regional", fit.n_components)
        writer.maps(outputs.COMPONENTS, domain, images, names=components)
        shares = np.square(fit.loadings).sum(axis=0) / fit.eigenvalues.sum()
        for node, (component, share) in enumerate(zip(components, shares, strict=True), start=1):
            inside = "+".join(name for name in main if main[name] == node)
            size = np.count_nonzero(fit.nodes == node)
            rows.append((node, f"node-{node}", component, size, share, inside))
    if not domain.names:
        writer.maps(outputs.NODES, domain, labels, label_names={row[0]: row[1] for row in rows})
    writer.table(outputs.NODE_TABLE, table_of(outputs.NODE_TABLE.columns, rows))


def _metrics(sets: Sequence[_Analysed]) -> dict[str, list[Any]]:
    """Build the table with a row per region set."""

    def ranked(values: np.ndarray, rank: int) -> float | None:
        return values[rank - 1] if rank <= len(values) else None

    members, fits = [item.members for item in sets], [item.fit for item in sets]
    summaries = [item.summary for item in sets]
    return {
        "set": [item.name for item in sets],
        "regions": [own.name for own in members],
        "labels": ["+".join(str(region.label) for region in own.regions) for own in members],
        "levels": [",".join(own.levels) for own in members],
        "n_regions": [len(own.regions) for own in members],
        "n_voxels": [len(own.rows) for own in members],
        "n_components": [fit.n_components for fit in fits],
        "main_nodes": ["+".join(map(str, summary.main_nodes)) for summary in summaries],
        "split": [len(set(summary.main_nodes)) > 1 for summary in summaries],
        **{f"eigenvalue_{k}": [ranked(fit.eigenvalues, k) for fit in fits] for k in _RANKS},
        **{f"variance_ratio_{k}": [ranked(fit.variance_ratio, k) for fit in fits] for k in _RANKS},
        **{
            name: [getattr(summary, name) for summary in summaries]
            for name in ("drop_ratio", "clear_drop", "activation_correlation", "distance")
        },
        "signal_correlation": list(signal_correlations(members, fits)),
        "slice": [own.slice_index for own in members],
        "reason": [fit.reason for fit in fits],
        "n_components_scree": [fit.n_components_scree for fit in fits],
    }


def _correlations(series: Series, whole: _Analysed) -> dict[str, Any]:
    """Build the table with a row for each two regions of a region table."""
    names = np.array([region.name for region in whole.members.regions])
    columns = series.values[whole.members.rows].T.astype(np.float64)
    first, second = np.triu_indices(len(names), 1)
    return {
        "first": names[first].tolist(),
        "second": names[second].tolist(),
        "correlation": column_correlations(columns, columns)[first, second],
        "same_node": (whole.fit.nodes[first] == whole.fit.nodes[second]).tolist(),
    }


def _mixing(
    series: Series, times: np.ndarray, fits: Mapping[str, RegionalPCA]
) -> dict[str, np.ndarray]:
    """Build a table of eigen time series at every volume, with NaN for dropped ones."""
    columns = {"time": times}
    for prefix, fit in fits.items():
        padded = np.full((fit.n_components, len(times)), np.nan)
        padded[:, series.volumes] = fit.time_series
        columns.update(zip(component_names(prefix, fit.n_components), padded, strict=True))
    return columns


def _set_arrays(sets: Sequence[_Analysed], domain: Domain) -> Iterator[tuple[str, np.ndarray]]:
    """Name each set's points, loadings and eigenvalues for the archive of arrays."""
    points = np.flatnonzero(domain.mask).astype(np.int32)
    for item in sets:
        yield f"{item.name}_points", points[item.members.rows]
        yield f"{item.name}_loadings", item.fit.loadings.astype(np.float32)
        yield f"{item.name}_principal", item.fit.principal_loadings.astype(np.float32)
        yield f"{item.name}_eigenvalues", item.fit.eigenvalues
        if item.fit.counted[-1] >= item.fit.n_components:
            yield f"{item.name}_counted", item.fit.counted
        if item.fit.surrogate_limits is not None:
            yield f"{item.name}_limits", item.fit.surrogate_limits


def _response_rows(sets: Sequence[_Analysed], series: Series, events: Events) -> Iterator[tuple]:
    """Make a row per set, node, condition and lag of the mean responses."""
    for item in sets:
        delay = 0.0 if series.offsets is None else series.offsets[item.members.rows].mean()
        design = events.onsets, events.durations, events.conditions
        found = mean_responses(item.fit.time_series, series.times + delay, *design)
        for node in range(item.fit.n_components):
            for index, condition in enumerate(found.conditions):
                curves = found.lags, found.mean[index, node], found.standard_error[index, node]
                for cells in np.column_stack(curves).tolist():
                    yield item.name, node + 1, condition, *cells
