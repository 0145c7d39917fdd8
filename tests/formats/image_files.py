"""Small images written by nibabel, for tests of the readers."""

import nibabel as nib
import numpy as np
from nibabel import cifti2, gifti

AFFINE = np.array([[2.0, 0, 0, -6], [0, 3, 0, -9], [0, 0, 4, -8], [0, 0, 0, 1]])
SHAPE = (6, 7, 5)
# For as_reoriented: nibabel 5.3's slicer[::-1] gives a wrong affine.
FLIP_X = np.array([[0, -1], [1, 1], [2, 1]])


def flat(grid):
    """(x, y, z[, t]) as (points[, t]) in the order of the file."""
    return grid.reshape(-1, *grid.shape[3:], order="F")


def save_nifti(path, data, affine=AFFINE, orientation=None):
    image = nib.Nifti1Image(np.asarray(data, np.float32), affine)
    path.parent.mkdir(parents=True, exist_ok=True)
    (image if orientation is None else image.as_reoriented(orientation)).to_filename(path)
    return path


def save_gifti(path, arrays, structure=None, labels=None, **options):
    image = gifti.GiftiImage(meta=gifti.GiftiMetaData())
    if structure:
        image.meta["AnatomicalStructurePrimary"] = structure
    for key, name in (labels or {}).items():
        image.labeltable.labels.append(gifti.GiftiLabel(key))
        image.labeltable.labels[-1].label = name
    for array in arrays:
        stored = np.asarray(array, np.int32 if labels else np.float32)
        image.add_gifti_data_array(gifti.GiftiDataArray(stored, **options))
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def save_mesh(path, n_vertices, shift=0.0, structure=None):
    """A strip of triangles whose first vertex lies at `shift` on every axis."""
    steps = np.arange(n_vertices)
    vertices = (np.column_stack([steps, steps % 2, 0 * steps]) + shift).astype(np.float32)
    faces = (steps[:-2, None] + np.arange(3)).astype(np.int32)
    meta = {"AnatomicalStructurePrimary": structure} if structure else {}
    arrays = [
        gifti.GiftiDataArray(vertices, "pointset", meta=meta),
        gifti.GiftiDataArray(faces, "triangle"),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    gifti.GiftiImage(darrays=arrays).to_filename(path)
    return path


def grayordinates():
    """Left vertices 1, 2, 4 and right 0, 3 of meshes of five, then voxels (1,2,3) and (4,0,1)."""
    models = cifti2.BrainModelAxis
    voxels = np.array([[1, 2, 3], [4, 0, 1]])
    return (
        models.from_surface([1, 2, 4], 5, "CortexLeft")
        + models.from_surface([0, 3], 5, "CortexRight")
        + models("ThalamusLeft", voxel=voxels, affine=AFFINE, volume_shape=SHAPE)
    )


def save_cifti(path, values, models=None, step=0.8):
    """`values` is (points, volumes)."""
    axes = (cifti2.SeriesAxis(0, step, values.shape[1]), models or grayordinates())
    cifti2.Cifti2Image(np.asarray(values, np.float32).T, axes).to_filename(path)
    return path
