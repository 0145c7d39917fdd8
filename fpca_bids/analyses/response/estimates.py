"""A run's least-squares estimates on disk, from which combined runs and groups are computed."""

from dataclasses import fields
from typing import Any

import numpy as np

from fpca_bids.analyses.response import outputs
from fpca_bids.analyses.response.method.deconvolution import LeastSquares
from fpca_bids.analyses.response.method.prior import Prior
from fpca_bids.analyses.response.method.significance import Scores
from fpca_bids.analyses.response.method.unshrunk import Unshrunk
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.geometry import Domain

# The fields that have a row per series.
_PER_SERIES = ("coefficients", "variance", "values", "batch")


def write_estimates(writer: Writer, domain: Domain, fit: LeastSquares, prior: Prior) -> None:
    """Save the arrays, and a map of their rows by which runs with other masks can be aligned."""
    arrays: dict[str, Any] = {"shapes": prior.shapes}
    for prefix, part in (("unshrunk", fit.unshrunk), ("scores", fit.scores)):
        arrays |= {f"{prefix}_{item.name}": getattr(part, item.name) for item in fields(part)}
    writer.arrays(outputs.ARRAYS, arrays)
    writer.maps(outputs.INDEX, domain, np.arange(1.0, domain.size + 1))


def read_estimates(record: Record, index: np.ndarray) -> LeastSquares:
    """Read a run's estimates at the points whose values in its index map are `index` (points,).

    A point outside the run's mask, where the index is 0, comes back as a series without data.
    """
    arrays, rows = record.arrays(outputs.ARRAYS), np.rint(index).astype(int) - 1

    def members(prefix: str, kind: type) -> dict[str, Any]:
        found = {item.name: arrays[f"{prefix}_{item.name}"] for item in fields(kind)}
        for name in found.keys() & _PER_SERIES:
            found[name] = found[name][rows]
            found[name][rows < 0] = 0
        return found | {"conditions": tuple(found["conditions"].tolist())}

    return LeastSquares(
        Unshrunk(**members("unshrunk", Unshrunk)), Scores(**members("scores", Scores))
    )


def read_shapes(record: Record) -> np.ndarray:
    """Read the covariance of the shapes that a run learned: (functions, functions), of trace 1."""
    return record.arrays(outputs.ARRAYS)["shapes"]
