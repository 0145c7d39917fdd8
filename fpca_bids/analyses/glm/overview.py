"""The GLM's columns in the study overview."""

import numpy as np

from fpca_bids.analyses.glm import outputs
from fpca_bids.reporting.blocks import Column
from fpca_bids.reporting.overview import Measure, Overview

OVERVIEW = Overview(
    {"z": Measure(Column("GLM z", ".1f", "The highest z of any contrast"), 0.1, True)},
    lambda fit: {"z": np.fmax.reduce(fit.table(outputs.METRICS)["max_z"], initial=np.nan)},
)
