"""``kernel-em`` as a user meets it."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import dense, relative_error
from tests.phantoms import dense_gaussian_channel, dense_poisson_channel


def run(study, prior=None, initial=None, **solver):
    solver = petmr.get_solver("kernelised", {"iterations": 4} | solver)
    return petmr.reconstruct(study, petmr.get_prior("kernel-em", prior), solver, initial=initial)


def error(result, truth, name):
    return relative_error(np.abs(result[name].array), truth[name].array)


def guided(study, **guides):
    return petmr.Study({"pet": study.channels["pet"]}, guides)


def dense_study():
    channel, matrix = dense_poisson_channel()
    guide = petmr.Image(np.random.default_rng(1).uniform(1, 1.3, (2, 3, 4)), channel.grid)
    return petmr.Study({"pet": channel}, {"anatomy": guide}), matrix


@pytest.mark.parametrize("settings", [{}, {"hybrid": True, "mr_prior": "tv", "features": 2}])
def test_it_passes_its_check(settings):
    petmr.check_plugin("kernel-em", settings)


def test_it_is_em_on_the_dense_product_from_the_first_image():
    study, matrix = dense_study()
    channel, alpha = study.channels["pet"], np.linspace(1, 9, 24)
    kernel = dense(petmr.get_prior("kernel-em").kernel(study, {}, "pet"))
    first = {"pet": petmr.Image(alpha.reshape(2, 3, 4), channel.grid)}
    result, system = run(study, initial=first, iterations=20), matrix @ kernel
    for _ in range(20):
        alpha = alpha / system.sum(axis=0) * (system.T @ (channel.data / (system @ alpha + 3)))
    assert relative_error(result["pet"].array.ravel(), kernel @ alpha) < 1e-5
    assert np.all(np.diff([each.misfit["pet"] for each in result.history]) < 0)


def test_on_its_defaults_every_channel_beats_no_prior(study, truth):
    plain, result = petmr.reconstruct(study, "none"), petmr.reconstruct(study, "kernel-em")
    assert error(result, truth, "pet") < 0.8 * error(plain, truth, "pet")
    assert error(result, truth, "t1") < error(plain, truth, "t1")
    assert not result["pet"].array[~study.channels["pet"].support].any()


@pytest.mark.parametrize("name", ["mutual-quadratic", "tv", "none"])
def test_mr_is_that_of_its_own_prior_and_guides_as_a_finished_image(study, name):
    prior = petmr.get_prior(name, {} if name == "none" else {"strength": 2})
    alone = petmr.reconstruct(petmr.Study({"t1": study.channels["t1"]}), prior)["t1"]
    result = run(study, {"mr_prior": name, "strength": {"t1": 2}})
    assert relative_error(result["t1"].array, alone.array) < 1e-4
    assert relative_error(result["pet"].array, run(guided(study, t1=alone))["pet"].array) < 1e-4


@pytest.mark.parametrize("hybrid", [False, True])
def test_a_larger_strength_is_smoother(study, truth, hybrid):
    blind = guided(study, flat=petmr.Image(np.ones(truth["t1"].grid.shape), truth["t1"].grid))
    images = [run(blind, {"strength": s, "hybrid": hybrid})["pet"].array for s in (0.1, 1, 10)]
    assert np.all(np.diff([np.sum(np.diff(image) ** 2) for image in images]) < 0)


@pytest.mark.filterwarnings("ignore:the best trial strength of t1")
def test_the_strength_can_be_automatic(study):
    result = run(study, {"strength": "auto", "neighbourhood": 3}, iterations=12)
    curves = result.record["automatic_strength"]["curves"]
    assert all(len(set(curves[name]["misfits"])) == 4 for name in ("pet", "t1"))


def test_the_hybrid_form_keeps_more_of_what_the_guide_lacks(study, truth):
    pet = truth["pet"]
    blind = guided(study, body=petmr.Image(pet.array > 0, pet.grid))
    hot = pet.array > 0.9 * pet.array.max()
    plain, hybrid = (
        run(blind, {"hybrid": each, "sigma_p": 0.5})["pet"].array[hot].mean()
        for each in (False, True)
    )
    assert plain < hybrid < 1.05 * pet.array.max()


def test_a_guide_has_no_say_beyond_its_field_of_view(study, truth):
    t1 = truth["t1"]
    lower = petmr.Image(t1.array[:3], petmr.Grid((3, *t1.grid.shape[1:]), t1.grid.affine))
    flat = petmr.Image(np.ones(t1.grid.shape), t1.grid)
    prior, x = petmr.get_prior("kernel-em"), truth["pet"].array
    found, whole, unguided = (
        prior.kernel(guided(study, t1=each), {}, "pet")(x) for each in (lower, t1, flat)
    )
    uncovered = np.isnan(petmr.resample(lower, truth["pet"].grid, outside=np.nan).array)
    beyond = uncovered.all(axis=(1, 2))
    assert relative_error(found[beyond], unguided[beyond]) < 1e-5
    assert relative_error(found[~beyond], whole[~beyond]) < relative_error(unguided, whole)


def test_the_unit_of_a_guide_does_not_matter(study, truth):
    scaled = replace(truth["t1"], array=1e12 * truth["t1"].array)
    for prior in ({}, {"sigma_m": 0.3}):
        images = (run(guided(study, t1=each), prior)["pet"].array for each in (scaled, truth["t1"]))
        assert relative_error(*images) < 1e-4


def test_each_pet_channel_has_its_own_guides_which_may_be_pet(study):
    pet = study.channels["pet"]
    both = petmr.Study({"early": pet, "late": pet, "t1": study.channels["t1"]})
    result = run(both, {"guided_by": {"late": "early"}})
    by_pilot = run(guided(study, pilot=petmr.Image(pet.pilot(), pet.grid)))
    assert np.array_equal(result["early"].array, run(study)["pet"].array)
    assert np.array_equal(result["late"].array, by_pilot["pet"].array)


def test_mr_stations_that_only_pet_joins_are_reconstructed_apart():
    pet, _ = dense_poisson_channel((8, 2, 2))
    stations = {}
    for name, height_mm in (("head", 8), ("neck", -8)):
        shift = np.eye(4)
        shift[2, 3] = height_mm
        stations[name] = dense_gaussian_channel()[0].moved(shift)
    assert not stations["head"].grid.overlaps(stations["neck"].grid)
    assert set(run(petmr.Study({"pet": pet, **stations}))) == {"pet", "head", "neck"}


def test_the_hybrid_form_resumes_exactly(study):
    prior, solver = petmr.get_prior("kernel-em", {"hybrid": True}), petmr.get_solver("kernelised")
    _, second, third = islice(solver.iterate(study, prior, petmr.State({})), 3)
    resumed = next(solver.iterate(study, prior, second))
    assert all(np.array_equal(resumed.images[name], third.images[name]) for name in study.channels)


@pytest.mark.parametrize("kinds", [["pet"], ["pet", "pet"], ["t1"], ["t1", "t1"]])
def test_a_study_without_pet_or_without_a_guide_is_refused(study, kinds):
    unsuited = petmr.Study({f"scan{n}": study.channels[kind] for n, kind in enumerate(kinds)})
    with pytest.raises(petmr.InputError, match="needs a PET channel, and an MR channel or a guide"):
        run(unsuited)


def test_the_hybrid_form_needs_no_guide(study, truth):
    assert error(run(guided(study), {"hybrid": True, "sigma_dm": 1}), truth, "pet") < 0.5
