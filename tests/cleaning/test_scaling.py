"""Ratios and percentages are taken only of a baseline that means something."""

from dataclasses import replace

import numpy as np
import pytest

from fpca_bids.cleaning.reference import measure_reference
from fpca_bids.cleaning.scaling import scale_globally, standardize
from fpca_bids.config.faults import DataError
from fpca_bids.formats.geometry import Domain, region_geometry
from fpca_bids.formats.series import Series
from tests.region_studies import LENGTHS, pet_curves

NOISE = np.random.default_rng(0).normal(size=(40, 100))
CENTRED = NOISE - NOISE.mean(axis=1, keepdims=True)
LEVELS = np.linspace(500, 900, 40)[:, None]
CURVES = pet_curves().to_numpy().T


def series_of(values, **fields):
    n_points, n_times = values.shape
    domain = Domain(region_geometry([f"r{n}" for n in range(n_points)]), np.ones(n_points, bool))
    volumes = np.arange(n_times)
    return Series(values.astype("f4"), 2.0 * volumes, volumes, domain, values.mean(1), **fields)


def pet(values=CURVES):
    return series_of(values, is_pet=True, durations=LENGTHS, units="Bq/mL")


@pytest.mark.parametrize("kind", ["zscore", "percent", "mean", "none"])
def test_each_scale_leads_back_to_percent_change(kind):
    values = LEVELS + 5 * NOISE
    scaled = standardize(series_of(values), kind, required=True)
    found = (scaled.values - scaled.values.mean(axis=1, keepdims=True)) * scaled.scale[:, None]
    np.testing.assert_allclose(found, 100 * (values / values.mean(1)[:, None] - 1), atol=1e-4)
    assert scaled.notes == ()


WITHOUT_BASELINE = {
    "z-scores": CENTRED / CENTRED.std(axis=1, keepdims=True),
    "centred with an offset": CENTRED + 0.8,
    "scaled into 0 to 1": (NOISE - NOISE.min(1)[:, None]) / np.ptp(NOISE, axis=1)[:, None] - 0.1,
    "differences of either sign": LEVELS - 650 + NOISE,
    "negative": NOISE - LEVELS,
}


@pytest.mark.parametrize("values", WITHOUT_BASELINE.values(), ids=WITHOUT_BASELINE)
def test_no_percentage_of_a_meaningless_baseline(values):
    skipped = standardize(series_of(values), "percent", required=False)
    np.testing.assert_allclose(skipped.values, values - values.mean(1)[:, None], atol=1e-3)
    assert (skipped.units, skipped.mean_free) == ("image units", True)
    assert "percent scaling was skipped" in skipped.notes[0]
    with pytest.raises(DataError, match="--standardize none"):
        standardize(series_of(values), "mean", required=True)
    with pytest.raises(DataError, match="--no-proportional-scaling"):
        scale_globally(series_of(values), required=True)


def test_centred_series_among_others_are_left_out():
    values = np.vstack([LEVELS[:37] + NOISE[:37], CENTRED[37:] + 1e-3])
    scaled = standardize(series_of(values), "percent", required=True)
    assert scaled.values.shape == (scaled.domain.size, 100) == (37, 100)
    assert np.abs(scaled.values).max() < 1
    assert "r37, r38, r39" in scaled.notes[0]


@pytest.mark.parametrize(("constant", "warned"), [(1000, True), (10000, True), (100, False)])
def test_a_constant_added_after_denoising_is_pointed_out(constant, warned):
    notes = standardize(series_of(CENTRED + constant), "percent", required=True).notes
    assert any("same mean" in note for note in notes) is warned
    assert not standardize(series_of(NOISE + constant), "percent", required=True).notes


def test_dynamic_pet_keeps_its_level_and_weights_frames():
    kept = standardize(pet(), "none", required=False)
    np.testing.assert_allclose(kept.values, CURVES, rtol=1e-6)
    assert kept.units == "Bq/mL"
    means = np.average(CURVES, axis=1, weights=LENGTHS)
    np.testing.assert_allclose(standardize(pet(), "mean", True).values.T, CURVES.T / means, 1e-5)
    referred = standardize(measure_reference(pet(), ["r2", "r3"], (), None), "mean", True)
    np.testing.assert_allclose(referred.values, CURVES / means[2:].mean(), rtol=1e-5)


def test_a_brief_bolus_has_a_baseline_and_centred_curves_have_none():
    bolus = np.where(np.arange(16) // 4 == 2, CURVES, CURVES / 50)
    assert standardize(pet(bolus), "mean", required=True).domain.size == 4
    centred = CURVES - np.average(CURVES, axis=1, weights=LENGTHS)[:, None]
    with pytest.raises(DataError, match="nothing to divide by"):
        standardize(pet(centred), "mean", required=True)


@pytest.mark.parametrize("reference", [NOISE[0, :16], CURVES[0] / 1000])
def test_a_reference_near_zero_is_refused(reference):
    with pytest.raises(DataError, match="too near zero"):
        measure_reference(pet(np.vstack([CURVES, reference])), ["r4"], (), None)


def test_one_series_is_not_scaled_by_itself():
    with pytest.raises(DataError, match="only series"):
        scale_globally(replace(pet(CURVES[:1]), durations=None), required=True)
