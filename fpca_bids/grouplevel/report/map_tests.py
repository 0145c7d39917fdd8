"""The permutation tests of the subjects' maps, for functional PCA and the GLM."""

from collections.abc import Iterator

import numpy as np

from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.report.fragility import leave_one_out, name_of_test, spread_table
from fpca_bids.grouplevel.report.subject_charts import changes
from fpca_bids.grouplevel.report.subject_scores import LINES, p_cell
from fpca_bids.reporting.blocks import Column, Figure, Filled, Table
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.saved_tables import Columns, where
from fpca_bids.reporting.wording import P_FORMAT, p_equals, with_minus

_MOST_CLUSTERS, _MOST_UNFOLDED = 100, 12
SELECTION = (
    "The peaks were chosen on these same data, so the tested effect looks larger here than it is."
)


class MapTests:
    """A record's saved tests of maps, as sentences, tables and figures.

    A test is named by its `contrast`, as in its files.
    """

    def __init__(self, record: Record, maps: Maps, desc: str) -> None:
        self._record, self._desc, self._maps, self.noun = record, desc, maps, maps.noun
        self._rows = record.table(outputs.MAP_TESTS, desc=desc)
        self._peaks = record.table(outputs.PEAKS, desc=desc)
        self._peaks["place"] = np.array(list(map(self._place, self._peaks["place"])))
        self._peaks.setdefault("region", np.full(len(self._peaks["place"]), "n/a"))
        self.alpha: float = record.settings["alpha"]
        self.contrasts: list[str] = list(dict.fromkeys(self._rows["contrast"]))
        self._p = {name: self.read(outputs.PFWE_MAP, name) for name in self.contrasts}

    def rows(self, contrast: str) -> Columns:
        """A test's rows in the table of tests."""
        return where(self._rows, "contrast", contrast)

    def peaks(self, contrast: str) -> Columns:
        """A test's peaks, strongest first."""
        return where(self._peaks, "contrast", contrast)

    def tested(self, contrast: str) -> str | None:
        """The column of participants.tsv, or None for the mean."""
        column = self.rows(contrast)["column"][0]
        return None if column == "n/a" else column

    def title(self, contrast: str) -> str:
        """What was tested, for a sentence, with the name of the map if there is only one."""
        rows = self.rows(contrast)
        test = outputs.spoken(rows["test"][0])
        return f"{test} in {rows['map'][0]}" if len(rows["map"]) == 1 else test

    def n_significant(self, contrast: str) -> int:
        """The number of points that are significant in any of a test's maps."""
        return int(np.count_nonzero((self._p[contrast] <= self.alpha).any(axis=1)))

    def verdict(self, contrast: str) -> str:
        """A sentence on what a test found."""
        peaks, count = self.peaks(contrast), self.n_significant(contrast)
        lead, p = f"The test of {self.title(contrast)}", peaks["p_fwe"][0]
        if not count:
            return f"{lead} finds nothing (smallest corrected {p_equals(p)})."
        region = peaks["region"][0]
        place = peaks["place"][0] + (
            "" if region in ("n/a", peaks["place"][0]) else f" in {region}"
        )
        return (
            f"{lead} is significant at {count:,} of {self._maps.domain.size:,} {self.noun}, most "
            f"strongly at {place} (corrected {p_equals(p)})."
        )

    def table(self, family: str) -> Table:
        """A row for each test. `family` says what the correction runs over."""
        columns = [
            Column("Test"),
            Column(f"Significant {self.noun}"),
            Column("Peak t"),
            Column("Corrected p", P_FORMAT, "The least"),
            Column("Critical |t|", help="Larger values are significant"),
            Column("Permutations", help="Random ones, or all that there are"),
            Column("Adjusted for"),
        ]
        if several := len(self._rows["map"]) > len(self.contrasts):
            columns.append(Column("Significant in"))
        cells = []
        for contrast in self.contrasts:
            rows = self.rows(contrast)
            least = rows["p_fwe"].min()
            cells.append(
                [
                    self.title(contrast).removeprefix("the "),
                    self.n_significant(contrast),
                    max(rows["peak_t"], key=abs),
                    p_cell(least, least <= self.alpha),
                    rows["critical_t"][0],
                    f"{'all ' if rows['exhaustive'][0] else ''}{rows['n_permutations'][0]:,.0f}",
                    rows["adjusted_for"][0],
                ]
            )
            if several:
                cells[-1].append(", ".join(rows["map"][rows["n_significant"] > 0]) or None)
        caption = (
            f"Two-sided permutation tests at a family-wise error rate of {self.alpha:g}. Each row "
            f"is corrected over {family}, but not over the other rows."
        )
        if self._record.settings.get("correction") == "tfce":
            caption += (
                " The statistic is TFCE: a significant point has an effect in its cluster, but "
                "need not have one itself."
            )
        return Table("Tests of the maps", columns, cells, caption)

    def figure(self, contrast: str) -> Iterator[Figure]:
        """A test's significant t values, if there are any, and if paired each person's change."""
        if self.n_significant(contrast):
            yield from self._t_figure(contrast)
        if self.n_significant(contrast) or not self.tested(contrast):
            yield from self._changes(contrast)

    def _t_figure(self, contrast: str) -> Iterator[Figure]:
        """The map of a test's significant t values."""
        t = self.read(outputs.T_MAP, contrast)
        passed = np.where(self._p[contrast] <= self.alpha, t, 0)
        critical = np.fmin(np.abs(passed[passed != 0]).min(), self.rows(contrast)["critical_t"][0])
        # Bars are labelled with their values, and those below the threshold are drawn grey.
        passed = t if self._maps.domain.names else passed
        caption = f"Only {self.noun} with a corrected p of {self.alpha:g} or less are coloured. "
        if t.shape[1] > 1:
            values = np.abs(passed).max(axis=1)
            limits = critical, max(values.max(), 1.01 * critical)
            look = {"unit": "largest |t|", "style": "sequential", "limits": limits}
            caption += "Each shows the largest |t| of its components."
        else:
            values, look = passed[:, 0], {"unit": "t"}
            caption += "Warm colours are positive effects, and cool ones negative."
        title = f"Test of {self.title(contrast)}"
        picture = self._maps.picture(values, title, threshold=float(critical), **look)
        yield from figure(title, [picture], caption)

    def details(self) -> Iterator[Table]:
        """The tables of each group's spread, of the clusters and of the peaks."""
        if (spread := self._saved(outputs.MAP_SPREAD)) is not None:
            yield spread_table(spread, "Each group's spread in the maps", "Map")
        clusters = self._saved(outputs.CLUSTERS)
        # Each region is a cluster of its own, so a few would only repeat the peaks.
        listed = (
            np.count_nonzero(self._peaks["p_fwe"] <= self.alpha) if self._maps.domain.names else 0
        )
        if clusters is not None and len(clusters["t"]) > listed:
            yield self._cluster_table(clusters)
        yield self.peak_table()

    def peak_table(self) -> Table:
        """The peaks of all tests."""
        columns: list[Filled] = [
            (Column("Peak"), self._peaks["peak"]),
            *self._point_columns(self._peaks),
            *leave_one_out(self._peaks),
        ]
        caption = f"A test with nothing significant lists its highest point. {SELECTION}"
        return Table.of("Peaks", columns, caption, folded=len(self._peaks["t"]) > _MOST_UNFOLDED)

    def _cluster_table(self, clusters: Columns) -> Table:
        """The leading clusters of each test or, for region tables, its significant regions."""
        shown = {key: x[clusters["cluster"] <= _MOST_CLUSTERS] for key, x in clusters.items()}
        columns = self._point_columns(shown)
        columns.append((Column("Lies in", help="Regions of --atlas"), _texts(shown["overlap"])))
        title, caption = "Significant regions", ""
        if not self._maps.domain.names:
            title = "Clusters"
            caption = f"Connected sets of significant {self.noun}, each with its highest point. "
        caption += f"Up to {_MOST_CLUSTERS} a test are shown; the file of clusters has all."
        return Table.of(title, columns, caption, folded=len(shown["t"]) > _MOST_UNFOLDED)

    def _point_columns(self, points: Columns) -> list[Filled]:
        """The columns that the tables of peaks and of clusters share."""
        columns: list[Filled] = [
            (Column("Test"), map(name_of_test, points["test"])),
            (Column("Map"), points["map"]),
            (Column("Place"), map(self._place, points["place"])),
        ]
        if not self._maps.domain.names:
            size = Column(f"Cluster ({self.noun})", ",.0f", "Significant points joined to it")
            columns += [(Column("Region"), _texts(points["region"])), (size, points["size"])]
        return [
            *columns,
            (Column("Effect", ".3g"), points["effect"]),
            (Column("t"), points["t"]),
            (
                Column("Corrected p", P_FORMAT),
                [p_cell(p, p <= self.alpha) for p in points["p_fwe"]],
            ),
        ]

    def _changes(self, contrast: str) -> Iterator[Figure]:
        """Each person's two values at a paired test's leading peaks."""
        if (table := self._saved(outputs.CHANGES)) is None:
            return
        peaks, rows, pairs = self.peaks(contrast), self.rows(contrast), {}
        for peak, place, name in zip(peaks["peak"][:3], peaks["place"], peaks["map"], strict=False):
            own = where(table, "peak", peak)
            title = f"{place}, {name}" if len(rows["map"]) > 1 else place
            pairs[title] = np.column_stack([own["first"], own["second"]])
        names = self._record.summary["Paired"]
        at = "the peaks" if self.n_significant(contrast) else "the highest point, not significant"
        yield Figure(
            f"Each person's change for {self.title(contrast)}, at {at}",
            [changes(pairs, names, own["group"], "Score" if len(rows["map"]) > 1 else "Value")],
            f"{LINES} {SELECTION}",
        )

    def _place(self, place: str) -> str:
        """A place for the page: coordinates get true minus signs, and names stay as they are."""
        return place if self._maps.domain.names else with_minus(place)

    def _saved(self, output: Output) -> Columns | None:
        """A table that only some tests, and no results of release 0.1.0, have."""
        has = self._record.has(output, desc=self._desc)
        return self._record.table(output, desc=self._desc) if has else None

    def read(self, output: Output, contrast: str) -> np.ndarray:
        """(points, k) a test's map, whether or not its name carries `desc`."""
        plain = self._record.has(output, contrast=contrast)
        named = outputs.with_desc(output, None if plain else self._desc)
        return self._maps.read(named, contrast=contrast)


def _texts(cells: np.ndarray) -> list[str | None]:
    """Text cells with None for n/a, so that an empty column is left out."""
    return [None if cell == "n/a" else cell for cell in cells]
