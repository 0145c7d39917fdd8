"""The GLM as Python users get it, with results that describe and draw themselves."""

from typing import TYPE_CHECKING

import numpy as np

from fpca_bids.analyses.glm.method import glm, statistics
from fpca_bids.config.exports import returning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GlmFit(statistics.GlmFit):
    """What `smoothed_glm` returns: `effect`, `variance`, `t`, `dof` and `z`, a value per series."""

    def __repr__(self) -> str:
        low, high = np.nanmin(self.z), np.nanmax(self.z)
        return f"<GlmFit: z from {low:.1f} to {high:.1f} in {self.z.size:,} series>"

    def plot(self) -> "Figure":
        """Draw the z values over their distribution without any effect, and against the effects."""
        from fpca_bids.reporting.charts import ORANGE, chart, through_zero

        grid = np.linspace(-4, 4, 200)
        with chart(1, 2) as drawn:
            left, right = drawn.axes
            left.hist(self.z[np.isfinite(self.z)], 60, density=True, label="These series")
            left.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), ORANGE, label="No effect")
            left.set(xlabel="z", ylabel="Density")
            left.legend()
            right.plot(self.effect, self.z, ".", markersize=3)
            right.set(xlabel="Effect", ylabel="z")
            through_zero(right)
            return drawn.figure


smoothed_glm = returning(GlmFit, glm.smoothed_glm)
