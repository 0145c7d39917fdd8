"""The report's section on smooth PCA of the subjects' surface maps."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.manifold.group import charts, outputs
from fpca_bids.analyses.manifold.group.explorer import explorer
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.report.subject_charts import component_planes
from fpca_bids.grouplevel.report.subject_scores import score_blocks
from fpca_bids.reporting.blocks import Block, Cell, Column, Figure, Paragraph, Section, Table
from fpca_bids.reporting.folding import folded
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.saved_tables import Columns
from fpca_bids.reporting.wording import SORT_HINT

_ROWS_SHOWN, _OPEN_ROWS = 20, 5
_FEATURED = 3


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the group report's section from the saved components."""
    results = _Results(record, meshes or [Path(name) for name in record.summary["Meshes"]])
    blocks: list[Block] = [
        Paragraph(results.finding(), "finding"),
        *results.maps.advice(),
        results.component_table(),
        *results.mean_and_coverage(),
        *score_blocks(record, "manifold"),
    ]
    details = *results.modes(), *results.scores(), *results.selection(), *results.comparison()
    blocks += folded(details)
    linked = explorer(record, results.maps, results.unit) if results.maps.can_draw else None
    return Section("Manifold PCA", blocks, explorer=linked)


class _Results:
    """The saved results, with a method for each block of the section."""

    def __init__(self, record: Record, meshes: Sequence[Path]) -> None:
        self.record, self.facts = record, record.summary
        self.maps = Maps(record, "manifold", meshes)
        self.metrics = record.table(outputs.METRICS)
        self.mixing = record.table(outputs.MIXING)
        self.names = list(self.metrics["component"])
        self.mean = self.maps.read(outputs.MEAN)[:, 0]
        self.components = self.maps.read(outputs.COMPONENTS).T
        self.unit = "Fisher z" if self.facts["Seed"] else "map units"

    def finding(self) -> str:
        """Say how much of the variance the components hold."""
        shares, seed = self.metrics["variance_ratio"], self.facts["Seed"]
        what = f"connectivity with the seed {seed}" if seed else "maps"
        text = (
            f"The first smooth component holds {shares[0]:.1%} of the variance in "
            f"{self.facts['Subjects']} subjects' {what} ({self.facts['Points']:,} vertices)."
        )
        if len(shares) > 1:
            text += f" All {len(shares)} together hold {shares.sum():.1%}."
        return text

    def component_table(self) -> Table:
        """Tabulate each component's variance, λ, wavelength and map."""
        columns = [
            Column("Component"),
            Column("Variance", ".1%", "Adjusted for correlation with earlier components' scores"),
            Column("λ (mm²)", ",g", "Weight of the roughness penalty"),
            Column("Wavelength (mm)", ",.0f", "Of a wave as rough as the component"),
            Column("Map"),
        ]
        metrics, rows = self.metrics, []
        for index, name in enumerate(self.names[:_ROWS_SHOWN]):
            end = metrics["grid_end"][index]
            flag = f"The {end} λ of the grid" if end in ("lowest", "highest") else None
            lam = Cell(float(f"{metrics['lambda'][index]:.3g}"), flag=flag)
            share, wavelength = metrics["variance_ratio"][index], metrics["wavelength"][index]
            picture = self.maps.picture(self.components[index], name, compact=True)
            rows.append([name, share, lam, wavelength, picture])
        caption = (
            "Each row is a way in which the maps differ. A subject with a high score lies above "
            "the mean where it is warm, and below where it is cool; the sign itself is arbitrary. "
            "Each has its own λ, so the shares need not fall from row to row. "
        )
        return Table("Components", columns, rows, caption + SORT_HINT, len(rows) > _OPEN_ROWS)

    def mean_and_coverage(self) -> Iterator[Figure]:
        """Draw the mean map and, with gaps, how many subjects lack each vertex."""
        expected = " It should show the seed's known network." if self.facts["Seed"] else ""
        yield from figure(
            "The mean map",
            [self.maps.picture(self.mean, "The mean map", **self._look(self.mean))],
            f"The components describe departures from this map.{expected} Vertices without data, "
            "such as the medial wall, were cut out of the mesh.",
        )
        if share := self.facts["MissingShare"]:
            lacking = (
                self.facts.get("Maps", self.facts["Subjects"]) - self.maps.read(outputs.COUNT)[:, 0]
            )
            look = {"style": "sequential", "limits": (0, lacking.max()), "unit": "subjects"}
            yield from figure(
                "Subjects without a value",
                [self.maps.picture(np.where(lacking, lacking, np.nan), "Missing values", **look)],
                f"{share:.2%} of the values are missing. Where many subjects lack one, the "
                "components lean on the neighbouring cortex.",
            )

    def modes(self) -> Iterator[Figure]:
        """Draw the mean map ± 2 SD of each leading component."""
        for name, component in zip(self.names[:_FEATURED], self.components, strict=False):
            step = 2 * self.mixing[name].std(ddof=1) * component
            ends = {"Mean − 2 SD": self.mean - step, "Mean + 2 SD": self.mean + step}
            look = self._look(np.concatenate(list(ends.values())))
            pictures = [self.maps.picture(step, name, unit=f"2 SD of {name} ({self.unit})")]
            for label, values in ends.items():
                look["unit"] = f"{label} ({self.unit})"
                pictures.append(self.maps.picture(values, label, **look))
            yield from figure(
                f"The mean ± 2 SD of {name}",
                pictures,
                "First, the component times two standard deviations of its scores. Then the maps "
                "of a subject that far below, and above, the mean, on one colour scale.",
            )

    def scores(self) -> Iterator[Figure]:
        """Plot the subjects' scores on the leading components against each other."""
        if len(self.names) > 1:
            leading = {name: self.mixing[name] for name in self.names[:_FEATURED]}
            yield Figure(
                "The subjects' scores",
                [component_planes(self.mixing["participant_id"].tolist(), leading, "Score")],
                "Each dot is a subject. One far from the rest can make a component alone: look at "
                "that subject's map before reading the component as a trait.",
            )

    def selection(self) -> Iterator[Figure]:
        """Plot the criterion that chose each λ, unless λ was fixed."""
        if self.record.has(outputs.SELECTION):
            by_folds = self.record.settings["manifold_lambda"] == "kfold"
            criterion = "Held-out error" if by_folds else "GCV score"
            yield Figure(
                f"λ chosen by {'five-fold cross-validation' if by_folds else 'GCV'}",
                [charts.selection_curves(self.record.table(outputs.SELECTION), criterion)],
                "Each of the leading components takes the λ at which its curve is lowest (ring). "
                "A clear dip is a well-founded choice. A minimum at the right end means that "
                "nothing finer than a broad offset helped.",
            )

    def comparison(self) -> Iterator[Figure | Table]:
        """Compare the smooth components with those of the baselines."""
        baselines = {
            desc: self.record.table(outputs.BASELINE_METRICS, baseline=desc)
            for desc in outputs.BASELINES
            if self.record.has(outputs.BASELINE_METRICS, baseline=desc)
        }
        titled = {outputs.BASELINES[desc]: table for desc, table in baselines.items()}
        yield Figure(
            "Variance and smoothness, beside the baselines",
            [charts.variance_and_wavelength({"Smooth PCA": self.metrics, **titled})],
            "All shares refer to the same maps. Ordinary PCA holds the most, because it "
            "fits their noise too, so more is not better. A short wavelength is a speckled map.",
        )
        columns = [
            Column("Method"),
            Column("Component"),
            Column("Variance", ".1%"),
            Column("Most like"),
            Column("Likeness", help="1 for the same map, 0 for an unrelated one"),
            Column("Map"),
        ]
        rows = [row for desc, table in baselines.items() for row in self._rows(desc, table)]
        yield Table(
            "The baselines' leading components",
            columns,
            rows,
            "Each map is drawn with the sign of the smooth component most like it. A pattern that "
            "every method finds does not owe its shape to the penalty.",
        )

    def _rows(self, desc: str, metrics: Columns) -> Iterator[list[object]]:
        """Make a table row for each leading component of one baseline."""
        components = self.maps.read(outputs.BASELINE_COMPONENTS, baseline=desc).T
        for index, name in enumerate(metrics["component"][:_FEATURED]):
            cosine, share = metrics["cosine"][index], metrics["variance_ratio"][index]
            closest, signed = metrics["closest"][index], np.copysign(1, cosine) * components[index]
            picture = self.maps.picture(signed, name, compact=True)
            yield [outputs.BASELINES[desc], name, share, closest, abs(cosine), picture]

    def _look(self, values: np.ndarray) -> dict[str, object]:
        """Choose a colour scale: about 0 for connectivity, sequential for maps like thickness."""
        low, high = np.percentile(values, [1, 99])
        if self.facts["Seed"] or low < 0 < high or low == high:
            reach = max(-low, high) or 1.0
            return {"limits": (-reach, reach), "unit": self.unit}
        return {"style": "sequential", "limits": (low, high), "unit": self.unit}
