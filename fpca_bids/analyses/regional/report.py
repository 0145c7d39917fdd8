"""The report's section on one run's regional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.regional import charts, outputs, report_sets
from fpca_bids.analyses.regional.explorer import explorer
from fpca_bids.analyses.regional.method.pooling import pair_matrix
from fpca_bids.analyses.regional.report_sets import OPEN_ROWS, at_level
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.reporting.blocks import Block, Column, Figure, Paragraph, Section, Table
from fpca_bids.reporting.folding import folded
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.saved_tables import Row, rows_of
from fpca_bids.reporting.sparklines import course_sparkline

_TITLE = "Regional PCA"
_NODES_SHOWN, _OPEN_NODES = 12, 5
_LEAST_LOADING = 0.2
# With a smaller sum of squared loadings, a region of a table is hardly part of any node.
_LEAST_EXPLAINED = 0.2


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the section of a run's report from its saved results."""
    maps, regions = Maps(record, "regional", meshes), rows_of(record, outputs.CLUSTER_TABLE)
    sets = report_sets.read_sets(record, regions)
    if not sets:
        return Section(_TITLE, [*_nothing_found(record, maps.noun), *_activation(record, maps)])
    linked = explorer(record, maps, sets) if maps.can_draw else None
    if maps.domain.names:
        return Section(_TITLE, list(_table_blocks(record, maps, regions, sets)), explorer=linked)
    labels, nodes = maps.read(outputs.CLUSTERS)[:, 0], maps.read(outputs.NODES)[:, 0]
    blocks: list[Block] = [
        Paragraph(_finding(record, sets), "finding"),
        *_details(regions, sets),
        *maps.advice(),
        *_node_table(record, maps, regions),
        *report_sets.overview(sets, regions),
        report_sets.set_table(sets, maps.noun),
        *report_sets.set_figures(record, sets, maps.domain.expand(labels)),
    ]
    details: list[Block] = [
        *_activation(record, maps),
        *figure(
            "Regions and nodes",
            [
                maps.picture(labels, "The regions", style="labels", unit="region"),
                maps.picture(nodes, "The nodes", style="labels", unit="node"),
            ],
            "First the regions, numbered as in the table below. Then the node that each point "
            "joins when all regions are analysed together.",
        ),
        _region_table(record, regions, maps.noun),
    ]
    blocks += folded(details)
    return Section(_TITLE, blocks, explorer=linked)


def _nothing_found(record: Record, noun: str) -> Iterator[Paragraph]:
    """Say why there is no region, and what to try."""
    summary, settings = record.summary, record.settings
    if summary.get("RegionTable"):
        yield Paragraph(
            f"None of the {summary['Points']:,} regions is left to analyse: none responds at "
            f"p ≤ {settings['p_threshold']:g}, or only the control has data.",
            "finding",
        )
        yield Paragraph("Without --conditions, every region is analysed.", "advice")
        return
    if "ActivePoints" not in summary:
        yield Paragraph("The mask holds no region of the atlas to analyse.", "finding")
        return
    kind = "region of the atlas has" if settings["atlas"] else "cluster has"
    chance = settings["p_threshold"] * summary["Points"]
    yield Paragraph(
        f"No {kind} {settings['min_cluster_size']} or more activated {noun}, so there are no "
        f"nodes. {summary['ActivePoints']:,} of {summary['Points']:,} {noun} reach p ≤ "
        f"{settings['p_threshold']:g}, where chance alone would give about {chance:,.0f}.",
        "finding",
    )
    yield Paragraph(
        "Check the events and their timing first. A higher --p-threshold or a lower "
        "--min-cluster-size admits weaker responses, and more noise.",
        "advice",
    )


def _table_blocks(
    record: Record, maps: Maps, regions: Sequence[Row], sets: Sequence[Row]
) -> Iterator[Block]:
    """Show a region table's results: the nodes of all regions, and the regions' correlations."""
    yield Paragraph(_finding(record, sets), "finding")
    # A region by itself is one series, and the heat map shows every pair.
    several = [row for row in sets if len(row["names"]) > 1]
    yield from _details(regions, several)
    yield from _loose_regions(maps, regions)
    yield from _node_table(record, maps, regions)
    if several and record.has(outputs.CORRELATIONS):
        by_node = sorted(
            (row for row in regions if not row["control"]), key=lambda row: row["node"]
        )
        names = [row["name"] for row in by_node]
        matrix = pair_matrix(record.table(outputs.CORRELATIONS), "correlation", names)
        yield Figure(
            "Region by region",
            [charts.heat_map(names, matrix, "Correlation")],
            "The correlation of each two regions, sorted by node: a node is a block on the "
            "diagonal. A region that correlates with none still joins the node that it is nearest.",
        )
        yield report_sets.set_table(several, maps.noun)
    featured = [row for row in sets if {"all", "named"} & set(row["levels"])]
    labels = np.arange(max(row["index"] for row in regions)) + 1
    yield from report_sets.set_figures(record, featured, labels)
    yield from folded(_activation(record, maps))
    yield _region_table(record, regions, maps.noun)


def _loose_regions(maps: Maps, regions: Sequence[Row]) -> Iterator[Paragraph]:
    """Name the regions of a table that join a node only because each must join one."""
    studied = {row["name"] for row in regions if not row["control"]}
    if not studied:
        return
    explained = np.square(maps.read(outputs.COMPONENTS)).sum(axis=1)
    shares = zip(maps.domain.names, explained, strict=True)
    if loose := [name for name, share in shares if name in studied and share < _LEAST_EXPLAINED]:
        yield Paragraph(
            f"The nodes explain less than {_LEAST_EXPLAINED:.0%} of {listing(loose)}. That such a "
            "region shares a node with another is no sign that they are one unit.",
            "advice",
        )


def _finding(record: Record, sets: Sequence[Row]) -> str:
    """Say how many nodes all regions together form, and how many the scree rule sees."""
    kind = "activated region" if "ActivePoints" in record.summary else "atlas region"
    if record.summary.get("RegionTable"):
        kind = "responding region" if record.settings["conditions"] else "region"
    sentences = []
    for whole in at_level(sets, "all"):
        count, k = len(whole["names"]), whole["n_components"]
        subject = f"The one {kind} forms" if count == 1 else f"Together, the {count} {kind}s form"
        nodes = "one functional node" if k == 1 else f"{k} functional nodes"
        beside = f" (by the scree rule: {whole['n_scree']:.0f})" if whole["n_scree"] > 0 else ""
        sentences.append(f"{subject} {nodes}{beside}.")
        if "by default" in whole["reason"] and count > 1:
            sentences.append("That is the rule's default, as no component stands out.")
        elif k == 1 and any(row["split"] for row in sets):
            sentences.append("What they share outweighs differences that smaller sets do show.")
    return " ".join(sentences)


def _details(regions: Sequence[Row], sets: Sequence[Row]) -> Iterator[Paragraph]:
    """Sum up the counts of single regions, pairs and named sets."""
    sentences = []
    if len(regions) > 1 and (singles := at_level(sets, "single")):
        n_one = sum(row["n_components"] == 1 for row in singles)
        sentences.append(f"Regions that are one node by themselves: {n_one} of {len(singles)}.")
    others = "Other pairs" if at_level(sets, "homologues") else "Pairs"
    for level, name in (("homologues", "Left–right homologues"), ("pair", others)):
        if rows := at_level(sets, level):
            split = sum(row["split"] for row in rows)
            sentences.append(f"{name} split into two units: {split} of {len(rows)}.")
    # In a table every region is one series, so none outweighs another.
    unequal = [row for row in sets if row["n_voxels"] > len(row["names"])]
    if doubtful := [report_sets.title_of(row) for row in unequal if report_sets.in_doubt(row)]:
        sentences.append(
            "Counted as one node although their signals are unlike, as when one region outweighs "
            f"the other: {listing(doubtful, limit=3)}."
        )
    for row in at_level(sets, "named")[:5]:
        k = row["n_components"]
        sentences.append(f"{' + '.join(row['names'])}: {'one node' if k == 1 else f'{k} nodes'}.")
    if sentences:
        yield Paragraph(" ".join(sentences), "finding")


def _node_table(record: Record, maps: Maps, regions: Sequence[Row]) -> Iterator[Table]:
    """Tabulate the nodes of all regions together, each with its series and eigenimage."""
    nodes = rows_of(record, outputs.NODE_TABLE)
    if not nodes:
        return
    mixing, images = record.table(outputs.MIXING), maps.read(outputs.COMPONENTS)
    look = {"compact": True, "limits": (-1, 1), "threshold": _LEAST_LOADING, "unit": "loading"}
    by_size, rows = sorted(regions, key=lambda region: -region["n_voxels"]), []
    for index, node in enumerate(nodes[:_NODES_SHOWN]):
        inside = [region["name"] for region in by_size if region["node"] == node["index"]]
        held = listing(inside, limit=5) if inside else "parts of regions only"
        course = course_sparkline(mixing["time"], mixing[node["component"]], node["name"])
        image = maps.picture(images[:, index], f"Loadings of {node['name']}", **look)
        rows.append([index + 1, held, node["n_voxels"], node["variance_ratio"], course, image])
    columns = [
        Column("Node"),
        Column("Regions mostly in it"),
        Column(maps.noun.capitalize(), ",.0f"),
        Column("Variance", ".1%"),
        Column("Eigen time series"),
        Column("Eigenimage"),
    ]
    caption = (
        "The nodes of all regions together. The eigenimage is each series' correlation with the "
        "eigen time series. Shared noise, such as pulsation or motion, forms nodes too."
    )
    if len(nodes) > _NODES_SHOWN:
        caption += f" The first {_NODES_SHOWN} of {len(nodes)} nodes are shown."
    yield Table("Nodes", columns, rows, caption, folded=len(rows) > _OPEN_NODES)


def _activation(record: Record, maps: Maps) -> Iterator[Figure]:
    """Draw the thresholded activation map, if any point is active."""
    summary = record.summary
    if not summary.get("ActivePoints"):
        return
    statistic, threshold = maps.read(outputs.STATISTIC)[:, 0], summary["Threshold"]
    limits = (threshold, max(np.percentile(statistic[statistic >= threshold], 99), 1.1 * threshold))
    look = {"style": "sequential", "threshold": threshold, "limits": limits, "unit": "SSQ ratio"}
    yield from figure(
        "Activation",
        [maps.picture(statistic, "The activation map", **look)],
        f"The response to {listing(summary['Conditions'])}: its sum of squares (SSQ) over the "
        f"residual's, whatever its sign. Of {summary['Points']:,} {maps.noun}, "
        f"{summary['ActivePoints']:,} exceed {threshold:.3g}, which is "
        f"p = {record.settings['p_threshold']:g} among the wavelet surrogates, uncorrected.",
    )


def _region_table(record: Record, regions: Sequence[Row], noun: str) -> Table:
    """Tabulate each region's side, size, centre and node."""
    columns = {
        "index": Column("Label", ".0f"),
        "name": Column("Region"),
        "hemisphere": Column("Side"),
        "homologue": Column("Homologue"),
        "n_voxels": Column(noun.capitalize(), ",.0f"),
        **{axis: Column(f"{axis} (mm)", ".0f", "Centre of mass") for axis in "xyz"},
        "peak_ssq": Column("Peak SSQ ratio"),
        "node": Column("Node", ".0f", "Where most of it lies, when all regions are analysed"),
    }
    caption = "Clusters are numbered by size in each run, so their numbers mean nothing elsewhere."
    if record.settings["atlas"]:
        caption = "Names and labels are those of the atlas."
    if record.summary.get("RegionTable"):
        caption = "Labels are the regions' places in the table."
        del columns["n_voxels"]
    if control := [region["name"] for region in regions if region["control"]]:
        caption += f" {control[0]} is the control region, and keeps its inactive voxels."
    if absent := record.summary["AbsentRegions"]:
        caption += f" Not analysed, for want of points or of a response: {listing(absent)}."
    rows = [[region[key] for key in columns] for region in regions]
    return Table("Regions", list(columns.values()), rows, caption, len(rows) > OPEN_ROWS)
