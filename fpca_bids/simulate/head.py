"""A coarse head in MNI space, for simulated studies to take place in."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from fpca_bids.anatomy.templates import find_anatomy

SPACE = "MNI152NLin2009cAsym"
_LOWER_CORNER = np.array([-72.0, -104.0, -56.0])
_EXTENT = np.array([144.0, 176.0, 136.0])


@dataclass(frozen=True, eq=False)
class Head:
    """A grid that is symmetric about the midline, with a mean image on it."""

    affine: np.ndarray
    baseline: np.ndarray
    """(x, y, z), about 1000 in the brain and 0 outside."""

    @property
    def brain(self) -> np.ndarray:
        """The brain mask: boolean (x, y, z)."""
        return self.baseline > 0

    def distances(self, centre: tuple[float, float, float]) -> np.ndarray:
        """Measure each voxel's distance (x, y, z) in mm from a position in mm."""
        positions = apply_affine(self.affine, np.indices(self.baseline.shape).T)
        return np.linalg.norm(positions - centre, axis=-1).T

    def save(self, values: np.ndarray, path: Path, repetition_time: float | None = None) -> None:
        """Write `values` (x, y, z[, volumes]) as a NIfTI image on this grid."""
        image = nib.Nifti1Image(values, self.affine)
        image.header.set_xyzt_units("mm", "sec")
        if repetition_time:
            image.header.set_zooms((*image.header.get_zooms()[:3], repetition_time))
        path.parent.mkdir(parents=True, exist_ok=True)
        image.to_filename(path)


def simulate_head(voxel_size: float) -> Head:
    """Sample the template's brain every `voxel_size` mm."""
    shape = np.round(_EXTENT / voxel_size).astype(int) + 1
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = _LOWER_CORNER + (_EXTENT - (shape - 1) * voxel_size) / 2
    template = nib.load(find_anatomy(SPACE))
    to_template = np.linalg.inv(template.affine) @ affine
    voxels = apply_affine(to_template, np.indices(shape).T).round().astype(int)
    anatomy = np.asarray(template.dataobj, dtype=float)[tuple(voxels.T)]
    anatomy /= np.percentile(anatomy[anatomy > 0], 90)
    return Head(affine, np.where(anatomy > 0.15, 500 + 600 * anatomy, 0))
