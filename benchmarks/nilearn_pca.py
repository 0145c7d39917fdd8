"""The baseline for a whole run: mask, smooth, filter, ordinary PCA and save, with nilearn."""

import sys
from pathlib import Path

import numpy as np
from nilearn.maskers import NiftiMasker
from sklearn.decomposition import PCA


def main(bold: str, mask: str, output_dir: str) -> None:
    # Cosines, like ours. nilearn's default Butterworth filter is slower.
    filtering = {"high_pass": 1 / 128, "t_r": 2.0, "clean_args": {"filter": "cosine"}}
    masker = NiftiMasker(mask, smoothing_fwhm=6, standardize="zscore_sample", **filtering)
    pca = PCA(10)
    scores = pca.fit_transform(masker.fit_transform(bold).T)
    masker.inverse_transform(scores.T).to_filename(Path(output_dir, "components.nii.gz"))
    np.savetxt(Path(output_dir, "mixing.tsv"), pca.components_.T, delimiter="\t")


if __name__ == "__main__":
    main(*sys.argv[1:])
