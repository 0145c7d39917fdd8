"""The responses' column in the study overview."""

import numpy as np

from fpca_bids.analyses.response import outputs
from fpca_bids.reporting.blocks import Column
from fpca_bids.reporting.overview import Measure, Overview

OVERVIEW = Overview(
    {
        "response_z": Measure(
            Column("Response z", ".1f", "The highest z of any response"), 0.1, True
        )
    },
    lambda fit: {"response_z": np.max(fit.table(outputs.METRICS)["max_z"])},
)
