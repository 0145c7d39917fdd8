"""An explorer's numbers, packed for the script that `assets/explorer.js` holds."""

import base64
import hashlib
import math
from typing import Any

import numpy as np
from isal import isal_zlib

from fpca_bids.reporting.explorer import Explorer, Layer, Line, Plot, PointCurves
from fpca_bids.reporting.wording import number

COARSEST = 2
MOST_VOXELS = 70_000
"""A volume is thinned to about this many voxels at most. A surface keeps every vertex."""
_MOST_SAMPLES = 1200
_CORTEX_WIDTH = 1100
_PROBED_POINTS = 400


class Blobs(dict[str, str]):
    """A page's compressed arrays, by their hashes, so that runs on one mask store it once."""

    def add(self, array: np.ndarray) -> str:
        """Store an array of little-endian numbers, and return its key."""
        # Bytes of equal rank resemble each other, and compress far better side by side.
        planes = np.ascontiguousarray(array).ravel().view(np.uint8).reshape(-1, array.itemsize).T
        content = planes.tobytes()
        key = hashlib.sha256(content).hexdigest()[:12]
        if key not in self:
            self[key] = base64.b64encode(isal_zlib.compress(content, 2)).decode()
        return key

    def add_indices(self, indices: np.ndarray) -> str:
        """Store whole numbers by their steps, which are nearly all 0 or 1."""
        return self.add(np.diff(indices.ravel(), prepend=0).astype("<i4"))

    def add_values(self, values: np.ndarray) -> dict[str, Any]:
        """Store numbers to three significant digits: half precision, times a power of two."""
        values = np.where(np.isfinite(values), values, np.nan)
        _, exponent = math.frexp(np.fmax.reduce(np.abs(values), axis=None, initial=0))
        scale = 2.0 ** (exponent - 14)
        return {"blob": self.add((values / scale).astype("<f2")), "scale": scale}


def pack(explorer: Explorer, blobs: Blobs, coarser: int = 0) -> dict[str, Any]:
    """Describe an explorer as JSON, and put its arrays in `blobs`.

    A large volume keeps only every second or third voxel along each axis. `coarser` adds to that,
    and at `COARSEST` the bands go too.
    """
    space, rows = _space(explorer, blobs, coarser)
    return {
        **space,
        "noun": explorer.maps.noun,
        "size": len(rows),
        "kind": explorer.kind,
        "columns": [title for title, _ in explorer.columns],
        "first": int(explorer.first),
        "layers": [_layer(layer, explorer, rows, blobs) for layer in explorer.layers],
        "curves": [_curves(curves, rows, blobs, coarser < COARSEST) for curves in explorer.curves],
    }


def _space(explorer: Explorer, blobs: Blobs, coarser: int) -> tuple[dict[str, Any], np.ndarray]:
    """Where the points lie, and which rows of the maps are kept."""
    domain, painter = explorer.maps.domain, explorer.maps.brain
    rows, space = np.arange(domain.size), dict[str, Any]()
    if painter is None:
        return {"regions": list(domain.names)}, rows
    if painter.slices:
        grid, grey, affine = painter.slices.grid()
        step = 1
        if not painter.cortex:
            step = math.ceil((domain.size / MOST_VOXELS) ** (1 / 3)) + coarser
        # A slab of a few slices keeps them all.
        steps = [step if length >= 8 * step else 1 for length in grid.shape]
        thinned = tuple(slice(None, None, each) for each in steps)
        if step > 1 and (grid[thinned] >= 0).any():
            grid, grey, affine = grid[thinned], grey[thinned], affine @ np.diag([*steps, 1])
            rows = np.sort(grid[grid >= 0])
            grid = np.where(grid >= 0, np.searchsorted(rows, grid), -1)
        space["volume"] = {
            "shape": grid.shape,
            "affine": affine[:3].round(4).tolist(),
            "step": step,
            "rows": blobs.add_indices(grid.ravel("F")),
            "grey": blobs.add(grey.ravel("F") | np.uint8(3)),
        }
    if painter.cortex:
        pixels, shade, captions = painter.cortex.lookup(_CORTEX_WIDTH)
        # Each row's vertex, doubled, plus one on the right.
        vertices = np.full(domain.size, -1)
        for part in domain.geometry.surfaces:
            own, kept = domain.rows(part)
            vertices[own] = 2 * part.vertices[kept] + (part.hemisphere == "R")
        space["cortex"] = {
            "shape": pixels.shape[::-1],
            "rows": blobs.add_indices(pixels),
            "grey": blobs.add(shade | np.uint8(3)),
            "vertices": blobs.add_indices(vertices),
            "captions": captions,
        }
    return space, rows


def _layer(layer: Layer, explorer: Explorer, rows: np.ndarray, blobs: Blobs) -> dict[str, Any]:
    """One row of the table, with its map."""
    sizes = np.abs(layer.values[np.isfinite(layer.values)])
    largest = float(sizes.max(initial=0))
    # A few extreme points must not wash out a field, but a thresholded map shows its true peak.
    is_field = len(sizes) and not layer.threshold and layer.significant is None
    formats = (spec for _, spec in explorer.columns)
    significant = layer.significant
    return {
        "name": layer.name,
        "unit": layer.unit,
        "cells": [_cell(value, spec) for value, spec in zip(layer.cells, formats, strict=True)],
        "values": blobs.add_values(layer.values[rows]),
        "reach": float(is_field and np.percentile(sizes, 99.7)) or largest or 1.0,
        "largest": largest,
        "threshold": float(np.nan_to_num(layer.threshold, posinf=0)),
        "significant": None if significant is None else blobs.add(significant[rows].astype("u1")),
        "readouts": [[name, blobs.add_values(x[rows])] for name, x in layer.readouts.items()],
        "plots": [_plot(plot, blobs) for plot in layer.plots],
        "curves": layer.curves,
    }


def _cell(value: Any, spec: str) -> tuple[str, float | None]:
    """A cell's text, and the number to sort it by if it has one."""
    if isinstance(value, str):
        return "–" if value == "n/a" else value, None
    if value is None or not np.isfinite(value):
        return "–", None
    return number(value, spec), float(value)


def _samples(count: int) -> slice:
    """Which of `count` samples of a curve to keep, as no screen shows more."""
    return slice(None, None, math.ceil(count / _MOST_SAMPLES))


def _plot(plot: Plot, blobs: Blobs) -> dict[str, Any]:
    """A map's own curve."""
    kept = _samples(len(plot.x))
    x, y = blobs.add(plot.x[kept].astype("<f4")), blobs.add_values(plot.y[kept])
    return {"title": plot.title, "xLabel": plot.x_label, "x": x, "y": y}


def _curves(curves: PointCurves, rows: np.ndarray, blobs: Blobs, bands: bool) -> dict[str, Any]:
    """What a click shows. All points share one vertical scale, so that noise looks small."""
    kept = _samples(len(curves.x))

    def product(weights: np.ndarray, basis: np.ndarray) -> list[Any]:
        terms = zip(weights.T, basis, strict=True)
        return [[blobs.add_values(own[rows]), blobs.add_values(y[kept])] for own, y in terms]

    lines = [
        {
            "name": line.name,
            "terms": product(line.weights, line.basis),
            "mean": None if line.mean is None else blobs.add_values(line.mean[kept]),
            "band": product(*line.band) if line.band and bands else None,
        }
        for line in curves.lines
    ]
    probes = np.concatenate([[0.0], *(_probe(line, kept) for line in curves.lines)])
    axis: dict[str, Any] = {"names": list(curves.x[kept])}
    if isinstance(curves.x, np.ndarray):
        axis = {"x": blobs.add(curves.x[kept].astype("<f4"))}
    labels = {"title": curves.title, "xLabel": curves.x_label, "yLabel": curves.y_label}
    return {**labels, **axis, "lines": lines, "range": [probes.min(), probes.max()]}


def _probe(line: Line, kept: slice) -> np.ndarray:
    """The lowest and highest value that all but the wildest few points' curves reach."""
    basis, weights = np.nan_to_num(line.basis[:, kept]), np.nan_to_num(line.weights)
    # ‖w B‖² = w (B Bᵀ) wᵀ ranks the points without forming their curves.
    order = np.argsort(np.sum(weights @ (basis @ basis.T) * weights, axis=1))
    tame = order[: len(order) - len(order) // 1000]
    curves = weights[tame[-_PROBED_POINTS:]] @ basis
    if line.mean is not None:
        curves = curves + np.nan_to_num(line.mean[kept])
    return np.array([curves.min(), curves.max()], dtype=float)
