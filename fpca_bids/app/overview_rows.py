"""What the study overview knows of each run, and which runs stand apart."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fpca_bids.analyses import NAMES, specs
from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.cohorts import REPEATS
from fpca_bids.derivatives.records import Record
from fpca_bids.numerics.outliers import outlying
from fpca_bids.reporting.blocks import Column
from fpca_bids.reporting.overview import Measure, Overview

# Under the keys that every record's summary has for them.
_SIZES = {
    "Volumes": Measure(Column("Volumes", ",.0f", "Volumes analysed"), 0.05, True),
    "Points": Measure(Column("Mask", ",.0f", "Voxels or vertices analysed"), 0.05, True),
}


def overviews() -> dict[str, Overview]:
    """The columns of each analysis that has any, by its name."""
    modules = {name: spec.load("overview") for name, spec in specs().items()}
    return {name: module.OVERVIEW for name, module in modules.items() if module}


def measures() -> dict[str, Measure]:
    """All the numeric columns of a table of runs."""
    return _SIZES | {key: m for own in overviews().values() for key, m in own.measures.items()}


@dataclass
class RunRow:
    """One run, with the results of all its analyses."""

    entities: dict[str, str]
    records: list[Record] = field(default_factory=list)
    numbers: dict[str, float] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    """Why a number is marked."""
    unreadable: list[Fault] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """The entities of its kind, such as a task in a space. Runs of one kind are compared."""
        return " ".join(
            f"{key}-{value}" for key, value in self.entities.items() if key not in REPEATS
        )

    def result(self, analysis: str) -> Record | None:
        """The run's complete result of this analysis, if it has one."""
        return next((r for r in self.records if r.analysis == analysis and r.complete), None)

    @property
    def faults(self) -> list[Fault]:
        """Everything that went wrong in any analysis of the run."""
        return [*self.unreadable, *(f for r in self.records for f in (*r.failures, *r.problems))]

    @property
    def notes(self) -> list[str]:
        """Its warnings, each once."""
        return list(dict.fromkeys(note for record in self.records for note in record.notes))


def run_rows(people: Sequence[Record]) -> list[RunRow]:
    """A measured row per run. A person's combined results repeat their runs, and get none."""
    rows: dict[str, RunRow] = {}
    for record in (record for record in people if record.scope == "run"):
        rows.setdefault(record.name, RunRow(record.entities)).records.append(record)
    columns = overviews()
    for row in rows.values():
        try:
            _measure(row, columns)
        except Fault as fault:
            row.unreadable.append(fault)
    for peers in by_kind(rows.values()).values():
        _mark_outliers(peers)
    return list(rows.values())


def by_kind(rows: Iterable[RunRow]) -> dict[str, list[RunRow]]:
    """Group rows by their kind."""
    kinds: dict[str, list[RunRow]] = {}
    for row in rows:
        kinds.setdefault(row.kind, []).append(row)
    return kinds


def _measure(row: RunRow, columns: Mapping[str, Overview]) -> None:
    """Fill in a row's numbers."""
    # Analyses can differ in their masks, so the first in the usual order speaks for the run.
    for record in filter(None, map(row.result, NAMES)):
        row.numbers = {
            key: record.summary[key] for key in _SIZES if key in record.summary
        } | row.numbers
        if record.analysis in columns:
            row.numbers |= columns[record.analysis].numbers(record)


def _mark_outliers(peers: Sequence[RunRow]) -> None:
    """Flag the numbers that lie far from those of the other runs."""
    for key, measure in measures().items():
        values = np.array([row.numbers.get(key, np.nan) for row in peers], dtype=float)
        if not np.isfinite(values).any():
            continue
        median = float(np.nanmedian(values))
        spread = measure.least_spread * (abs(median) if measure.relative else 1)
        for row, side in zip(peers, outlying(values, spread), strict=True):
            if side in measure.worrying:
                usual = format(median, measure.column.format)
                row.flags[key] = f"Far {'above' if side > 0 else 'below'} the median of {usual}"
