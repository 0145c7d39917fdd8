"""Small data sets for the discovery tests. An image's voxels all hold one telling value."""

import json
import shutil

import nibabel as nib
import numpy as np

RAW = {"Name": "raw", "BIDSVersion": "1.10.0"}
DERIVED = RAW | {"DatasetType": "derivative", "GeneratedBy": [{"Name": "fMRIPrep"}]}


def write(path, content=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return path


def write_image(path, value=0, n_volumes=10, tr=2.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.name.endswith(".gii"):
        side = "CortexRight" if "hemi-R" in path.name else "CortexLeft"
        image = nib.GiftiImage(
            meta=nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=side),
            darrays=[nib.gifti.GiftiDataArray(np.full(12, value, np.float32))] * n_volumes,
        )
    elif path.name.endswith(".dtseries.nii"):
        axes = (
            nib.cifti2.SeriesAxis(0, tr, n_volumes),
            nib.cifti2.BrainModelAxis.from_mask(np.ones(12), "CortexLeft"),
        )
        image = nib.Cifti2Image(np.full((n_volumes, 12), value, np.float32), axes)
    else:
        shape = (2, 3, 4) if n_volumes == 1 else (2, 3, 4, n_volumes)
        image = nib.Nifti1Image(np.full(shape, value, np.float32), np.eye(4))
        image.header.set_xyzt_units("mm", "sec")
        image.header["pixdim"][4] = tr
    image.to_filename(path)
    return path


def value_of(path):
    image = nib.load(path)
    return (image.darrays[0].data if path.suffix == ".gii" else image.get_fdata()).flat[0]


def place(root, name, datatype="func"):
    """Where BIDS puts a file of this name."""
    folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    return root.joinpath(*folders, datatype, name)


def data_set(root, names=(), description=RAW):
    """Images with the values 0, 1, ... in the order of `names`, two seconds a volume."""
    write(root / "dataset_description.json", description)
    write(root / "bold.json", {"RepetitionTime": 2.0})
    for value, name in enumerate(names):
        write_image(place(root, name), value)
    return root


def write_events(path, onset):
    return write(path, f"onset\tduration\ttrial_type\n{onset}\t1\tgo\n")


def filled_copy(skeleton, target, n_volumes=10):
    """A copy of a data set of empty files, with small images in place of the series."""
    for source in skeleton.rglob("*.*"):
        path = target / source.relative_to(skeleton)
        path.parent.mkdir(parents=True, exist_ok=True)
        if ("_bold." in path.name or "_pet." in path.name) and path.suffix != ".json":
            write_image(path, n_volumes=n_volumes)
        elif source.is_file():
            shutil.copyfile(source, path)
    return target
