"""The permutation tests of the subjects' maps, for functional PCA and the GLM."""

from collections.abc import Iterator

import numpy as np

from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel import outputs
from fpca_bids.grouplevel.report.subject_scores import name_of_test, p_cell
from fpca_bids.reporting.blocks import Column, Figure, Filled, Table
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.saved_tables import Columns, where
from fpca_bids.reporting.wording import P_FORMAT, p_equals, with_minus

SELECTION = (
    "The peaks were chosen on these same data, so the tested effect looks larger here than it is."
)


class MapTests:
    """A record's saved tests of maps, as sentences, tables and figures.

    A test is named by its `contrast`, as in its files.
    """

    def __init__(self, record: Record, maps: Maps, desc: str) -> None:
        self._maps, self.noun = maps, maps.noun
        self._rows = record.table(outputs.MAP_TESTS, desc=desc)
        self._peaks = record.table(outputs.PEAKS, desc=desc)
        self._peaks["place"] = np.array(list(map(with_minus, self._peaks["place"])))
        self.alpha: float = record.settings["alpha"]
        self.contrasts: list[str] = list(dict.fromkeys(self._rows["contrast"]))
        self._p = {name: maps.read(outputs.PFWE_MAP, contrast=name) for name in self.contrasts}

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
        return (
            f"{lead} is significant at {count:,} of {self._maps.domain.size:,} {self.noun}, most "
            f"strongly at {peaks['place'][0]} (corrected {p_equals(p)})."
        )

    def table(self, family: str) -> Table:
        """A row for each test. `family` says what the correction runs over."""
        columns = [
            Column("Test"),
            Column(f"Significant {self.noun}"),
            Column("Peak t"),
            Column("Corrected p", P_FORMAT),
            Column("Critical |t|", help="Larger values are significant"),
            Column("Permutations", help="Random ones, or all that there are"),
            Column("Adjusted for"),
        ]
        if several := len(self._rows["map"]) > len(self.contrasts):
            columns.append(Column("Significant in"))
        cells = []
        for contrast in self.contrasts:
            rows, peaks = self.rows(contrast), self.peaks(contrast)
            cells.append(
                [
                    self.title(contrast).removeprefix("the "),
                    self.n_significant(contrast),
                    peaks["t"][0],
                    p_cell(peaks["p_fwe"][0], peaks["p_fwe"][0] <= self.alpha),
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
        return Table("Tests of the maps", columns, cells, caption)

    def figure(self, contrast: str) -> Iterator[Figure]:
        """The significant t values, if there are any."""
        if not self.n_significant(contrast):
            return
        t = self._maps.read(outputs.T_MAP, contrast=contrast)
        passed = np.where(self._p[contrast] <= self.alpha, t, 0)
        critical = np.fmin(np.abs(passed[passed != 0]).min(), self.rows(contrast)["critical_t"][0])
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

    def peak_table(self) -> Table:
        """The peaks of all tests."""
        peaks = self._peaks
        columns: list[Filled] = [
            (Column("Peak"), peaks["peak"]),
            (Column("Test"), map(name_of_test, peaks["test"])),
            (Column("Map"), peaks["map"]),
            (Column("Place"), peaks["place"]),
            (Column("Cluster (voxels)", ",.0f", "Significant voxels joined to it"), peaks["size"]),
            (Column("Effect", ".3g"), peaks["effect"]),
            (Column("t"), peaks["t"]),
            (Column("Corrected p", P_FORMAT), [p_cell(p, p <= self.alpha) for p in peaks["p_fwe"]]),
        ]
        caption = f"A test with nothing significant lists its highest point. {SELECTION}"
        return Table.of("Peaks", columns, caption, folded=True)
