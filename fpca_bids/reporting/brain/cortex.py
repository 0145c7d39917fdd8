"""Surface maps as shaded lateral and medial views.

The meshes are rasterised once per width. A map then costs a look-up for each pixel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter
from scipy import sparse

from fpca_bids.anatomy.meshes import Mesh, display_meshes, find_meshes
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import Domain
from fpca_bids.reporting.palettes import INK, Font, Palette

_GAP = 10
_GYRUS, _SULCUS = 232, 196
_LIGHT = np.array([-0.2, -0.35, 0.915])
"""Right, down and towards the viewer."""


@dataclass(frozen=True, eq=False)
class _Hemisphere:
    """One hemisphere's mesh, ready to be drawn."""

    side: str
    vertices: np.ndarray
    faces: np.ndarray
    normals: np.ndarray
    rows: np.ndarray
    """(vertices,) positions in a map's values, or -1."""
    grey: np.ndarray


@dataclass(frozen=True, eq=False)
class _Raster:
    """All the views side by side."""

    pixels: np.ndarray
    """(n,) flat positions of the pixels that show cortex."""
    rows: np.ndarray
    """(3, n) the rows of the triangle's corners at each of them, nearest first."""
    weights: np.ndarray
    """(3, n)."""
    underlay: Image.Image
    shadow: Image.Image
    """Black, and white at the outline, to lay over the colours."""
    captions: list[tuple[float, str]]


class CortexViews:
    """Draws maps of one domain on the lateral and medial faces of its hemispheres."""

    def __init__(self, domain: Domain, mesh_files: Sequence[Path]) -> None:
        geometry = domain.geometry
        shown = display_meshes(geometry, mesh_files)
        try:
            folded = shown if mesh_files else find_meshes(geometry)
        except NotFoundError:
            folded = shown
        rows = domain.expand(np.arange(domain.size), -1)
        self._hemispheres = [
            _prepare(part.hemisphere, mesh, anatomy, part.to_mesh(rows, -1))
            for part, mesh, anatomy in zip(geometry.surfaces, shown, folded, strict=True)
        ]
        self._rasters: dict[int, _Raster] = {}

    def lookup(self, width: int) -> tuple[np.ndarray, np.ndarray, list[tuple[float, str]]]:
        """For the explorer: each pixel's row or -1, its grey level, and the views' captions."""
        raster = self._raster(width)
        rows = np.full((raster.underlay.height, width), -1)
        rows.flat[raster.pixels] = raster.rows[0]
        lit = Image.alpha_composite(raster.underlay.convert("RGBA"), raster.shadow)
        return rows, np.asarray(lit.convert("L")), raster.captions

    def _raster(self, width: int) -> _Raster:
        """The views at this width, rasterised once."""
        if width not in self._rasters:
            self._rasters[width] = _rasterise_views(self._hemispheres, width)
        return self._rasters[width]

    def draw(self, values: np.ndarray, palette: Palette, width: int, font: Font) -> Image.Image:
        """The views of `values` (domain size,) in a row `width` pixels wide."""
        raster = self._raster(width)
        corners = np.append(values, np.float32("nan")).take(raster.rows)
        at_pixels = corners[0]
        # Blending would hide a lone vertex that only just passes a threshold.
        if not palette.is_sparse:
            blended = np.einsum("ij,ij->j", corners, raster.weights)
            at_pixels = np.where(np.isnan(blended), at_pixels, blended)
        height = raster.underlay.height
        colours = np.zeros(height * width, np.uint32)
        colours[raster.pixels] = palette.colour(at_pixels).view(np.uint32)[:, 0]
        overlay = Image.fromarray(colours.view(np.uint8).reshape(height, width, 4))
        page = Image.new("RGB", (width, height + int(1.6 * font.size) + 4), "white")
        page.paste(raster.underlay)
        page.paste(overlay, mask=overlay)
        page.paste(raster.shadow, mask=raster.shadow)
        for x, caption in raster.captions:
            ImageDraw.Draw(page).text((x, height + 2), caption, INK, font, "ma")
        return page


def _prepare(side: str, shown: Mesh, folded: Mesh, rows: np.ndarray) -> _Hemisphere:
    """Shade the sulci, and open them if no inflated mesh was found."""
    average = _neighbour_average(folded)
    # Steps in proportion to the vertex count smooth over the same distance on any mesh.
    steps = min(len(rows) // 500, 150)
    relaxed = _smooth(folded.vertices, average, steps // 3)
    # A vertex that smoothing pulls inwards lies on a gyrus.
    height = np.einsum("ij,ij->i", folded.vertices - relaxed, _normals(relaxed, folded.faces))
    height = np.tanh(3 * (height - np.median(height)) / (height.std() or 1))
    grey = _SULCUS + (_GYRUS - _SULCUS) * (height + 1) / 2
    vertices = shown.vertices
    if shown.sources == folded.sources:
        vertices = _smooth(relaxed, average, steps)
    return _Hemisphere(side, vertices, shown.faces, _normals(vertices, shown.faces), rows, grey)


def _neighbour_average(mesh: Mesh) -> sparse.csr_array:
    """The (vertices, vertices) matrix that averages each vertex with its neighbours."""
    n = len(mesh.vertices)
    ends = (mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel())
    edges = sparse.csr_array((np.ones(mesh.faces.size), ends), shape=(n, n))
    links = edges + edges.T + sparse.eye_array(n)
    return sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)


def _smooth(vertices: np.ndarray, average: sparse.csr_array, steps: int) -> np.ndarray:
    """Inflate a mesh by averaging its vertices (n, 3) `steps` times."""
    for _ in range(steps):
        vertices = average @ vertices
    return vertices


def _normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Unit normals (vertices, 3), which point outwards whichever way the triangles wind."""
    a, b, c = vertices[faces.T]
    across = np.cross(b - a, c - a)
    if np.vdot(across, a - vertices.mean(axis=0)) < 0:
        across = -across
    sums = np.column_stack(
        [np.bincount(faces.ravel(), axis.repeat(3), len(vertices)) for axis in across.T]
    )
    return sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-30)


def _rasterise_views(hemispheres: Sequence[_Hemisphere], width: int) -> _Raster:
    """Project and light each view, and lay all side by side in `width` pixels."""
    # Seen from the left, then from the right: lateral views end up at the ends of the row.
    views = [(hemisphere, sign) for hemisphere in hemispheres for sign in (-1, 1)]
    extent = np.max([np.ptp(each.vertices[:, 1:], axis=0) for each in hemispheres], axis=0)
    pitch = min(width / len(views), 0.36 * width)
    scale = min(np.array([pitch - _GAP, 0.3 * width]) / extent.clip(1e-12))
    height = int(scale * extent[1]) + 6
    grey, light = np.full(height * width, 255.0), np.zeros(height * width)
    found, captions = [], []
    for place, (hemisphere, sign) in enumerate(views):
        turn = np.array([[0, sign, 0], [0, 0, -1], [sign, 0, 0]])
        points = scale * hemisphere.vertices @ turn.T
        centre = width / 2 + (place + 0.5 - len(views) / 2) * pitch
        points += (centre, height / 2, 0) - (points.min(axis=0) + points.max(axis=0)) / 2
        pixels, corners, weights = _rasterise(points, hemisphere.faces, width)
        facing = np.abs((hemisphere.normals @ turn.T @ _LIGHT)[corners] * weights).sum(axis=1)
        light[pixels] = 0.5 + 0.5 * facing
        grey[pixels] = (hemisphere.grey[corners] * weights).sum(axis=1)
        found.append((pixels, hemisphere.rows[corners], weights))
        lateral = (hemisphere.side == "L") == (sign < 0)
        captions.append((centre, f"{hemisphere.side} {'lateral' if lateral else 'medial'}"))
    pixels, rows, weights = (np.concatenate(each) for each in zip(*found, strict=True))
    underlay = Image.fromarray(grey.reshape(height, width).astype(np.uint8)).convert("RGB")
    shadow = _shadow(light.reshape(height, width))
    return _Raster(pixels, rows.T.copy(), weights.T.astype("f4", "C"), underlay, shadow, captions)


def _rasterise(
    points: np.ndarray, faces: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covered pixels (n,), and the front triangle's corners and weights (n, 3) at each.

    `points` is (vertices, 3): column, row and nearness to the viewer.
    """
    x, y, z = (axis[faces.T] for axis in points.T)
    left, top = np.ceil(x.min(axis=0)).astype(int), np.ceil(y.min(axis=0)).astype(int)
    wide, tall = x.max(axis=0).astype(int) - left + 1, y.max(axis=0).astype(int) - top + 1
    area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    counts = np.where(np.abs(area) > 1e-9, wide * tall, 0)
    # Every pixel of every triangle's bounding box is a candidate.
    face = np.repeat(np.arange(len(faces)), counts)
    down, across = np.divmod(np.arange(face.size) - (counts.cumsum() - counts)[face], wide[face])
    column, row = left[face] + across, top[face] + down
    dx, dy = x[:, face] - column, y[:, face] - row
    # Barycentric weights: the area that the pixel spans with the other two corners, over the whole.
    weights = (dx[[1, 2, 0]] * dy[[2, 0, 1]] - dx[[2, 0, 1]] * dy[[1, 2, 0]]) / area[face]
    inside = weights.min(axis=0) >= -1e-9
    face, weights, pixel = face[inside], weights[:, inside], (row * width + column)[inside]
    front_first = np.argsort(-(weights * z[:, face]).sum(axis=0))
    pixels, first = np.unique(pixel[front_first], return_index=True)
    face, weights = face[front_first[first]], weights[:, front_first[first]].T
    order = np.argsort(-weights, axis=1)
    return pixels, np.take_along_axis(faces[face], order, 1), np.take_along_axis(weights, order, 1)


def _shadow(light: np.ndarray) -> Image.Image:
    """One RGBA layer that darkens by `light` (0 off the cortex) and softens the outline."""
    covered = Image.fromarray((light > 0) * np.uint8(255)).filter(ImageFilter.BoxBlur(0.6))
    cover = np.where(light > 0, np.clip(2 * np.asarray(covered, float) / 255 - 1, 0, 1), 0)
    opacity = 1 - cover * light
    level = (1 - cover) / opacity.clip(1e-6)
    return Image.fromarray(
        np.rint(255 * np.dstack([level, level, level, opacity])).astype(np.uint8)
    )
