import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fpca_bids.anatomy.meshes import find_meshes
from fpca_bids.config.faults import NotFoundError
from fpca_bids.formats.geometry import Domain, Geometry, SurfacePart
from fpca_bids.formats.images import read_maps
from fpca_bids.reporting.brain.painter import BrainPainter
from fpca_bids.reporting.palettes import choose_palette
from tests.formats.image_files import save_nifti

pytestmark = pytest.mark.filterwarnings("error")
KEY_HEIGHT = 40


def painter_and_values(folder, grid, **options):
    values, geometry = read_maps([save_nifti(folder / "map.nii", grid, **options)])
    return BrainPainter(Domain(geometry, np.ones(geometry.n_points, bool))), values[:, 0]


def red_pixels(picture):
    """Their rows and columns, above the colour bar."""
    pixels = np.asarray(picture, int)[:-KEY_HEIGHT]
    return np.nonzero(pixels[..., 0] > pixels[..., 2] + 30)


def cortex(space="fsaverage5"):
    steps = np.arange(10242)
    parts = tuple(SurfacePart(side, 10242, i * 10242 + steps, steps) for i, side in enumerate("LR"))
    return Domain(Geometry("gifti", 20484, None, parts, space), np.ones(20484, bool))


def test_left_front_is_top_left_and_voxels_keep_their_shape(tmp_path):
    grid = np.zeros((12, 10, 1))
    grid[1, 8] = 5
    painter, values = painter_and_values(tmp_path, grid)
    picture = painter.paint(values, threshold=1)
    rows, columns = red_pixels(picture)
    assert columns.max() < picture.width / 2 and rows.max() < picture.height / 3
    assert (np.ptp(rows) + 1) / (np.ptp(columns) + 1) == pytest.approx(3 / 2, abs=0.1)


@pytest.mark.parametrize("orientation", [[[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, -1]]])
def test_the_files_orientation_does_not_show(tmp_path, orientation):
    grid = np.random.default_rng(0).normal(size=(8, 9, 20))
    pictures = [
        painter.paint(values)
        for painter, values in (
            painter_and_values(tmp_path, grid, orientation=each) for each in (None, orientation)
        )
    ]
    assert_array_equal(*pictures)


@pytest.mark.parametrize("threshold", [None, 2])
def test_the_peak_is_shown_in_whichever_slice_it_lies(tmp_path, threshold):
    for index in range(0, 40, 3):
        grid = np.full((8, 8, 40), -3.0)
        grid[4, 4, index] = 4
        painter, values = painter_and_values(tmp_path, grid)
        assert red_pixels(painter.paint(values, threshold=threshold, compact=True))[0].size


@pytest.mark.parametrize("shape", [(1, 9, 9), (9, 1, 9), (9, 9, 1), (1, 1, 1)])
def test_a_single_slice_is_shown_whole(tmp_path, shape):
    painter, values = painter_and_values(tmp_path, np.ones(shape))
    rows, columns = red_pixels(painter.paint(values, style="labels", colours=["#ff0000"]))
    assert min(np.ptp(rows), np.ptp(columns)) > 60


@pytest.mark.parametrize("style", ["signed", "sequential", "labels"])
@pytest.mark.parametrize("level", [0, np.nan, -np.inf])
@pytest.mark.parametrize("threshold", [None, 3])
def test_maps_with_nothing_to_show(tmp_path, style, level, threshold):
    painter, values = painter_and_values(tmp_path, np.full((4, 4, 4), level))
    picture = painter.paint(values, style=style, threshold=threshold, compact=True)
    assert (picture.mode, picture.width, picture.getpixel((0, 0))) == ("RGB", 640, (255,) * 3)
    assert not red_pixels(picture)[0].size


def test_colours_follow_sign_size_and_threshold():
    values = np.array([-4, -1, 0, 1, 4, np.nan])
    fading = choose_palette(values, "signed", None, (-4, 4), None).colour(values)
    assert fading[0, 2] > fading[0, 0] and fading[4, 0] > fading[4, 2]
    assert fading[2, 3] == fading[5, 3] == 0 < fading[1, 3] < fading[0, 3] == 255
    cut = choose_palette(values, "signed", 2, None, None).colour(values)
    assert cut[:, 3].tolist() == [255, 0, 0, 0, 255, 0]


def test_a_patch_of_cortex_shows_in_its_own_view_only():
    domain = cortex()
    painter = BrainPainter(domain)
    positions = np.vstack([mesh.vertices for mesh in find_meshes(domain.geometry)])
    # Motor cortex is lateral and the precuneus medial, both in the upper half.
    places = [(-55, -10, 40), (-4, -55, 40), (4, -55, 40), (55, -10, 40)]
    for view, place in enumerate(places):
        patch = np.linalg.norm(positions - place, axis=1) < 6
        picture = painter.paint(patch * 1.0, threshold=0.5)
        rows, columns = red_pixels(picture)
        assert set(columns // (picture.width // 4)) == {view}
        assert rows.mean() < (picture.height - KEY_HEIGHT) / 2
        if view in (1, 2):  # Medial views face each other, so the back is at the outer side.
            assert abs(columns.mean() - picture.width / 2) > picture.width / 8


def test_a_surface_needs_a_mesh():
    with pytest.raises(NotFoundError, match="--mesh"):
        BrainPainter(cortex("fsnative"))
