from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import petmr_plugins as petmr
from tests.checks import relative_error
from tests.phantoms import GEOMETRY, SCANNER, rods

ONES = petmr.Sinogram(np.ones(GEOMETRY.shape), GEOMETRY)


def singles(seed=0):
    rates = np.random.default_rng(seed).uniform(0.6, 1.4, (SCANNER.rings, 96))
    rates[:, ::8] = 0
    return rates


@pytest.mark.parametrize(("span", "mashing"), [(1, 1), (3, 1), (2, 3), (9, 2)])
def test_each_bins_crystals_lie_on_its_line_of_response(span, mashing):
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=span, view_mashing=mashing, bins=33)
    pairs, crystals = petmr.CrystalPairs(geometry), np.zeros((5, 96))
    crystals[1, 10] = crystals[4, 52] = 1
    ((view, bin_, plane),) = np.argwhere(pairs.products(crystals))
    # Detector d stands at the angle 2πd/96 from the top, and the line joins the two.
    ends = SCANNER.radius_mm * np.exp(1j * (2 * np.pi * np.array([10, 52]) / 96 - np.pi / 2))
    offsets = (ends * np.exp(-1j * geometry.angles[view])).real
    assert offsets.mean() == pytest.approx(geometry.bin_offsets_mm[bin_], abs=0.5)
    assert np.ptp(offsets) < 2 * SCANNER.radius_mm * np.pi / 48 * mashing / 2 + 1e-6
    assert plane == pairs.planes[1, 4]
    assert pairs.products(np.ones((5, 96))).sum() == 25 * 48 * 33


@pytest.mark.parametrize(("mean", "limit"), [(50, 0.02), (0.3, 0.25)])
@pytest.mark.parametrize("span", [1, 3])
def test_smooth_randoms_are_far_closer_to_the_truth_than_the_delayeds(span, mean, limit):
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=span, bins=33)
    truth = petmr.CrystalPairs(geometry).products(singles())
    truth *= mean / truth.mean()
    delayeds = np.random.default_rng(1).poisson(truth)
    randoms = petmr.smooth_randoms(petmr.Sinogram(delayeds, geometry)).array
    assert relative_error(randoms, truth) < min(
        limit + 0.02 * (span > 1), relative_error(delayeds, truth) / 3
    )
    assert np.array_equal(randoms > 0, truth > 0), "gaps are empty, and nothing else is"
    assert randoms.sum() == pytest.approx(delayeds.sum(), rel=1e-5)


@pytest.mark.parametrize(("decay_to", "reference_s"), [("scan start", 0), ("injection", -900)])
def test_the_model_counts_what_a_decaying_source_emits(decay_to, reference_s):
    scan = petmr.PetScan(
        duration_s=600, start_s=120, uptake_s=900, half_life_s=1220, branching_fraction=0.9
    )
    with pytest.warns(petmr.PetmrWarning, match="not corrected for: norm, attenuation"):
        pet = petmr.pet_channel(replace(ONES, scan=scan), decay_to=decay_to, calibration_factor=50)
    seconds = quad(lambda t: 2 ** (-(t - reference_s) / 1220), 120, 720)[0]
    image = rods(pet.grid, 1, 2, 3).array
    expected = petmr.pet_channel(ONES).operator(image) * seconds * 0.9 / 50
    assert relative_error(pet.operator(image), expected) < 1e-5
    assert (pet.unit, pet.timing["decay_factor"]) == ("Bq/mL", pytest.approx(600 / seconds))
    assert petmr.pet_channel(replace(ONES, scan=scan)).unit == "counts/mm/s"


def test_mu_maps_on_any_grid_and_in_any_unit_are_summed():
    patient = rods(petmr.Grid.centred((30, 70, 70), 2), 960, 960, 960)
    table = petmr.Image(
        np.full((4, 2, 10), 0.02), petmr.Grid.centred((4, 2, 10), (20, 6, 6), (3, 93, 10))
    )
    both = [replace(patient, unit="1e-4/cm"), replace(table, unit="1/mm")]
    image = np.ones(GEOMETRY.grid().shape)
    plain, attenuated = (petmr.pet_channel(ONES, mu_map=mu).operator(image) for mu in (None, both))
    survival = (attenuated / plain)[:, 16, 11]  # central lines of a direct plane
    assert survival[24] == pytest.approx(np.exp(-0.096 * 9.4), rel=0.02)
    assert survival[0] == pytest.approx(np.exp(-0.096 * 9.4 - 0.2 * 1.2), rel=0.02)


def test_a_ct_image_becomes_a_mu_map():
    from petmr_plugins.acquisition.pet.attenuation import in_per_cm

    ct = petmr.Image([[[-1024, 0, 1000]]], petmr.Grid.centred((1, 1, 3), 1), "HU")
    with pytest.warns(petmr.PetmrWarning, match="120 kVp"):
        assert in_per_cm(ct).array.ravel() == pytest.approx([0, 0.096, 0.1491], abs=1e-5)


def test_the_background_is_the_sum_of_its_parts_and_the_record_says_which():
    data = replace(ONES, array=10 * ONES.array, delayeds=2 * ONES.array)
    pet = petmr.pet_channel(data, scatter=ONES)
    assert pet.noise.background.mean() == pytest.approx(3)
    assert pet.corrections["randoms"] == "smoothed from the delayeds; 20.0% of the prompts"
    assert pet.corrections["scatter"] == "given; 10.0% of the prompts"
    assert pet.corrections["attenuation"] is None
