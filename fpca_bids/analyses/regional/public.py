"""Regional PCA as Python users get it, with results that describe and draw themselves."""

from typing import TYPE_CHECKING

import numpy as np

from fpca_bids.analyses.regional.method import regional
from fpca_bids.config.exports import returning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_EIGENVALUES_SHOWN = 10


class RegionalFit(regional.RegionalPCA):
    """What `regional_pca` returns: `n_components`, `nodes`, `loadings` and `time_series`."""

    def __repr__(self) -> str:
        return f"<RegionalFit: {self.n_components} node(s) among {len(self.nodes):,} series>"

    def plot(self) -> "Figure":
        """Draw the nodes' time series, and the eigenvalues that their count rests on."""
        from fpca_bids.reporting.charts import chart
        from fpca_bids.reporting.figures import MOST_CURVES, draw_curves, draw_shares

        with chart(1, 2, width_ratios=[3, 1]) as drawn:
            names = [f"node {index + 1}" for index in range(MOST_CURVES)]
            draw_curves(
                drawn.axes[0], np.arange(self.time_series.shape[1]), self.time_series, names
            )
            drawn.axes[0].set(title="Time series of the nodes", xlabel="Volume")
            draw_shares(drawn.axes[1], self.variance_ratio[:_EIGENVALUES_SHOWN])
            return drawn.figure


regional_pca = returning(RegionalFit, regional.regional_pca)
