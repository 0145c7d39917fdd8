"""A run's region sets in its report: a table of all, an overview, and figures of a few."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fpca_bids.analyses.regional import charts, outputs
from fpca_bids.analyses.regional.method.node_count import CLEAR_DROP_RATIO
from fpca_bids.analyses.regional.method.region_signals import UNLIKE
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.reporting.blocks import Cell, Column, Figure, Table
from fpca_bids.reporting.saved_tables import Row, rows_of, where

OPEN_ROWS = 8
"""Longer tables start folded."""
ONE, SPLIT, _WITHIN, _DOUBT = "#a9d1ec", "#f2a873", "#efe3a3", "#d9c2e0"
_MOST_NAMED = 3
_UNLIKE = "One node, but unlike signals"


def read_sets(record: Record, regions: Sequence[Row]) -> list[Row]:
    """Read the saved metrics, with each set's region `names`, `labels` and `levels` as lists."""
    names = {region["index"]: region["name"] for region in regions}
    sets = rows_of(record, outputs.METRICS)
    for row in sets:
        row["labels"] = [int(label) for label in row["labels"].split("+")]
        row["names"] = [names[label] for label in row["labels"]]
        row["levels"] = row["levels"].split(",")
        row["n_components"] = int(row["n_components"])
        # The scree rule's count is shown only beside another rule's.
        beside = record.summary.get("CountRule", "scree") != "scree"
        row["n_scree"] = row["n_components_scree"] if beside else np.nan
    return sets


def at_level(sets: Sequence[Row], level: str) -> list[Row]:
    """Select the sets of one level of the hierarchy, such as "pair"."""
    return [row for row in sets if level in row["levels"]]


def in_doubt(row: Row) -> bool:
    """Whether a pair is one node although its regions' signals are unlike."""
    return row["n_components"] == 1 and abs(row["signal_correlation"]) < UNLIKE


def title_of(row: Row) -> str:
    """Name a set by its regions or, if they are many, by their number."""
    if len(row["names"]) > 4:
        return f"{'all ' if 'all' in row['levels'] else ''}{len(row['names'])} regions"
    return " + ".join(row["names"])


def set_table(sets: Sequence[Row], noun: str) -> Table:
    """Tabulate every region set with its count of nodes."""
    columns = [
        Column("Regions"),
        Column("Level"),
        Column(noun.capitalize(), ",.0f"),
        Column("Nodes"),
        Column("Scree rule", ".0f", "Nodes by the paper's rule, which has no stated error rate"),
        Column("Split", help="Whether the regions lie mainly in different nodes"),
        Column("Signal r", help="Correlation of the two regions' own first components"),
        Column("First share", ".1%", "Share of the variance in the first component"),
        Column("Second share", ".1%", "Share of the variance in the second component"),
        Column("Drop ratio", ".1f", "The drop after the last node, over the following drop"),
        Column("Activation r", help="Correlation of the first loadings with activation"),
        Column("Distance (mm)", ".0f"),
        Column("Set", help="Its name in the saved files"),
    ]
    rows = [
        [
            title_of(row),
            ", ".join(row["levels"]),
            row["n_voxels"],
            Cell(row["n_components"], flag=row["reason"] if row["n_components"] > 1 else None),
            row.get("n_components_scree"),
            row["split"] if len(row["names"]) > 1 else None,
            Cell(row["signal_correlation"], flag=_UNLIKE if in_doubt(row) else None),
            *(row[key] for key in ("variance_ratio_1", "variance_ratio_2", "drop_ratio")),
            *(row[key] for key in ("activation_correlation", "distance", "set")),
        ]
        for row in sets
    ]
    caption = (
        "Each row is a PCA of its own. A pair is two functional units if it is split; two nodes "
        f"can also lie within one region. A drop ratio of {CLEAR_DROP_RATIO:g} or more marks a "
        f"clear elbow. One node with a signal r below {UNLIKE} is no sign of unity: a region that "
        "is small, weak or a control earns no node of its own."
    )
    return Table(f"Region sets ({len(sets):,})", columns, rows, caption, len(sets) > OPEN_ROWS)


def overview(sets: Sequence[Row], regions: Sequence[Row]) -> Iterator[Figure]:
    """Draw the count of nodes of each region and pair, as a triangle of cells."""
    cells = {
        (row["names"][0], row["names"][-1]): (str(row["n_components"]), _colour(row))
        for row in sets
        if len(row["names"]) <= 2
    }
    if len(regions) < 2 or not cells:
        return
    nodes = {region["name"]: np.nan_to_num(region["node"], nan=np.inf) for region in regions}
    names = sorted(charts.most_paired(cells, list(nodes)), key=lambda name: nodes[name])
    key = {
        "One node": ONE,
        _UNLIKE: _DOUBT,
        "The two regions split": SPLIT,
        "Nodes within a region": _WITHIN,
    }
    caption = "The number of nodes in each region (on the diagonal) and in each pair."
    if len(names) < len(regions):
        caption += f" Of {len(regions)} regions, the {len(names)} in the most pairs are shown."
    yield Figure("Region by region", [charts.overview(cells, names, key)], caption)


def _colour(row: Row) -> str:
    """Choose a set's colour in the overview."""
    if row["n_components"] == 1:
        return _DOUBT if in_doubt(row) else ONE
    return SPLIT if row["split"] else _WITHIN


def featured(sets: Sequence[Row]) -> dict[str, tuple[str, Row]]:
    """Choose the sets that get figures. Maps each one's name to the reason and its row."""

    def second_share(row: Row) -> float:
        return float(np.nan_to_num(row["eigenvalue_2"] / row["eigenvalue_1"]))

    pairs = [row for row in sets if len(row["names"]) == 2 and "control" not in row["levels"]]
    chosen = [("All regions together", row) for row in at_level(sets, "all")]
    chosen += [("Named set", row) for row in at_level(sets, "named")[:_MOST_NAMED]]
    divided = [row for row in at_level(sets, "single") if row["n_components"] > 1]
    split = [row for row in pairs if row["split"]]
    joined = [row for row in pairs if row["n_components"] == 1 and not in_doubt(row)]
    for why, rows, clarity in (
        ("The most clearly split pair", split, lambda r: -abs(r["signal_correlation"])),
        ("The most clearly joined pair", joined, lambda r: abs(r["signal_correlation"])),
        ("The most clearly divided region", divided, second_share),
    ):
        if rows:
            chosen.append((why, max(rows, key=clarity)))
    first: dict[str, tuple[str, Row]] = {}
    for why, row in chosen:
        first.setdefault(row["set"], (why, row))
    return first


def set_figures(record: Record, sets: Sequence[Row], labels: np.ndarray) -> Iterator[Figure]:
    """Draw the featured sets. `labels` (all points,) is the image of the regions."""
    arrays = record.arrays(outputs.LOADINGS)
    responses = record.table(outputs.RESPONSES) if record.has(outputs.RESPONSES) else None
    for number, (name, (why, row)) in enumerate(featured(sets).items()):
        pictures = [charts.decision(_view(row, arrays, labels, record))]
        caption = row["reason"]
        if np.isfinite(row["n_scree"]):
            caption += f" The scree rule counts {row['n_scree']:.0f}."
        elif np.isfinite(row["drop_ratio"]):
            verdict = "a clear elbow" if row["clear_drop"] else "no clear elbow"
            caption += f" With a drop ratio of {row['drop_ratio']:.1f}, this is {verdict}."
        if number == 0:
            caption += " Each dot is one series: split regions lie along different axes."
        if responses is not None:
            own = where(responses, "set", name)
            conditions = list(dict.fromkeys([*record.summary["Conditions"], *own["condition"]]))
            pictures.append(charts.responses(own, conditions[: charts.MOST_CONDITIONS], why))
            caption += _response_caption(row, conditions, explain=number == 0)
        heading = why if "all" in row["levels"] else f"{why}: {title_of(row)}"
        yield Figure(heading, pictures, caption, folded=number > 0)


def _response_caption(row: Row, conditions: Sequence[str], explain: bool) -> str:
    """Caption a set's mean responses, and say what is not drawn."""
    explanation = (
        " Below, each eigen time series is averaged around the events; any bands are one standard "
        "error. Responses to events less than about 15 s apart overlap in these means."
    )
    text = explanation if explain else ""
    if row["n_components"] > charts.MOST_NODES:
        text += f" The first {charts.MOST_NODES} nodes are shown."
    if hidden := conditions[charts.MOST_CONDITIONS :]:
        text += f" Not drawn: {listing(hidden, limit=5)}."
    return text


def _view(
    row: Row, arrays: Mapping[str, np.ndarray], labels: np.ndarray, record: Record
) -> charts.SetView:
    """Gather what is drawn of one set from the saved arrays."""
    name = row["set"]
    eigenvalues, own = arrays[f"{name}_eigenvalues"], labels[arrays[f"{name}_points"]]
    least = max(1, record.settings["scree_floor"] * eigenvalues[0])
    floor = np.full(0 if np.isfinite(row["n_scree"]) else len(eigenvalues), least)
    members = zip(row["names"], row["labels"], strict=True)
    by_surrogates = f"{name}_limits" in arrays
    return charts.SetView(
        title=title_of(row),
        eigenvalues=eigenvalues,
        bounds=arrays[f"{name}_limits"] if by_surrogates else floor,
        bound_name="Limit from surrogates" if by_surrogates else "Least that can count",
        counted=arrays.get(f"{name}_counted", np.arange(row["n_components"])),
        n_scree=row["n_scree"],
        loadings=arrays[f"{name}_loadings"],
        main_nodes=[int(node) for node in row["main_nodes"].split("+")],
        principal=arrays[f"{name}_principal"],
        parts={region: np.flatnonzero(own == label) for region, label in members},
    )
