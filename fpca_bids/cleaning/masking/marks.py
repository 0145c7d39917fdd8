"""Reading a mask's files onto a run's points, without the run's values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.overlays import placement_notes, read_marks
from fpca_bids.cleaning.masking.doubts import grey_matter_doubts, template_doubts
from fpca_bids.cleaning.masking.recipes import Recipe, find_recipe
from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import POINT_NOUNS, Geometry
from fpca_bids.formats.images import read_header
from fpca_bids.inputs.run import Run


@dataclass(frozen=True, eq=False)
class Marked:
    """What a mask's files mark. Arrays are (n_points,)."""

    chosen: np.ndarray
    notes: tuple[str, ...] = ()
    inside: np.ndarray | None = None
    """What the mask files mark, before grey matter narrows it."""
    probability: np.ndarray | None = None


def check_mask(run: Run, mask: str | Path) -> None:
    """Raise the faults that can be known without reading the run's values."""
    recipe = find_recipe(run, mask)
    if recipe.grey_matter:
        read_header([recipe.grey_matter])
    if recipe.inside:
        _read_inside(recipe, image_geometry(run))


def read_mask(run: Run, mask: str | Path, gm_threshold: float, geometry: Geometry) -> np.ndarray:
    """Return what the mask's files mark, (n_points,) bool; all, where the data would decide."""
    return read_marked(run, find_recipe(run, mask), geometry, gm_threshold).chosen


def mask_notes(run: Run, mask: str | Path, gm_threshold: float) -> tuple[str, ...]:
    """List the warnings that the mask's files give, without reading the run's values."""
    recipe = find_recipe(run, mask)
    return read_marked(run, recipe, image_geometry(run), gm_threshold).notes if recipe.files else ()


def image_geometry(run: Run) -> Geometry:
    """Read the geometry of a run's image."""
    return read_header(run.images, run.entities.get("space")).geometry


def read_marked(run: Run, recipe: Recipe, geometry: Geometry, gm_threshold: float) -> Marked:
    """Intersect the mask files with the thresholded grey-matter map."""
    inside, notes = _read_inside(recipe, geometry) if recipe.inside else (None, [])
    chosen = np.ones(geometry.n_points, bool) if inside is None else inside
    if recipe.grey_matter is None:
        return Marked(chosen, tuple(notes), inside)
    values = np.nan_to_num(read_onto([recipe.grey_matter], geometry, interpolation="linear"))
    # Some maps, nilearn's among them, are stored as bytes.
    full_scale = 255 if values.max() > 101 else 100 if values.max() > 2 else 1
    chosen, probability = chosen & (values > gm_threshold * full_scale), values / full_scale
    if not chosen.any():
        raise DataError(
            "The mask is empty: no voxel of the image has a grey-matter probability "
            f"above {gm_threshold:g}.",
            "Lower --gm-threshold, check the image's space, or choose another --mask.",
            recipe.grey_matter,
        )
    if run.grey_matter:
        notes += placement_notes([run.grey_matter], geometry)
        if inside is not None:
            notes += grey_matter_doubts(probability, inside, run.grey_matter.name, geometry.volume)
    elif inside is not None:
        notes += template_doubts(probability, inside, geometry)
    return Marked(chosen, tuple(notes), inside, probability)


def _read_inside(recipe: Recipe, geometry: Geometry) -> tuple[np.ndarray, list[str]]:
    """Read the mask files onto the geometry, (n_points,) bool, with warnings."""
    inside, notes = read_marks(recipe.inside, geometry)
    if not inside.any():
        raise DataError(
            f"The mask is empty: it marks none of the image's {geometry.n_points:,} "
            f"{POINT_NOUNS[geometry.form]}.",
            "Check that it is not all zeros and is in the same space as the image.",
            recipe.inside[0],
        )
    return inside, notes
