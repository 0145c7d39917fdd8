"""Seed connectivity's columns in the study overview."""

from fpca_bids.reporting.blocks import Column
from fpca_bids.reporting.overview import Measure, Overview

OVERVIEW = Overview(
    {"seed": Measure(Column("Seed", ",.0f", "Points in the seed region"), 0.05, True)},
    lambda record: {"seed": record.summary["SeedPoints"]},
)
