"""Two splines that are cheap to diagonalise, and differ from the natural one at a few joins.

Each gives orthonormal coordinates for a run, in consecutive `Piece`s.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from fpca_bids.numerics.time.bases import BSplines
from fpca_bids.numerics.time.smoother import diagonalise


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive coordinates of an easy spline, from smooth to rough."""

    at: slice
    d: np.ndarray
    """(coordinates,) the roughness of each."""
    joins: np.ndarray
    """(coordinates, 1 or 4): the natural spline's penalty differs only along these."""


@dataclass(frozen=True, eq=False)
class Mirrored:
    """The spline through evenly spaced scans that are mirrored at both ends of the run.

    Cosines diagonalise it. Those that are even about the middle come first, then the odd ones.
    """

    n_times: int
    step: float = 1.0

    def forward(self, values: np.ndarray, out: np.ndarray) -> None:
        """Write the coordinates of `values` (series, times) to `out`, overwriting both."""
        cosines, half = dct(values, norm="ortho", overwrite_x=True), (self.n_times + 1) // 2
        out[:, :half], out[:, half:] = cosines[:, ::2], cosines[:, 1::2]

    def backward(self, coordinates: np.ndarray) -> np.ndarray:
        """The values (series, times) that have these coordinates."""
        cosines, half = np.empty(coordinates.shape), (self.n_times + 1) // 2
        cosines[:, ::2], cosines[:, 1::2] = coordinates[:, :half], coordinates[:, half:]
        return idct(cosines, norm="ortho", overwrite_x=True)

    @property
    def pieces(self) -> list[Piece]:
        """The even cosines and the odd ones. Mirroring constrains the slopes at the two ends."""
        angles = np.pi * np.arange(self.n_times) / self.n_times
        # A second difference scales a cosine by 4 sin²(ω/2), and Reinsch's R by (2 + cos ω) / 3.
        bend, overlap = 4 * np.sin(angles / 2) ** 2, (2 + np.cos(angles)) / 3
        d = bend**2 / overlap / self.step**3
        slope = (bend * np.cos(angles / 2) / overlap)[:, None]
        half = (self.n_times + 1) // 2
        return [
            Piece(slice(0, half), d[::2], slope[::2]),
            Piece(slice(half, self.n_times), d[1::2], slope[1::2]),
        ]


class Stretches:
    """A natural spline of its own for each stretch of a run, at any times."""

    def __init__(self, times: np.ndarray) -> None:
        # Longer stretches cost more each, and shorter ones leave more joins to mend.
        count = max(1, round(len(times) ** (2 / 3) / 14))
        edges = np.linspace(0, len(times), count + 1).round().astype(int)
        self.pieces: list[Piece] = []
        self._columns: list[np.ndarray] = []
        for at in map(slice, edges[:-1], edges[1:]):
            own = diagonalise(BSplines(times[at]), times[at])
            # The outer two coefficients at each end give a curve's value and slope there.
            first, second, last_but_one, last = own.to_coefficients[[0, 1, -2, -1]]
            joins = np.column_stack([first, second - first, last, last - last_but_one])
            self.pieces.append(Piece(at, own.d, joins))
            self._columns.append(own.columns)

    def forward(self, values: np.ndarray, out: np.ndarray) -> None:
        """Write the coordinates of `values` (series, times) to `out`."""
        for piece, columns in zip(self.pieces, self._columns, strict=True):
            np.matmul(values[:, piece.at], columns, out=out[:, piece.at])

    def backward(self, coordinates: np.ndarray) -> np.ndarray:
        """The values (series, times) that have these coordinates."""
        values = np.empty(coordinates.shape)
        for piece, columns in zip(self.pieces, self._columns, strict=True):
            np.matmul(coordinates[:, piece.at], columns.T, out=values[:, piece.at])
        return values
