"""What the study overview knows of each run, and which runs stand apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fpca_bids.analyses.functional import outputs
from fpca_bids.analyses.glm import outputs as glm
from fpca_bids.config.faults import Fault
from fpca_bids.derivatives.cohorts import REPEATS
from fpca_bids.derivatives.records import Record
from fpca_bids.numerics.outliers import outlying
from fpca_bids.reporting.blocks import Column

LEADING = 3


@dataclass(frozen=True)
class Measure:
    """A number per run. A spread below `least_spread` counts as that much."""

    column: Column
    least_spread: float
    relative: bool = False
    """Whether `least_spread` is a share of the median."""
    worrying: tuple[int, ...] = (-1, 1)
    """The directions in which an outlier is marked."""


MEASURES = {
    "volumes": Measure(Column("Volumes", ",.0f", "Volumes analysed"), 0.05, True),
    "dropped": Measure(Column("Left out", ",.0f", "Dummy and censored volumes"), 3, worrying=(1,)),
    "points": Measure(Column("Mask", ",.0f", "Voxels or vertices analysed"), 0.05, True),
    "seed": Measure(Column("Seed", ",.0f", "Points in the seed region"), 0.05, True),
    "share_0": Measure(Column("Var. 00", ".1%", "Share of the variance in fpca_00"), 0.02),
    "share_1": Measure(Column("Var. 01", ".1%", "Share of the variance in fpca_01"), 0.02),
    "task": Measure(
        Column("Task |r|", help="Of the component that follows the task most closely"),
        0.05,
        worrying=(-1,),
    ),
    "motion": Measure(
        Column("Motion |r|", help=f"The strongest among the first {LEADING} components"),
        0.05,
        worrying=(1,),
    ),
    "z": Measure(Column("GLM z", ".1f", "The highest z of any contrast"), 0.1, True),
}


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
        """Runs of one kind, such as a task in a space, are compared with each other."""
        return " ".join(
            f"{key}-{value}" for key, value in self.entities.items() if key not in REPEATS
        )

    def result(self, analysis: str) -> Record | None:
        return next((r for r in self.records if r.analysis == analysis and r.complete), None)

    @property
    def faults(self) -> list[Fault]:
        return [*self.unreadable, *(f for r in self.records for f in (*r.failures, *r.problems))]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for record in self.records for note in record.notes))


def run_rows(people: Sequence[Record]) -> list[RunRow]:
    """The records of a person's combined runs repeat those of the runs, and have no row."""
    rows: dict[str, RunRow] = {}
    for record in (record for record in people if record.scope == "run"):
        rows.setdefault(record.name, RunRow(record.entities)).records.append(record)
    for row in rows.values():
        try:
            _measure(row)
        except Fault as fault:
            row.unreadable.append(fault)
    for peers in by_kind(rows.values()).values():
        _mark_outliers(peers)
    return list(rows.values())


def by_kind(rows: Iterable[RunRow]) -> dict[str, list[RunRow]]:
    kinds: dict[str, list[RunRow]] = {}
    for row in rows:
        kinds.setdefault(row.kind, []).append(row)
    return kinds


def _measure(row: RunRow) -> None:
    fit = row.result("functional")
    # Analyses can differ in their masks, so one of them speaks for the run.
    for record in [fit] if fit else sorted(row.records, key=lambda record: record.analysis):
        for key, name in (("volumes", "Volumes"), ("points", "Points")):
            if name in record.summary:
                row.numbers.setdefault(key, float(record.summary[name]))
    if fit:
        metrics = fit.table(outputs.METRICS)
        row.numbers["dropped"] = len(fit.table(outputs.MIXING)["time"]) - row.numbers["volumes"]
        row.numbers["task"] = np.abs(metrics["task_correlation"][fit.summary["Featured"]])
        row.numbers["motion"] = np.fmax.reduce(np.abs(metrics["motion_correlation"][:LEADING]))
        row.numbers |= {f"share_{i}": x for i, x in enumerate(metrics["variance_ratio"][:2])}
    if seeded := row.result("manifold"):
        row.numbers["seed"] = seeded.summary["SeedPoints"]
    if model := row.result("glm"):
        row.numbers["z"] = np.fmax.reduce(model.table(glm.METRICS)["max_z"], initial=np.nan)


def _mark_outliers(peers: Sequence[RunRow]) -> None:
    for key, measure in MEASURES.items():
        values = np.array([row.numbers.get(key, np.nan) for row in peers], dtype=float)
        if not np.isfinite(values).any():
            continue
        median = float(np.nanmedian(values))
        spread = measure.least_spread * (abs(median) if measure.relative else 1)
        for row, side in zip(peers, outlying(values, spread), strict=True):
            if side in measure.worrying:
                usual = format(median, measure.column.format)
                row.flags[key] = f"Far {'above' if side > 0 else 'below'} the median of {usual}"
