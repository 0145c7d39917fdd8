"""The group report's section on regional PCA."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from scipy.cluster import hierarchy

from fpca_bids.analyses.regional import charts
from fpca_bids.analyses.regional.group import outputs
from fpca_bids.analyses.regional.group.explorer import explorer
from fpca_bids.analyses.regional.method.pooling import pair_matrix
from fpca_bids.analyses.regional.report_sets import ONE, OPEN_ROWS, SPLIT
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.tables import listing
from fpca_bids.reporting.blocks import Block, Column, Figure, Paragraph, Section, Table
from fpca_bids.reporting.saved_tables import Row, rows_of
from fpca_bids.reporting.wording import number, p_equals

_LEVEL_NAMES = {
    "single": "Single regions",
    "homologues": "Left–right homologues",
    "pair": "Other pairs",
    "control": "With the control region",
    "named": "Named sets",
    "all": "All regions together",
}
_MOST_ROWS = 1000


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the group report's section from the pooled tables."""
    levels = rows_of(record, outputs.LEVELS)
    if not levels:
        count = record.summary["Subjects"]
        text = f"None of the {count} subjects has a region, so nothing is pooled."
        return Section("Regional PCA", [Paragraph(text, "finding")])
    counts = rows_of(record, outputs.COUNTS) if record.summary["Named"] else []
    if record.summary.get("RegionTable"):
        shown = list(_table_blocks(record, levels, counts))
        return Section("Regional PCA", shown, explorer=explorer(record))
    blocks: list[Block] = [
        Paragraph(_finding(record, levels, counts), "finding"),
        Paragraph(_pooling(record)),
        _level_table(levels),
        *_overview(counts),
        *_count_table(counts),
        *_distances(record),
    ]
    return Section("Regional PCA", blocks, explorer=explorer(record))


def _table_blocks(record: Record, levels: Sequence[Row], counts: Sequence[Row]) -> Iterator[Block]:
    """Show pooled region tables: the counts of nodes, and which regions usually share one."""
    pairs, text = record.table(outputs.CORRELATIONS), f"Of {record.summary['Subjects']} subjects"
    for whole in (row for row in levels if row["level"] == "all"):
        text += (
            f", {whole['share_one']:.0%} have one node among all their regions, "
            f"{whole['share_two']:.0%} two and {whole['share_more']:.0%} more"
            f"{_beside(record, whole)}"
        )
    yield Paragraph(f"{text}.", "finding")
    yield Paragraph(_pooling(record))
    yield _level_table([row for row in levels if row["level"] != "single"] or levels)
    names = list(dict.fromkeys([*pairs["first"], *pairs["second"]]))
    if not names:
        return
    matrices = [pair_matrix(pairs, column, names) for column in ("correlation", "share_same_node")]
    unlike = 1 - np.nan_to_num(matrices[0])[np.triu_indices(len(names), 1)]
    order = hierarchy.leaves_list(hierarchy.linkage(unlike, "average"))
    ordered = [names[index] for index in order]
    correlations, shares = (matrix[np.ix_(order, order)] for matrix in matrices)
    yield Figure(
        "Region by region",
        [
            charts.heat_map(ordered, correlations, "Mean correlation"),
            charts.heat_map(ordered, shares, "Share of subjects", signed=False),
        ],
        "First each two regions' mean correlation. Then the share of subjects in whom they join "
        "the same node. Every region joins some node, so sharing one means little where the "
        "correlation is low. Similar regions are drawn next to each other.",
    )
    yield from _count_table([row for row in counts if row["n_regions"] > 1])


def _beside(record: Record, level: Row) -> str:
    """Give the scree rule's share of sets with one node, in brackets, if another rule decided."""
    if record.summary.get("CountRules", ["scree"]) == ["scree"] or np.isnan(
        level["share_one_scree"]
    ):
        return ""
    return f" (one node by the scree rule: {level['share_one_scree']:.0%})"


def _finding(record: Record, levels: Sequence[Row], counts: Sequence[Row]) -> str:
    """Say how often regions and pairs are split, and name the pairs split in most subjects."""
    phrases = {
        "single": "{share_one:.0%} of single regions are one node{beside}",
        "homologues": "{share_split:.0%} of left–right homologues split into two units",
        "pair": "{share_split:.0%} of other pairs split",
    }
    parts = [
        phrases[row["level"]].format(**row, beside=_beside(record, row))
        for row in levels
        if row["level"] in phrases
    ]
    text = f"Over {record.summary['Subjects']} subjects, {'; '.join(parts)}."
    pairs = [row for row in counts if row["n_regions"] == 2]
    if usual := [row for row in pairs if 2 * row["n_split"] > record.summary["Subjects"]]:
        usual.sort(key=lambda row: -row["n_split"])
        names = (
            f"{r['first']} + {r['second']} ({r['n_split']:.0f} of {r['n_subjects']:.0f})"
            for r in usual
        )
        text += f" Split in most subjects: {listing(names, limit=6)}."
    elif pairs:
        text += " No pair is split in most subjects."
    return text


def _pooling(record: Record) -> str:
    """Explain how regions were matched between subjects, and how repeated runs count."""
    text = "Regions are matched between subjects by their names."
    stands = "the median of their counts; a tie goes to fewer nodes"
    if not record.summary["Named"]:
        text = (
            "No atlas was given, and one subject's clusters do not correspond to another's. So "
            "results are pooled by level only; to count how often a given pair is split, run the "
            "participant level with --atlas."
        )
        stands = "their first run that has clusters"
    if record.summary["Runs"] > record.summary["Subjects"]:
        text += f" A subject with several runs counts once, with {stands}."
    return text


def _level_table(levels: Sequence[Row]) -> Table:
    """Tabulate the shares of one, two and more nodes at each level of the hierarchy."""
    columns = {
        "n_subjects": Column("Subjects", ".0f"),
        "n_sets": Column("Sets", ",.0f"),
        "share_one": Column("One node", ".0%"),
        "share_one_scree": Column("One by scree", ".0%", "One node by the paper's scree rule"),
        "share_two": Column("Two nodes", ".0%"),
        "share_more": Column("More", ".0%"),
    }
    rows = []
    for row in levels:
        split = None if row["level"] == "single" else row["share_split"]
        rows.append([_LEVEL_NAMES[row["level"]], *(row.get(key) for key in columns), split])
    return Table(
        "Nodes at each level",
        [Column("Level"), *columns.values(), Column("Split", ".0%")],
        rows,
        "Shares are taken within each subject and then averaged, so everyone weighs the same. A "
        "set is split if its regions lie mainly in different nodes.",
    )


def _overview(counts: Sequence[Row]) -> Iterator[Figure]:
    """Draw, for each pair of named regions, in how many subjects it is split."""

    def shade(share: float) -> tuple[float, ...]:
        return tuple((1 - share) * np.array(to_rgb(ONE)) + share * np.array(to_rgb(SPLIT)))

    cells = {}
    for row in (row for row in counts if row["n_regions"] <= 2):
        paired, subjects = row["n_regions"] == 2, row["n_subjects"]
        split = row["n_split"] if paired else subjects - row["n_one"]
        pair = row["first"], row["second" if paired else "first"]
        cells[pair] = f"{split:.0f}/{subjects:.0f}", shade(split / subjects)
    everyone = list(dict.fromkeys(name for pair in cells for name in pair))
    if len(everyone) < 2:
        return
    names = charts.most_paired(cells, everyone)
    key = {"Split in nobody": shade(0), "In half": shade(0.5), "In everyone": shade(1)}
    caption = (
        "In how many subjects each pair is split, out of those in whom it was analysed. The "
        "diagonal counts the subjects in whom a region by itself has more than one node."
    )
    if len(names) < len(everyone):
        caption += f" Of {len(everyone)} regions, the {len(names)} in the most pairs are shown."
    yield Figure("Region by region", [charts.overview(cells, names, key)], caption)


def _count_table(counts: Sequence[Row]) -> Iterator[Table]:
    """Tabulate the subjects' counts for each set of named regions."""
    if not counts:
        return
    columns = {
        "n_subjects": Column("Subjects", ".0f", "Those in whom the set was analysed"),
        "n_one": Column("One node", ".0f"),
        "n_one_scree": Column("One by scree", ".0f", "One node by the paper's scree rule"),
        "n_two": Column("Two nodes", ".0f"),
        "n_more": Column("More", ".0f"),
        "n_split": Column("Split", ".0f", "The regions lie mainly in different nodes"),
        "signal_correlation": Column("Signal r", help="Median over subjects, for a pair's signals"),
        "distance": Column("Distance (mm)", ".0f"),
    }
    commonest = sorted(counts, key=lambda row: -row["n_subjects"])[:_MOST_ROWS]
    rows = []
    for row in commonest:
        title = row["regions"] if row["n_regions"] <= 4 else f"{row['n_regions']:.0f} regions"
        rows.append([title, row["levels"].replace(",", ", "), *(row.get(key) for key in columns)])
    caption = (
        "Numbers of subjects. A region that a subject did not activate is not counted for them. "
        "One node with a low signal r means that one region outweighs the other, not that they "
        "agree."
    )
    if len(rows) < len(counts):
        caption += f" These are the commonest of {len(counts):,} sets; the saved table has all."
    headings = [Column("Regions"), Column("Level"), *columns.values()]
    yield Table("Nodes in each region set", headings, rows, caption, len(rows) > OPEN_ROWS)


def _distances(record: Record) -> Iterator[Block]:
    """Show whether split pairs lie further apart than pairs with one node."""
    pairs, (test,) = record.table(outputs.PAIRS), rows_of(record, outputs.DISTANCE_TEST)
    if not np.isfinite(test["p_value"]):
        yield Paragraph(
            "The distance test needs pairs of both kinds at known distances. There are "
            f"{test['n_one']:.0f} with one node and {test['n_two']:.0f} with two."
        )
        return
    caption = (
        "Each dot is one subject's pair, and bars are medians. Pairs with one node lie "
        f"{test['median_one']:.0f} mm apart (n = {test['n_one']:.0f}) and pairs with two "
        f"{test['median_two']:.0f} mm (n = {test['n_two']:.0f}): Mann–Whitney "
        f"U = {test['u']:,.10g}, {p_equals(test['p_value'])}. That test takes pairs as "
        "independent, which they are not."
    )
    if np.isfinite(test["p_subjects"]):
        difference = number(test["median_difference"], ".0f")
        caption += (
            f" Within the {test['n_subjects']:.0f} subjects who have both kinds, the median "
            f"difference (two nodes minus one) is {difference} mm: "
            f"signed-rank {p_equals(test['p_subjects'])}."
        )
    caption += " If nearness alone joined regions, pairs with one node would be the closer ones."
    picture = charts.distances(pairs["distance"], pairs["n_components"])
    yield Figure("Does distance explain the splits?", [picture], caption)
