"""The height, latency and width of curves."""

import numpy as np

from fpca_bids.analyses.response.method.basis import ResponseBasis
from fpca_bids.numerics.blocks import map_blocks

MEASURES = ("height", "latency", "width")
_STEP_SECONDS = 0.25
_BLOCK_ROWS = 2048


def measure_curves(coefficients: np.ndarray, basis: ResponseBasis) -> np.ndarray:
    """Measure curves (..., functions), giving (3, ...) in the order of `MEASURES`.

    The height is the value furthest from zero, with its sign; the latency is its time; and the
    width is that of its lobe at half the height. A flat curve has NaN for the last two.
    """
    times, flat = basis.grid(_STEP_SECONDS), coefficients.reshape(-1, basis.size)
    functions = basis(times).T.astype(coefficients.dtype)
    blocks = map_blocks(lambda rows: _in_samples(flat[rows] @ functions), len(flat), _BLOCK_ROWS)
    measures = np.concatenate(blocks, axis=1) * np.array([[1], [times[1]], [times[1]]])
    return measures.reshape(3, *coefficients.shape[:-1])


def _in_samples(curves: np.ndarray) -> np.ndarray:
    """Measure sampled curves (curves, samples) that start and end at zero: (3, curves)."""
    rows, last = np.arange(len(curves)), curves.shape[1] - 1
    peak = np.clip(np.abs(curves).argmax(axis=1), 1, last - 1)
    sign = np.sign(curves[rows, peak])
    curves *= sign[:, None]
    before, top, after = (curves[rows, peak + step] for step in (-1, 0, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        # The vertex of the parabola through the three highest samples.
        shift = (before - after) / (2 * (before - 2 * top + after))
        height = top - (before - after) * shift / 4
        low, later = curves < height[:, None] / 2, np.arange(last + 1) > peak[:, None]
        right = (low & later).argmax(axis=1)
        left = last - (low & ~later)[:, ::-1].argmax(axis=1)

        def crossing(outside: np.ndarray, step: int) -> np.ndarray:
            below, above = curves[rows, outside], curves[rows, np.clip(outside + step, 0, last)]
            return outside + step * (height / 2 - below) / (above - below)

        width = crossing(right, -1) - crossing(left, 1)
    return np.stack([np.nan_to_num(sign * height), peak + shift, width])
