"""Response estimation as Python users get it, with results that describe and draw themselves."""

from typing import TYPE_CHECKING

import numpy as np

from fpca_bids.analyses.response.method import responses
from fpca_bids.config.exports import returning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SERIES_DRAWN = 3


class ResponseFit(responses.ResponseFit):
    __doc__ = responses.ResponseFit.__doc__

    def __repr__(self) -> str:
        clear = np.count_nonzero(self.clear.any(axis=1))
        names = ", ".join(self.conditions)
        return f"<ResponseFit: {names}; a clear response in {clear:,} of {len(self.z):,} series>"

    def plot(self) -> "Figure":
        """Draw each condition's curve in the three series with the highest z."""
        from fpca_bids.analyses.response.charts import Curve, curve_chart

        times, highest = self._basis.grid(0.25), np.nan_to_num(self.z, nan=-np.inf).max(axis=1)
        sets = []
        for row in np.argsort(-highest)[:_SERIES_DRAWN]:
            values = self._coefficients[row] @ self._basis(times).T
            curves = [
                Curve(name, times, y) for name, y in zip(self.conditions, values, strict=True)
            ]
            sets.append((f"Series {row}, z = {highest[row]:.1f}", curves))
        with curve_chart(sets, "Response", canonical=len(self.conditions) == 1) as drawn:
            return drawn.figure


estimate_responses = returning(ResponseFit, responses.estimate_responses)
