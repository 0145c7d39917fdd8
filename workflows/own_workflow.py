"""Functional PCA of one run in a Nipype workflow of your own. It gives the command's numbers.

    python workflows/own_workflow.py BOLD.nii.gz MASK.nii.gz OUTPUT_DIR

Put any other interface between these: each step reads and writes ordinary images.
"""

import os
import sys
from itertools import pairwise
from pathlib import Path

from fpca_bids import interfaces

# isort: split
from nipype import DataSink, Node, Workflow


def build(bold: Path, mask: Path, output_dir: Path) -> Workflow:
    """Mask, smooth, filter and standardise a run, then fit and decompose its curves."""
    steps = [
        Node(interfaces.ApplyMask(in_file=str(bold), mask_file=str(mask)), "mask"),
        Node(interfaces.SmoothImages(fwhm=6), "smooth"),
        Node(interfaces.FilterSeries(high_pass_period=128), "filter"),
        Node(interfaces.Standardize(kind="zscore"), "standardize"),
        Node(interfaces.FitSplines(), "splines"),
    ]
    pca = Node(interfaces.FunctionalPCA(n_components=10), "pca")
    sink = Node(DataSink(base_directory=str(output_dir)), "sink")
    workflow = Workflow("own", base_dir=output_dir / "work")
    for earlier, later in pairwise(steps):
        workflow.connect([(earlier, later, [("out_file", "in_file"), ("mask_file", "mask_file")])])
    for name in ("coefficients_file", "basis_file", "mask_file"):
        workflow.connect(steps[-1], name, pca, name)
    for name in ("components_file", "eigenfunctions_file", "metrics_file"):
        workflow.connect(pca, name, sink, f"fpca.@{name}")
    return workflow


if __name__ == "__main__":
    os.environ["NIPYPE_NO_ET"] = "1"  # Otherwise Nipype's own interfaces contact its server.
    build(*(Path(word).absolute() for word in sys.argv[1:])).run()
