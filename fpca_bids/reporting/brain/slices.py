"""A volume's maps as a montage of slices, with the subject's left on the left."""

import math

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from PIL import Image, ImageDraw
from scipy import ndimage

from fpca_bids.formats.geometry import Domain, VolumePart
from fpca_bids.reporting.palettes import INK, Font, Palette
from fpca_bids.reporting.wording import number

_GAP = 6
_DARKEST, _LIGHTEST, _FLAT, _PALE = 115, 232, 210, 242
_SPARSE_SHARE = 0.3
"""A head fills more than this of its bounding box, in its largest slice."""
_SIDES = (("P", "A"), ("L", "R"), ("L", "R"))
"""What lies left and right in a slice across x, y and z."""


class SliceViews:
    """Draws maps of one volume as slices.

    `background` is a whole image (n_points,) or, for CIFTI, may be a grid (x, y, z).
    """

    def __init__(self, domain: Domain, part: VolumePart, background: np.ndarray | None) -> None:
        orientation = io_orientation(part.affine)
        affine = part.affine @ inv_ornt_aff(orientation, part.shape)
        rows = part.to_grid(domain.expand(np.arange(domain.size), -1), -1)
        if background is None:
            background = np.zeros(part.shape)
        elif background.ndim == 1:
            background = part.to_grid(background)
        rows, background = (apply_orientation(grid, orientation) for grid in (rows, background))
        self._oriented = rows, background, affine
        self._axis = _slicing_axis(rows.shape)
        self._positions = _slice_positions(affine, rows.shape, self._axis)
        rows, background = (
            np.moveaxis(grid, self._axis, 0).transpose(0, 2, 1)[:, ::-1]
            for grid in (rows, np.nan_to_num(background, posinf=0, neginf=0))
        )
        grey, head = _shade(background, rows >= 0)
        box = _bounding_box(head[(rows >= 0).any(axis=(1, 2))])
        if head[box].mean(axis=(1, 2)).max() < _SPARSE_SHARE:
            # Scattered regions without a head around them are placed by the field of view.
            grey, head = np.where(head, grey, np.uint8(_PALE)), np.ones_like(head)
            box = _bounding_box(head)
        self._rows, self._grey, self._head = (
            np.pad(grid[box], ((0, 0), (1, 1), (1, 1)), constant_values=outside)
            for grid, outside in ((rows, -1), (grey, _PALE), (head, False))
        )
        sizes = np.delete(np.linalg.norm(affine[:3, :3], axis=0), self._axis)
        self._extent = sizes * self._rows.shape[:0:-1]
        self._slices, _, _ = where = np.nonzero(self._rows >= 0)
        self._members = self._rows[where]
        self._underlays: dict[tuple[int, tuple[int, int]], Image.Image] = {}

    def grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the explorer: each voxel's row or -1, its grey level, and the affine.

        The axes run to the right, the front and the top, and end just outside the head.
        """
        rows, background, affine = self._oriented
        # `_shade` takes slices along the first axis.
        grey, head = (
            x.T for x in _shade(np.nan_to_num(background, posinf=0, neginf=0).T, rows.T >= 0)
        )
        (box,) = ndimage.find_objects(ndimage.binary_dilation(head, iterations=2).astype(np.uint8))
        shifted = affine.copy()
        shifted[:, 3] = affine @ [*(axis.start for axis in box), 1]
        return rows[box], np.where(head, grey, np.uint8(_PALE))[box], shifted

    def draw(
        self, values: np.ndarray, palette: Palette, width: int, grid: tuple[int, int], font: Font
    ) -> Image.Image:
        """At most `grid` (rows, columns) slices of `values` (domain size,), `width` pixels wide."""
        chosen = self.choose_slices(values, palette, grid[0] * grid[1])
        n_rows = math.ceil(len(chosen) / grid[1])
        n_columns = math.ceil(len(chosen) / n_rows)
        margin = int(1.6 * font.size)
        room = ((width - 2 * margin) / n_columns - _GAP, width * (0.24 if grid[0] == 1 else 0.3))
        scale = min(room / self._extent)
        size = (max(1, round(scale * self._extent[0])), max(1, round(scale * self._extent[1])))
        pitch = (size[0] + _GAP, size[1] + margin + 2)
        page = Image.new("RGB", (width, n_rows * pitch[1]), "white")
        draw = ImageDraw.Draw(page)
        left = (width - n_columns * pitch[0] + _GAP) // 2
        padded = np.append(values, np.float32("nan"))
        for place, index in enumerate(chosen):
            x, y = left + place % n_columns * pitch[0], place // n_columns * pitch[1]
            overlay = Image.fromarray(palette.colour(padded[self._rows[index]]))
            blocky = palette.is_sparse or palette.style == "sequential"
            overlay = overlay.resize(
                size, Image.Resampling.NEAREST if blocky else Image.Resampling.BILINEAR
            )
            page.paste(self._underlay(index, size), (x, y))
            page.paste(overlay, (x, y), overlay)
            position = f"{'xyz'[self._axis]} = {number(self._positions[index], '.0f')}"
            caption = position if place else f"{position} mm"
            draw.text((x + size[0] / 2, y + size[1] + 1), caption, INK, font, "ma")
        first, last = _SIDES[self._axis]
        draw.text((left - 4, size[1] / 2), first, INK, font, "rm")
        draw.text((left + n_columns * pitch[0] - 2, size[1] / 2), last, INK, font, "lm")
        return page

    def choose_slices(self, values: np.ndarray, palette: Palette, count: int) -> list[int]:
        """Slices spread over what there is to see, the peak's among them."""
        strength = palette.strength(values[self._members])
        area = np.bincount(self._slices)
        weight = np.bincount(self._slices, strength)
        worthy = area >= 0.2 * area.max()
        if palette.is_sparse and np.count_nonzero(weight) >= count:
            worthy = weight > 0
        elif palette.is_sparse:
            worthy |= weight > 0
        peak = self._slices[strength.argmax()] if palette.style != "labels" else weight.argmax()
        worthy[peak] |= strength.any()
        chosen = []
        for group in np.array_split(np.flatnonzero(worthy), min(count, int(worthy.sum()))):
            if peak in group and strength.any():
                chosen.append(int(peak))
            elif palette.is_sparse and weight[group].any():
                chosen.append(int(group[weight[group].argmax()]))
            else:
                chosen.append(int(group[len(group) // 2]))
        return chosen

    def _underlay(self, index: int, size: tuple[int, int]) -> Image.Image:
        """The grey anatomy of one slice at this size in pixels, drawn once."""
        if (index, size) not in self._underlays:
            grey = Image.fromarray(self._grey[index]).resize(size, Image.Resampling.BICUBIC)
            head = Image.fromarray(self._head[index] * np.uint8(255))
            # Steepening the blurred edge gives a smooth outline rather than a staircase or a haze.
            outline = head.resize(size, Image.Resampling.BICUBIC).point(
                np.clip(3 * np.arange(256) - 200, 0, 255).tolist()
            )
            white = Image.new("L", size, 255)
            self._underlays[index, size] = Image.composite(grey, white, outline).convert("RGB")
        return self._underlays[index, size]


def _slicing_axis(shape: tuple[int, ...]) -> int:
    """The axis to slice across: axial, unless the image is a slab in another plane."""
    thinnest = int(np.argmin(shape))
    return thinnest if shape[thinnest] < shape[2] and shape[thinnest] <= 3 else 2


def _bounding_box(head: np.ndarray) -> tuple[slice, slice, slice]:
    """The rows and columns that the head (slices, rows, columns) reaches in any slice."""
    down, across = np.nonzero(head.any(axis=0))
    return np.s_[:, down.min() : down.max() + 1, across.min() : across.max() + 1]


def _shade(background: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Grey levels, light enough for colours to stand out, and where the head is."""
    tissue = background[mask & (background > 0)]
    if not tissue.size:
        return np.full(mask.shape, _FLAT, np.uint8), mask
    typical, high = np.percentile(tissue, [50, 99])
    floor = 0.3 * typical
    head = ndimage.binary_fill_holes(
        background > floor, ndimage.generate_binary_structure(2, 1)[None]
    )
    shares = np.clip((background - floor) / (high - floor), 0, 1)
    grey = np.where(head, _DARKEST + (_LIGHTEST - _DARKEST) * shares, _PALE)
    return grey.astype(np.uint8), head | mask


def _slice_positions(affine: np.ndarray, shape: tuple[int, ...], axis: int) -> np.ndarray:
    """The position of each slice's centre along the axis, in mm."""
    centres = np.tile((np.array(shape) - 1) / 2, (shape[axis], 1))
    centres[:, axis] = np.arange(shape[axis])
    return centres @ affine[axis, :3] + affine[axis, 3]
