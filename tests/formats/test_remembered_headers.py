"""Surface headers are parsed once, and never outlive what they describe."""

import numpy as np
import pytest

from fpca_bids.config.faults import DataError
from fpca_bids.formats import gifti
from fpca_bids.formats.images import read_header
from tests.formats.image_files import grayordinates, save_cifti, save_gifti


def test_cifti_files_share_grayordinates_but_not_their_times(tmp_path):
    first = read_header([save_cifti(tmp_path / "a.dtseries.nii", np.ones((7, 2)))], "fsLR")
    path = save_cifti(tmp_path / "b.dtseries.nii", np.ones((7, 3)), step=2)
    second = read_header([path])
    assert second.geometry.brain_models is first.geometry.brain_models
    assert (second.n_volumes, second.repetition_time, second.geometry.space) == (3, 2, None)
    save_cifti(path, np.ones((5, 3)), grayordinates()[:5])
    assert read_header([path]).geometry.volume is None
    path.write_bytes(path.read_bytes().replace(b"</VertexIndices>", b"</VertexIndicez>"))
    with pytest.raises(DataError, match="damaged"):
        read_header([path])


def test_a_gifti_file_is_read_again_once_it_changes(tmp_path):
    values = np.random.default_rng(0).normal(size=(12, 3000))
    path = save_gifti(tmp_path / "hemi-L_bold.func.gii", values)
    assert gifti.read_contents(path) is gifti.read_contents(path)
    save_gifti(path, values[:11])
    assert read_header([path]).n_volumes == 11
