"""Smoothing and functional PCA as Python users get them, with results that draw themselves."""

from typing import TYPE_CHECKING

import numpy as np

from fpca_bids.analyses.functional.method import fpca
from fpca_bids.config.exports import returning
from fpca_bids.numerics.time import smoothing_splines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_GRID = 600


class Curves(smoothing_splines.Curves):
    """What `smooth_curves` returns. Call it with times to get values: (series, len(t))."""

    def __repr__(self) -> str:
        start, end = self.basis.interval
        return (
            f"<Curves: {len(self.lam):,} from {start:g} to {end:g} s, with a median of "
            f"{np.median(self.df):.1f} degrees of freedom>"
        )

    def plot(self) -> "Figure":
        """Draw the first curves, and how many degrees of freedom all of them were given."""
        from fpca_bids.reporting.charts import chart
        from fpca_bids.reporting.figures import MOST_CURVES, draw_curves

        t = np.linspace(*self.basis.interval, _GRID)
        with chart(1, 2, width_ratios=[3, 1]) as drawn:
            names = [f"series {index}" for index in range(MOST_CURVES)]
            draw_curves(drawn.axes[0], t, self.evaluate(t, slice(MOST_CURVES)), names)
            drawn.axes[0].set(title="Fitted curves", xlabel="Time (s)")
            drawn.axes[1].hist(self.df, bins=30, range=(0, self.df.max() + 1))
            drawn.axes[1].set(xlabel="Degrees of freedom", ylabel="Series")
            return drawn.figure


class FunctionalFit(fpca.FunctionalPCA):
    """What `functional_pca` returns: `eigenfunctions(t)`, `scores` and `variance_ratio`."""

    def __repr__(self) -> str:
        n_series, k = self.scores.shape
        share = self.variance_ratio.sum()
        return f"<FunctionalFit: {k} components of {n_series:,} curves, {share:.1%} of variance>"

    def plot(self) -> "Figure":
        """Draw the leading eigenfunctions, and each component's share of the variance."""
        from fpca_bids.reporting.charts import chart
        from fpca_bids.reporting.figures import MOST_CURVES, draw_curves, draw_shares

        t = np.linspace(*self.basis.interval, _GRID)
        with chart(1, 2, width_ratios=[3, 1]) as drawn:
            names = [f"fpca_{index:02d}" for index in range(MOST_CURVES)]
            draw_curves(drawn.axes[0], t, self.eigenfunctions(t), names)
            drawn.axes[0].set(title="Eigenfunctions", xlabel="Time (s)")
            draw_shares(drawn.axes[1], self.variance_ratio)
            return drawn.figure


smooth_curves = returning(Curves, smoothing_splines.smooth_curves)
functional_pca = returning(FunctionalFit, fpca.functional_pca)
