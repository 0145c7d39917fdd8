"""Manifold PCA as Python users get it, with results that describe and draw themselves."""

from typing import TYPE_CHECKING

import numpy as np

from fpca_bids.analyses.manifold.method import manifold, result
from fpca_bids.config.exports import returning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ManifoldFit(result.ManifoldPCA):
    """What `manifold_pca` returns: `components`, `scores`, `mean`, `lam` and `variance_ratio`."""

    def __repr__(self) -> str:
        n_maps, k = self.scores.shape
        share = self.variance_ratio.sum()
        return f"<ManifoldFit: {k} components hold {share:.1%} of the variance of {n_maps:,} maps>"

    def plot(self) -> "Figure":
        """Draw the scores, each component's share of the variance, and how any λ was chosen."""
        from fpca_bids.reporting.charts import chart
        from fpca_bids.reporting.figures import MOST_CURVES, draw_curves, draw_shares

        names = [f"component {index}" for index in range(MOST_CURVES)]
        with chart(1, 3 if self.selection else 2) as drawn:
            drawn.axes[0].plot(self.scores[:, :MOST_CURVES], "o", markersize=4)
            drawn.axes[0].legend(names[: self.scores.shape[1]], fontsize="small")
            drawn.axes[0].set(title="Scores", xlabel="Map")
            draw_shares(drawn.axes[1], self.variance_ratio)
            if chosen := self.selection:
                excess = chosen.curves / np.nanmin(chosen.curves, axis=1, keepdims=True) - 1
                draw_curves(drawn.axes[2], np.log10(chosen.grid), excess, names)
                drawn.axes[2].set(title="Error above its least", xlabel="log₁₀ λ")
            return drawn.figure


manifold_pca = returning(ManifoldFit, manifold.manifold_pca)
