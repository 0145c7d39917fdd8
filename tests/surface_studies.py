"""Tiny surface studies, written and read with nibabel. A hemisphere is a sphere without its cap."""

import json

import nibabel as nib
import numpy as np
from nibabel import cifti2, gifti

from fpca_bids.simulate.surfaces import sphere_mesh
from tests.formats.image_files import AFFINE, SHAPE, save_cifti, save_gifti

N, RADIUS, TR = 300, 30.0, 2.0
SPHERE, FACES = sphere_mesh(N)
PLACES = np.vstack([SPHERE, SPHERE])
CORTEX = PLACES[:, 0] < 0.8
LEFT = np.arange(2 * N) < N
VOXELS = np.array([[1, 2, 3], [2, 2, 3], [4, 0, 1]])
QUICK = ("--nprocs", 1, "--no-report")


def save_meshes(folder, scale=RADIUS, n_vertices=N):
    vertices, faces = sphere_mesh(n_vertices)
    arrays = [
        gifti.GiftiDataArray(np.float32(scale * vertices), "pointset"),
        gifti.GiftiDataArray(np.int32(faces), "triangle"),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"hemi-{side}_midthickness.surf.gii" for side in "LR"]
    for path in paths:
        gifti.GiftiImage(darrays=arrays).to_filename(path)
    return paths


def save_halves(pattern, values, sides="LR", **options):
    """`values` is (2N,) or (2N, k), and `pattern` a path with {} for the side."""
    halves = dict(zip("LR", np.split(np.reshape(values, (2 * N, -1)), 2), strict=True))
    return [
        save_gifti(pattern.with_name(pattern.name.format(side)), halves[side].T, **options)
        for side in sides
    ]


def models(right_first=False):
    """The cortex, then three voxels."""
    axis, vertices = cifti2.BrainModelAxis, np.flatnonzero(CORTEX[:N])
    sides = ("CortexLeft", "CortexRight")[:: -1 if right_first else 1]
    first, second = (axis.from_surface(vertices, N, name) for name in sides)
    return first + second + axis("ThalamusLeft", voxel=VOXELS, affine=AFFINE, volume_shape=SHAPE)


def save_run(root, name, values, form="gifti", sides="LR"):
    """`values` is (2N, volumes). A CIFTI file's voxels repeat its first three vertices."""
    folder = root / name.split("_")[0] / "func"
    folder.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Tiny", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    (folder / f"{name}_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
    if form == "gifti":
        save_halves(folder / f"{name}_hemi-{{}}_space-tiny_bold.func.gii", values, sides)
    else:
        rows = np.vstack([values[CORTEX], values[CORTEX][:3]])
        save_cifti(folder / f"{name}_space-tiny_bold.dtseries.nii", rows, models(), TR)
    return folder


def read_surface(folder, pattern):
    """The one result that matches, as (k, vertices), or (vertices,) for a single map."""
    if paths := sorted(folder.rglob(f"{pattern}.func.gii")):
        assert len(paths) <= 2
        halves = [[array.data for array in nib.load(path).darrays] for path in paths]
        return np.hstack(halves).squeeze()
    (path,) = folder.rglob(f"{pattern}.dscalar.nii")
    image = nib.load(path)
    values = np.zeros((image.shape[0], 2 * N))
    for name, columns, part in image.header.get_axis(1).iter_structures():
        if "CORTEX" in name:
            values[:, part.vertex + N * ("RIGHT" in name)] = image.get_fdata()[:, columns]
    return values.squeeze()


def said(finished):
    """The console's text, without its line breaks."""
    return " ".join((finished.out + finished.err).split())


def likeness(a, b):
    return abs(np.corrcoef(a, b)[0, 1])
