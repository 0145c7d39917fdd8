"""Peak memory of long runs, against three times their masked data plus 400 MB."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

from benchmarks.harness import Ratio, print_ratios, real_data
from benchmarks.processes import FPCA_BIDS, peak_megabytes
from fpca_bids.derivatives.files import json_text, write_atomically
from fpca_bids.formats.encoding import encode_maps
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.images import read_header
from fpca_bids.simulate.head import simulate_head

N_VOLUMES = 1200


def long_run(label: str, domain: Domain, root: Path, name: str, *options: object) -> Ratio:
    """Fill the domain with noise, and analyse it with the default cleaning and a report."""
    values = np.random.default_rng(0).standard_normal((N_VOLUMES, domain.size), dtype=np.float32)
    values += 100
    (file,) = encode_maps(domain, values.T, repetition_time=0.72)
    write_atomically(root / "task-rest_bold.json", json_text({"RepetitionTime": 0.72}))
    (root / "sub-01" / "func").mkdir(parents=True)
    with (root / "sub-01" / "func" / f"{name}{file.extension}").open("wb") as stream:
        file.write(stream)
    peak = peak_megabytes((*FPCA_BIDS, root, root / "out", "participant", *options))
    work = f"{label}, {domain.size:,} × {N_VOLUMES:,}, against 3 × its data + 400 MB"
    return Ratio(work, peak, 3 * values.nbytes / 1e6 + 400, 1, "MB")


def measure() -> Iterator[Ratio]:
    with TemporaryDirectory() as name:
        folder, head = Path(name), simulate_head(2.0)
        # The usual 2 mm box, in which the brain is only a quarter.
        margins = [
            (lack // 2, lack - lack // 2) for lack in np.subtract((91, 109, 91), head.brain.shape)
        ]
        brain = np.pad(head.brain, margins)
        nib.Nifti1Image(brain.astype(np.uint8), head.affine).to_filename(folder / "mask.nii")
        domain = Domain(read_header([folder / "mask.nii"]).geometry, brain.ravel(order="F"))
        yield long_run("Memory of a 2 mm run", domain, folder / "volume", "sub-01_task-rest_bold")

        geometry = read_header(list(real_data("cifti").rglob("*.dtseries.nii"))).geometry
        domain = Domain(geometry, np.ones(geometry.n_points, dtype=bool))
        meshes = sorted(real_data("fslr32k").glob("*midthickness*"))
        name = "sub-01_task-rest_space-fsLR_den-91k_bold"
        yield long_run("Memory of a CIFTI run", domain, folder / "cifti", name, "--mesh", *meshes)


if __name__ == "__main__":
    print_ratios(measure())
