"""Masks, seeds and atlases laid over the data: which points they mark, and whether they fit."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.aligned import read_onto
from fpca_bids.anatomy.resampling import matched_by_index, same_points
from fpca_bids.anatomy.templates import is_adult_mni
from fpca_bids.formats.geometry import Geometry
from fpca_bids.formats.images import read_header
from fpca_bids.formats.names import parse_name

_RESIDUE = 1e-4
"""Of the largest value. Interpolation and scale factors leave this much where 0 was meant."""
OWN_SPACES = {None, "T1w", "T2w", "anat", "func", "boldref", "scanner", "individual", "orig"}
"""The labels of a volume that has not been warped to a template."""
_MNI_CODE = 4
"""NIfTI's code for an sform or qform that leads to MNI152."""
_MNI_IN_NAME = re.compile(r"MNI|(?<![A-Za-z])mni")


def read_marks(paths: Sequence[Path], geometry: Geometry) -> tuple[np.ndarray, list[str]]:
    """Read a mask as (n_points,) bool, with warnings.

    It marks its non-zero points, residue aside. One that fades from 1 to 0 is cut at a half.
    """
    values = np.nan_to_num(read_onto(paths, geometry))
    sizes, name = np.abs(values), paths[0].name
    peak = float(sizes.max())
    marked = sizes > min(_RESIDUE * peak, 0.5)
    notes, held = placement_notes(paths, geometry), values[marked]
    if not marked.any():
        return marked, notes
    cause = (
        f"{name} is not binary: besides 0 it holds values from {held.min():.3g} to {held.max():.3g}"
    )
    remedy = "Save a mask of 0 and 1, and resample it by nearest neighbour only."
    fractional = np.abs(held - np.rint(held)).max() > 1e-3 or peak < 0.5
    fades = fractional and sizes[marked].min() < 0.05 * peak
    if fades and 0.5 < values.max() <= 1.5 and held.min() > -0.5:
        marked = values >= 0.5
        notes.append(f"{cause}, as after interpolation. Those from 0.5 up count. {remedy}")
    elif np.ptp(held) > 0.01 * peak and (fades or (fractional and peak <= 1.5)):
        notes.append(f"{cause}, and all of them count. {remedy}")
    elif marked.all() and len(np.unique(held)) == 2:
        notes.append(f"{name} has two values but no 0, so it marks every point. {remedy}")
    return marked, notes


def placement_notes(paths: Sequence[Path], geometry: Geometry) -> list[str]:
    """Warn where a volume's header or name casts doubt on where it lies in the data."""
    if geometry.volume is None:
        return []
    header, name = read_header(paths), paths[0].name
    if header.geometry.form != "volume":
        return []
    if matched_by_index(header.geometry, geometry):
        note = (
            f"{name} has no affine of its own (sform or qform) but the data's shape, so it is "
            "matched voxel for voxel. Save it with the data's affine to be sure of left and right."
        )
        # An image without orientation has its own warning.
        return [note] if geometry.volume.oriented else []
    notes = [f"{name}: {note}" for note in header.notes]
    stated = _stated_space(paths[0], header.geometry, geometry)
    if stated and geometry.form == "volume" and not _same_space(stated, geometry.space):
        notes.append(
            f"{name} is in the space {stated}, but the data are in "
            f"{geometry.space or 'their native space'}. It is placed by coordinates, with no warp. "
            "Give a file in the data's space, or choose other data with --space."
        )
    return notes


def _stated_space(path: Path, own: Geometry, data: Geometry) -> str | None:
    """Name the space that a volume's file claims. Published atlases rarely have BIDS names."""
    entities = parse_name(path)[0]
    if stated := entities.get("space") or entities.get("tpl"):
        return stated
    assert own.volume and data.volume
    unwarped = data.space in OWN_SPACES and data.volume.xform_code != _MNI_CODE
    claims_mni = own.volume.xform_code == _MNI_CODE or _MNI_IN_NAME.search(path.name)
    # A file on the data's very grid was made for them, whatever it was made from.
    return "MNI" if unwarped and claims_mni and not same_points(own, data) else None


def _same_space(stated: str, space: str | None) -> bool:
    """Whether two space labels name one space, or two within a few millimetres."""
    names = [label and label.partition("+")[0] for label in (stated, space)]
    adult = [is_adult_mni(name) or name == "MNI" for name in names]
    return names[0] == names[1] or all(adult) or OWN_SPACES.issuperset(names)
