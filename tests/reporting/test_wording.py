import numpy as np
import pytest

from fpca_bids.reporting.wording import counted, number, p_equals, place, shortened


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (-1.234, ".2f", "−1.23"),
        (-0.001, ".2f", "0.00"),
        (np.float32(12345), ",.0f", "12,345"),
        (2.5e10, ".2g", "2.5 × 10¹⁰"),
        (-1.5e-7, ".3g", "−1.5 × 10⁻⁷"),
        (np.inf, ".2f", "inf"),
    ],
)
def test_numbers(value, spec, text):
    assert number(value, spec) == text


def test_places_counts_and_a_p_value_just_above_the_level():
    assert place([-42.2, -0.3, 5]) == "(−42, 0, 5) mm"
    assert [counted(n, "run") for n in (0, 1, 1200)] == ["0 runs", "1 run", "1,200 runs"]
    assert p_equals(0.0504) == "p = 0.0504"


def test_long_names_keep_both_ends():
    assert shortened("7Networks_LH_Default_PFC_12", 14) == "7Netw…t_PFC_12"
    assert shortened("patient", 14) == "patient"
