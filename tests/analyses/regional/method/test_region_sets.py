import numpy as np
import pytest

from fpca_bids.analyses.regional.method.region_sets import build_hierarchy
from fpca_bids.analyses.regional.method.regions import find_regions
from fpca_bids.config.faults import UsageError

NAMES = {1: "L_V1", 2: "R_V1", 3: "L_MT+", 4: "pole", 5: "R_MT+"}
REGIONS = find_regions(np.repeat([1, 2, 3, 4], 3), None, names=NAMES, control="pole")


def levels(hierarchy):
    return {region_set.name: region_set.levels for region_set in hierarchy.sets}


def test_every_level_and_no_set_twice():
    assert levels(build_hierarchy(REGIONS, named=["L_MT+ + R_V1", "L_MT++1"])) == {
        "L_V1": ("single",),
        "R_V1": ("single",),
        "L_MT+": ("single",),
        "L_V1+R_V1": ("homologues",),
        "L_V1+L_MT+": ("pair", "named"),
        "L_V1+pole": ("control",),
        "R_V1+pole": ("control",),
        "L_MT++pole": ("control",),
        "L_MT++R_V1": ("named",),
        "L_V1+R_V1+L_MT+": ("all",),
    }


def test_unknown_repeated_and_silent_regions():
    with pytest.raises(UsageError, match=r"no region called 'L_V9'.*'L_V1'"):
        build_hierarchy(REGIONS, named=["R_V1+L_V9"])
    with pytest.raises(UsageError, match="repeats"):
        build_hierarchy(REGIONS, named=["R_V1+2"])
    assert "remain in 'R_MT+'" in build_hierarchy(REGIONS, named=["R_V1+R_MT+"]).notes[0]


def test_the_bound_keeps_the_largest_regions_and_says_so():
    regions = find_regions(np.repeat([1, 2, 3, 4, 5], [1, 5, 2, 4, 3]), None)
    bounded = build_hierarchy(regions, max_pairs=3)
    pairs = {name for name, asked in levels(bounded).items() if "pair" in asked}
    assert pairs == {"2+4", "2+5", "4+5"}
    assert "Of 10 pairs" in bounded.notes[0]
    assert not build_hierarchy(regions, max_pairs=10).notes


def test_within_slice():
    hierarchy = build_hierarchy(REGIONS, slices=np.array([0, 0, 1, 1, 1, 2, 3, 3, 3, 0, 0, 0]))
    sets = {region_set.name: region_set for region_set in hierarchy.sets}
    assert sets["L_V1"].rows.tolist() == [0, 1]
    both = sets["L_V1+R_V1"]
    assert (both.rows.tolist(), both.labels.tolist(), both.slice_index) == ([2, 3, 4], [1, 2, 2], 1)
    assert both.levels == ("homologues", "all")
    assert "No slice crosses all 3" in hierarchy.notes[0]
    assert "share no slice: L_V1+L_MT+" in hierarchy.notes[1]


def test_no_region_is_a_result():
    hierarchy = build_hierarchy(find_regions(np.zeros(5, int), None), named=["1+2"])
    assert hierarchy.sets == ()
    assert "No region" in hierarchy.notes[0]
