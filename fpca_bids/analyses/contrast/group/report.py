"""The report's section on a group's contrast PCA."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpca_bids.analyses.contrast.group import charts, outputs
from fpca_bids.analyses.contrast.group.outputs import PLAIN, ROTATED
from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record
from fpca_bids.grouplevel.outputs import SCORE_TESTS
from fpca_bids.grouplevel.report.explorer import mean_intervals
from fpca_bids.grouplevel.report.subject_charts import component_planes
from fpca_bids.grouplevel.report.subject_scores import score_blocks
from fpca_bids.numerics.outliers import LIMIT
from fpca_bids.reporting.blocks import (
    Block,
    Cell,
    Column,
    Figure,
    Filled,
    Paragraph,
    Picture,
    Section,
    Table,
)
from fpca_bids.reporting.explorer import Explorer, Layer
from fpca_bids.reporting.folding import first_rows, folded
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.wording import P_FORMAT, p_equals, place

_CUT = 0.25
_ROWS_SHOWN, _ROWS_OPEN = 20, 4
_ROWS_EXPLORED = 12
_EXPLORED_COLUMNS = {
    "variance_ratio": ("Variance", ".1%"),
    "p_value": ("p", P_FORMAT),
    "p_mean": ("Mean p", P_FORMAT),
}
_MAPS_ENLARGED = 3
_MOST_PAIRED = 4
_CUT_CAPTION = f"Maps are cut at {_CUT:.0%} of their highest and lowest values, for display alone."


@dataclass(frozen=True)
class _Saved:
    """The components before or after rotation."""

    metrics: dict[str, np.ndarray]
    mixing: dict[str, np.ndarray]
    values: np.ndarray
    """(voxels, k)."""

    @classmethod
    def read(cls, maps: Maps, components: Output, mixing: Output, metrics: Output) -> "_Saved":
        """Read one set of components from the record behind `maps`."""
        return cls(maps.record.table(metrics), maps.record.table(mixing), maps.read(components))

    @property
    def names(self) -> list[str]:
        """The names of the components that the report shows."""
        return self.metrics["component"].tolist()[:_ROWS_SHOWN]

    @property
    def outliers(self) -> dict[str, set[str]]:
        """The outlying subjects of each component, by its name."""
        cells = zip(self.metrics["component"], self.metrics["outliers"], strict=True)
        return {name: set(str(cell).split(", ")) - {"", "n/a"} for name, cell in cells}


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show the components, their test, their rotation and the subjects' loadings."""
    maps, found = Maps(record, PLAIN, meshes), record.summary["Significant"]
    plain = shown = _Saved.read(maps, *outputs.FILES[PLAIN])
    blocks: list[Block] = [Paragraph(_finding(record, plain), "finding")]
    components = _components("Components", plain, maps, record)
    if found > 1:
        shown = _Saved.read(maps, *outputs.FILES[ROTATED])
        blocks += [*folded([components]), _test(record)]
        blocks += first_rows(_components("Rotated components", shown, maps, record), _ROWS_OPEN)
        blocks += _correlations(record.table(outputs.CORRELATIONS))
    else:
        blocks += [*first_rows(components, _ROWS_OPEN), _test(record)]
    blocks += folded(_featured(shown, maps, record))
    blocks += _loadings(shown, max(found, 3))
    if found > 1:
        blocks += score_blocks(record, ROTATED, "Rotated loading")
    if found < 2 or record.has(SCORE_TESTS, desc=PLAIN):
        blocks += score_blocks(record, PLAIN, "Unrotated loading" if found > 1 else "Loading")
    explorer = _explorer([plain, shown] if found > 1 else [plain], maps) if maps.can_draw else None
    return Section(f"Contrast PCA: {record.summary['Title']}", blocks, explorer=explorer)


def _explorer(sets: Sequence[_Saved], maps: Maps) -> Explorer:
    """Build the explorer, with a row per component. A click shows each group's mean image."""
    record, unit, layers = maps.record, _unit(maps), []
    for saved in sets:
        untested = np.full(len(saved.names), np.nan)
        for index, name in enumerate(saved.names[:_ROWS_EXPLORED]):
            cells = [saved.metrics.get(key, untested)[index] for key in _EXPLORED_COLUMNS]
            values = saved.values[:, index]
            layers.append(Layer(name, values, unit, cells, _CUT * float(np.abs(values).max())))
    # Results of release 0.1.0 have no means.
    means = [record.arrays(outputs.MEANS)] if record.has(outputs.MEANS) else []
    title = "Mean difference images, with 95% intervals"
    curves = [replace(mean_intervals(own, unit), title=title) for own in means]
    return Explorer(maps, "Component", list(_EXPLORED_COLUMNS.values()), layers, curves)


def _unit(maps: Maps) -> str:
    """Name the unit of the maps, which is that of the difference images."""
    return str(maps.record.summary["Units"]).replace("arbitrary", "image units")


def _finding(record: Record, plain: _Saved) -> str:
    """Say how many components are significant, which one is shared, and who is an outlier."""
    summary, metrics, alpha = record.summary, plain.metrics, record.settings["alpha"]
    found, count = summary["Significant"], len(summary["Subjects"])
    data = f"{count} subjects, {summary['Points']:,} voxels"
    if not found:
        text = (
            f"No component stands out from noise ({data}; {p_equals(summary['P'][0])} for the "
            "first). The leading ones are shown for inspection."
        )
    else:
        text = (
            f"{found} component{'s stand' if found > 1 else ' stands'} out from noise at "
            f"α = {alpha:g}, with {metrics['variance_ratio'][:found].sum():.0%} of the variance "
            f"({data})."
        )
    for index in np.flatnonzero(metrics["p_mean"][: max(found, 1)] <= alpha)[:1]:
        text += (
            f" {metrics['component'][index]} is an effect that the subjects share "
            f"({metrics['n_positive'][index]:g} of {count} load positively, "
            f"{p_equals(metrics['p_mean'][index])}), with its main peak at "
            f"{_place(metrics, index)}."
        )
    outliers = plain.outliers
    if odd := sorted({subject for name in plain.names[:found] for subject in outliers[name]}):
        text += f" Look at {', '.join(odd)}: an outlying subject can make a component alone."
    return text


def _place(metrics: dict[str, np.ndarray], index: int) -> str:
    """Format the position of a component's main peak."""
    return place(metrics[f"peak_{axis}"][index] for axis in "xyz")


def _map(saved: _Saved, index: int, maps: Maps, compact: bool) -> Picture | None:
    """Draw a component's map, cut at a share of its extremes."""
    values, unit = saved.values[:, index], _unit(maps)
    kept = (values >= _CUT * max(values.max(), 0)) | (values <= _CUT * min(values.min(), 0))
    reach = float(np.abs(values).max())
    look = {"threshold": 0.0, "limits": (-reach, reach), "unit": unit, "compact": compact}
    return maps.picture(np.where(kept, values, np.nan), f"Map of {saved.names[index]}", **look)


def _components(title: str, saved: _Saved, maps: Maps, record: Record) -> Table:
    """Tabulate the components with their tests, peaks and small maps."""
    metrics, rows = saved.metrics, range(len(saved.names))
    columns: list[Filled] = [
        (Column("Component"), saved.names),
        (Column("Variance", ".1%"), metrics["variance_ratio"]),
    ]
    caption = (
        "The significant components after rotation. Together they fit the images exactly as "
        "before, but each map tends to hold one network. "
    )
    if "p_value" in metrics:
        verdicts = zip(metrics["p_value"], metrics["significant"], strict=True)
        cells = [Cell(float(p), flag="Significant" if ok else "") for p, ok in verdicts]
        columns += [
            (Column("p", P_FORMAT, "Is it more than noise?"), cells),
            (Column("Bonferroni p", P_FORMAT, "Times the number tested"), metrics["p_bonferroni"]),
        ]
        caption = "A small p marks a component as more than noise; testing stops at the first that "
        caption += "is not. "
    if not record.settings["center"]:
        columns.append((Column("Mean p", P_FORMAT, "Is the mean loading zero?"), metrics["p_mean"]))
        caption += "Mean p is small for an effect that the subjects share, and large for a pattern "
        caption += "in which they differ. "
    columns += [
        (Column("Main peak", help="Of the largest cluster"), [_place(metrics, i) for i in rows]),
        (Column("Map"), [_map(saved, i, maps, compact=True) for i in rows]),
    ]
    return Table.of(title, columns, caption + _CUT_CAPTION)


def _test(record: Record) -> Figure:
    """Show the sequential test's statistics over their null distributions."""
    settings = record.settings
    return Figure(
        "Observed shares over the null",
        [charts.shares_over_null(record.table(outputs.SHARES), record.summary["Significant"])],
        "Left, each tested component's share of what the earlier ones leave, and the same in "
        f"up to {settings['n_permutations']:,} permutations of the {settings['null']} null. A "
        "component is significant when it lies above nearly all of them. Right, shares of the "
        "whole.",
    )


def _correlations(table: dict[str, np.ndarray]) -> Iterator[Table]:
    """Tabulate how the rotated components correlate with the unrotated ones and each other."""
    for desc, title, caption in (
        (
            PLAIN,
            "Rotated against unrotated maps",
            "Correlations over voxels. They show which components each rotated one draws on.",
        ),
        (
            ROTATED,
            "Correlations between rotated components",
            "Correlations of the loadings over subjects. A high one means that subjects who "
            "express one network strongly also express the other.",
        ),
    ):
        names = [name for name in table if name.startswith(f"{desc}_")][:_ROWS_SHOWN]
        rows = list(zip(table["component"], *(table[name] for name in names), strict=True))
        columns = [Column("Component"), *map(Column, names)]
        yield Table(title, columns, rows, caption, folded=True)


def _featured(saved: _Saved, maps: Maps, record: Record) -> Iterator[Figure]:
    """Draw the leading significant maps at full size."""
    caption = (
        "Multiplied by a subject's loading, this is the component's part of their difference "
        "image. With a positive loading, warm colours are increases."
    )
    for index in range(min(max(record.summary["Significant"], 1), _MAPS_ENLARGED)):
        picture = _map(saved, index, maps, compact=False)
        yield from figure(f"Map of {saved.names[index]}", [picture], caption)


def _loadings(saved: _Saved, count: int) -> Iterator[Block]:
    """Plot and tabulate the subjects' loadings on the first `count` components."""
    subjects, outliers = saved.mixing["participant_id"].tolist(), saved.outliers
    loadings = {name: saved.mixing[name] for name in saved.names[:count]}
    if len(loadings) > 1:
        paired = dict(list(loadings.items())[:_MOST_PAIRED])
        yield Figure(
            "The subjects' loadings",
            [component_planes(subjects, paired, "Loading", outliers)],
            "Each dot is a subject. A cloud to one side of zero is a shared effect, and clusters "
            f"suggest kinds of subject. Diamonds lie over {LIMIT} robust SDs from the median.",
        )
    rows = [
        [subject]
        + [
            Cell(float(values[row]), flag="Outlier" if subject in outliers[name] else "")
            for name, values in loadings.items()
        ]
        for row, subject in enumerate(subjects)
    ]
    columns = [Column("Subject"), *map(Column, loadings)]
    caption = "Each column has unit length. Outliers are highlighted."
    yield Table("Loadings by subject", columns, rows, caption, folded=True)
