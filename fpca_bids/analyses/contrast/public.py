"""Contrast PCA as Python users get it, with results that describe and draw themselves."""

from typing import TYPE_CHECKING

import numpy as np

from fpca_bids.analyses.contrast.method import contrast
from fpca_bids.config.exports import returning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PermutationFit(contrast.PermutationPCA):
    """What `permutation_pca` returns: `n_significant`, `p_values`, `components` and `loadings`."""

    def __repr__(self) -> str:
        p_values = ", ".join(f"{p:.3g}" for p in self.p_values)
        count = f"{self.n_significant} significant (p = {p_values})"
        return f"<PermutationFit of {len(self.loadings):,} images: {count}>"

    def plot(self) -> "Figure":
        """Draw the first component through its peak, its loadings, and the shares of variance."""
        from fpca_bids.reporting.charts import chart
        from fpca_bids.reporting.figures import draw_shares

        first = self.components[0]
        reach, index = np.abs(first).max(), np.abs(first).max(axis=(0, 1)).argmax()
        with chart(1, 3) as drawn:
            image, loadings, shares = drawn.axes
            image.imshow(first[:, :, index].T, "RdBu_r", vmin=-reach, vmax=reach, origin="lower")
            image.set_title(f"Component 0, slice {index} (p = {self.p_values[0]:.3g})")
            loadings.bar(np.arange(len(self.loadings)), self.loadings[:, 0])
            loadings.set(title="Its loadings", xlabel="Subject")
            draw_shares(shares, self.variance_ratio)
            return drawn.figure


permutation_pca = returning(PermutationFit, contrast.permutation_pca)
