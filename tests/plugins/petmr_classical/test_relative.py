"""The relative difference prior with STIR's κ, β and ε."""

from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import assert_gradient, relative_error
from tests.phantoms import dense_gaussian_channel
from tests.stir_reference import petric as reference

TRUTH, FACTORS, _, KAPPA = reference.inputs("span 3")
AS_STIR = {"kappa": "weights", "penalisation_factor": reference.FACTOR, "stir_epsilon": 1.5e-3}
SCAN = petmr.PetScan(duration_s=600, half_life_s=1200, branching_fraction=0.9)


def pet_study(kappa=KAPPA, scan=None, grid=TRUTH.grid, **options):
    prompts = petmr.Sinogram(np.load(reference.ARRAYS)["span 3, prompts"], FACTORS.geometry)
    prompts = replace(prompts, scan=scan) if scan else prompts
    return petmr.Study(
        {"pet": petmr.pet_channel(prompts, grid=grid, **options)}, {"weights": kappa}
    )


def term_of(study, **settings):
    return petmr.get_prior("rdp", settings).term(study, "pet")


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        ("counts/mm", {}),
        ("counts/mm/s", {"scan": SCAN}),
        ("Bq/mL", {"scan": SCAN, "calibration_factor": 3e7}),
    ],
)
@pytest.mark.filterwarnings("ignore:the image is labelled")
def test_value_and_gradient_are_stirs_in_any_unit(unit, options):
    study, stored = pet_study(**options), np.load(reference.ARRAYS)
    channel, term = study.channels["pet"], term_of(study, **AS_STIR)
    # Our image is the one with the same counts as STIR's.
    per_unit = channel.operator(TRUTH.array).sum() / stored["span 3, projection"].sum()
    x = TRUTH.array / per_unit
    assert channel.unit == unit
    assert term.value(x) == pytest.approx(stored["span 3, value"], rel=1e-3)
    assert relative_error(term.gradient(x) / per_unit, stored["span 3, gradient"]) < 1e-3


@pytest.mark.parametrize("name", reference.GEOMETRIES)
def test_the_stored_problems_are_what_stir_computes(stir, name):
    stored = np.load(reference.ARRAYS)
    for key, found in reference.computed_by(stir, name).items():
        assert relative_error(np.float64(found), np.float64(stored[f"{name}, {key}"])) < 2e-3, key


@pytest.mark.parametrize("settings", [AS_STIR, {"kappa": "weights"}])
def test_the_gradient_is_the_slope_of_the_value(settings):
    term = term_of(pet_study(), **settings)
    x = np.random.default_rng(0).uniform(2, 4, KAPPA.grid.shape).astype(np.float32)
    assert_gradient(term.value, term.gradient, x)


def test_only_kappas_pattern_counts_under_the_derived_weight():
    def value(array, **settings):
        return term_of(pet_study(replace(KAPPA, array=array)), **settings).value(TRUTH.array)

    ones, weighted = np.ones(KAPPA.grid.shape), value(KAPPA.array, kappa="weights")
    assert value(1e6 * KAPPA.array, kappa="weights") == pytest.approx(weighted, rel=1e-5)
    assert value(7 * ones, kappa="weights") == pytest.approx(value(ones), rel=1e-5)
    assert weighted != pytest.approx(value(ones), rel=1e-3)
    assert value(ones, **AS_STIR, strength=3) == pytest.approx(3 * value(ones, **AS_STIR))


@pytest.mark.filterwarnings("ignore:.*pass outside the image")
def test_a_cropped_channel_takes_its_own_part_of_kappa():
    box, affine = np.s_[:, 2:13, 3:15], TRUTH.grid.affine.copy()
    affine[:, 3] = affine @ (0, 2, 3, 1)
    grid, x = petmr.Grid((5, 11, 12), affine), TRUTH.array[box]
    whole, part = (pet_study(k, grid=grid) for k in (KAPPA, petmr.Image(KAPPA.array[box], grid)))
    assert term_of(whole, **AS_STIR).value(x) == term_of(part, **AS_STIR).value(x)


@pytest.mark.parametrize(
    ("kappa", "settings", "message"),
    [
        (KAPPA, {"kappa": "kappa.hv"}, "names 'kappa.hv', which is no guide"),
        (KAPPA, {"epsilon": 0.1}, "both give the ε"),
        (replace(KAPPA, array=KAPPA.array - 10), {}, "negative"),
        (replace(KAPPA, grid=KAPPA.grid.shifted((2, 0, 0))), {}, "does not lie on the voxels"),
        (replace(KAPPA, grid=KAPPA.grid.shifted((11, 0, 0))), {}, "does not lie on the voxels"),
        (replace(KAPPA, grid=KAPPA.grid.moved(np.diag([-1, 1, -1, 1]))), {}, "does not lie on"),
    ],
)
def test_settings_that_do_not_fit_are_refused(kappa, settings, message):
    with pytest.raises(petmr.InputError, match=message):
        petmr.reconstruct(pet_study(kappa), petmr.get_prior("rdp", AS_STIR | settings))


def test_stirs_numbers_are_refused_for_mr():
    study = petmr.Study({"t1": dense_gaussian_channel()[0]})
    with pytest.raises(petmr.InputError, match="channel 't1' is not PET"):
        petmr.reconstruct(study, petmr.get_prior("rdp", {"penalisation_factor": 1}))
