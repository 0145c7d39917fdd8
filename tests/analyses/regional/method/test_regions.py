import numpy as np
import pytest

from fpca_bids.analyses.regional.method.regions import find_regions
from fpca_bids.config.faults import UsageError


def homologues(regions):
    return [(left.name, right.name) for left, right in regions.homologues]


def test_an_atlas_keeps_active_points_but_the_control_keeps_all():
    labels = np.repeat([0, 4, 7, 9], 3)
    active = np.array([1, 1, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0], bool)
    coordinates = np.arange(36.0).reshape(12, 3)
    regions = find_regions(
        labels, coordinates, names={9: "pole"}, active=active, min_size=2, control="pole"
    )
    assert regions.labels.tolist() == [0, 0, 0, 4, 4, 0, 0, 0, 0, 9, 9, 9]
    assert [region.name for region in regions.found] == ["4", "pole"]
    assert regions.control is regions.found[1]
    np.testing.assert_allclose(regions.found[0].centre, [10.5, 11.5, 12.5])


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("L_V1", "R_V1"),
        ("7Networks_LH_Vis_1", "7Networks_RH_Vis_1"),
        ("Left Amygdala", "Right Amygdala"),
        ("ctx-lh-cuneus", "ctx-rh-cuneus"),
        ("Calcarine_L", "Calcarine_R"),
        ("leftMT", "rightMT"),
        ("L_10r_ROI", "R_10r_ROI"),
        ("10r_L", "10r_R"),
    ],
)
def test_homologues_by_name_need_no_coordinates(left, right):
    regions = find_regions(np.array([1, 2, 3]), None, names={1: right, 2: left, 3: "Lingual"})
    assert homologues(regions) == [(left, right)]
    assert [region.hemisphere for region in regions.found] == ["R", "L", ""]


def test_a_silent_homologue_is_not_replaced_by_its_neighbour():
    names = {1: "L_V1", 2: "R_V1", 3: "L_V2", 4: "R_V2"}
    regions = find_regions(np.array([1, 4]), np.array([[-9, 0, 0], [9, 0, 0]]), names=names)
    assert homologues(regions) == []


@pytest.mark.parametrize("midline", [0, 90])
def test_homologues_by_mirrored_centres(midline):
    x, y = [-40, 42, 30, -40, 40, -5, 5], [0, 3, 9, 60, 95, -50, -50]
    coordinates = np.c_[np.add(x, midline), y, np.zeros(7)]
    regions = find_regions(np.array([1, 2, 3, 4, 5, 6, 6]), coordinates, midline=midline)
    assert homologues(regions) == [("1", "2")]
    assert [region.hemisphere for region in regions.found] == ["L", "R", "R", "L", "R", ""]


def test_sides_of_a_surface_and_repeated_names():
    regions = find_regions(
        np.array([1, 2]), None, names={1: "V1", 2: "V1"}, sides=np.array([*"LR"])
    )
    assert [(r.name, r.hemisphere) for r in regions.found] == [("V1_1", "L"), ("V1_2", "R")]


def test_a_control_that_is_unknown_or_outside_the_mask():
    names = {1: "V1", 2: "Pole"}
    with pytest.raises(UsageError, match=r"'pole'.*'Pole'"):
        find_regions(np.array([1]), None, names=names, control="pole")
    assert "no points" in find_regions(np.array([1]), None, names=names, control="Pole").notes[0]
