import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import acquisition, trajectories
from petmr_quadratic.mutual import MutualQuadratic
from tests.checks import assert_gradient, random_array, relative_error
from tests.phantoms import SCANNER, dense_gaussian_channel, rods


def run(study, prior="mutual-quadratic", iterations=8, **settings):
    solver = petmr.get_solver("reweighted", {"iterations": iterations})
    return petmr.reconstruct(study, petmr.get_prior(prior, settings), solver)


def error(result, truth, name):
    return relative_error(np.abs(result[name].array), truth[name].array)


@pytest.mark.parametrize("width", [3, 5])
def test_the_quadratic_gradient_matches_its_value(width):
    study = petmr.Study({"mr": dense_gaussian_channel((3, 4, 5))[0]})
    prior = petmr.get_prior("quadratic", {"neighbourhood": width})
    assert_gradient(
        lambda x: prior.value(study, {"mr": x}),
        lambda x: prior.gradient(study, {"mr": x})["mr"],
        random_array((3, 4, 5), np.complex64),
    )


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("quadratic", {"strength": 5}),
        ("mutual-quadratic", {"guided_by": "guides"}),
        ("mutual-quadratic", {"guided_by": "guides", "neighbourhood": 5, "strength": 30}),
    ],
)
def test_with_fixed_weights_and_one_subset_the_objective_never_worsens(
    study, truth, name, settings
):
    guided = petmr.Study(study.channels, {"anatomy": truth["t1"]})
    solver = petmr.get_solver("reweighted", {"subsets": 1, "pet_passes": 1, "mr_steps": 1})
    history = petmr.reconstruct(guided, petmr.get_prior(name, settings), solver).history
    assert (np.diff([progress.objective for progress in history]) < 0).all()


@pytest.mark.parametrize("width", [3, 5])
def test_joint_beats_separate_and_unweighted(study, truth, width):
    joint = run(study, neighbourhood=width)
    for other in (petmr.reconstruct(study, "none"), run(study, "quadratic")):
        for name in truth:
            assert error(joint, truth, name) < 0.9 * error(other, truth, name)


def test_guidance_decides_which_images_matter(study, truth):
    pet_alone = petmr.Study({"pet": study.channels["pet"]})
    self_guided = run(study, guided_by="self")
    assert np.array_equal(self_guided["pet"].array, run(pet_alone)["pet"].array)

    with_guide = petmr.Study(study.channels, {"anatomy": truth["t1"]})
    fixed = run(with_guide, guided_by={"pet": ["anatomy"], "t1": "self"})
    assert np.array_equal(fixed["t1"].array, self_guided["t1"].array)
    for helped in (fixed, run(study)):
        assert error(helped, truth, "pet") < 0.95 * error(self_guided, truth, "pet")


def test_a_guide_is_blind_to_scale_and_silent_outside_its_field_of_view(study):
    grid = petmr.Grid.centred((3, 9, 9), 4)
    pet, x = {"pet": study.channels["pet"]}, study.channels["pet"].pilot()
    prior = petmr.get_prior("mutual-quadratic", {"guided_by": "guides"})

    def gradient(values, grid):
        guided = petmr.Study(pet, {"guide": petmr.Image(values, grid)})
        return prior.penalty(guided, {"pet": x}, "pet").gradient(x)

    pattern = 5 + random_array(grid.shape)
    assert relative_error(gradient(1000 * pattern, grid), gradient(pattern, grid)) < 1e-4
    flat_everywhere = gradient(np.ones(x.shape), study.channels["pet"].grid)
    assert relative_error(gradient(np.ones(grid.shape), grid), flat_everywhere) < 1e-4


@pytest.mark.parametrize("prior", ["quadratic", "mutual-quadratic"])
@pytest.mark.parametrize("factor", [1e3, 1e-7])
def test_rescaling_a_channels_data_only_rescales_its_image(scan, prior, factor):
    def reconstruct(pet, mr):
        prompts, background = (scan[0][name] for name in ("prompts.hs", "background.hs"))
        kspace = scan[0]["t1.h5"]
        channels = {
            "pet": petmr.pet_channel(
                replace(prompts, array=prompts.array * pet),
                background=replace(background, array=background.array * pet),
                mu_map=scan[0]["mu_map.hv"],
            ),
            "t1": petmr.mr_channel(
                replace(kspace, samples=kspace.samples * mr, noise=kspace.noise * mr)
            ),
        }
        return run(petmr.Study(channels), prior, iterations=3)

    plain, scaled = reconstruct(1, 1), reconstruct(factor, 1 / factor)
    assert relative_error(scaled["pet"].array / factor, plain["pet"].array) < 2e-3
    assert relative_error(np.abs(scaled["t1"].array) * factor, np.abs(plain["t1"].array)) < 2e-3


def test_strength_is_set_for_each_channel(study):
    plain = run(study, "quadratic", iterations=2)
    firmer = run(study, "quadratic", iterations=2, strength={"t1": 20})
    assert np.array_equal(firmer["pet"].array, plain["pet"].array)
    assert (
        np.abs(np.diff(firmer["t1"].array)).sum() < 0.8 * np.abs(np.diff(plain["t1"].array)).sum()
    )


def test_a_2d_study_with_two_pet_channels_and_radial_mr():
    rng = np.random.default_rng(0)
    geometry = petmr.SinogramGeometry.for_scanner(replace(SCANNER, rings=1))
    grid, mr_grid = geometry.grid(), petmr.Grid.centred((1, 49, 49), (8, 2.5, 2.5))
    channels, truth = {}, {"t2": rods(mr_grid, 1, 2, 0.3)}
    for name, uptake in {"fdg": (1, 4, 0.2), "amyloid": (2, 0.5, 5)}.items():
        mu_map = rods(grid, 0.1, 0.1, 0.1)
        prompts, background, truth[name] = acquisition.acquire_pet(
            rods(grid, *uptake), mu_map, geometry, counts=5e4, psf_fwhm_mm=0, rng=rng
        )
        channels[name] = petmr.pet_channel(prompts, background=background, mu_map=mu_map)
    spokes = trajectories.stack_of_stars(mr_grid.shape, 20)
    kspace = acquisition.acquire_mr(truth["t2"], spokes, coils=4, snr=15, rng=rng)
    study = petmr.Study(channels | {"t2": petmr.mr_channel(kspace, backend="pynufft")})
    joint, separate = petmr.reconstruct(study), petmr.reconstruct(study, "none")
    for name in truth:
        assert error(joint, truth, name) < 0.9 * error(separate, truth, name)


def test_one_list_for_all_channels_can_name_guides_and_groups(study, truth):
    guided = petmr.Study({"pet": study.channels["pet"]}, {"anatomy": truth["t1"]})
    solver = petmr.get_solver("reweighted", {"iterations": 1})
    listed, whole = (
        petmr.reconstruct(guided, petmr.get_prior("mutual-quadratic", {"guided_by": each}), solver)
        for each in (["self", "anatomy"], "all")
    )
    assert np.array_equal(listed["pet"].array, whole["pet"].array)


def test_a_lesion_in_one_of_two_mr_channels_leaves_pet_alone(study):
    twice = petmr.Study({**study.channels, "t2": study.channels["t1"]})
    images = {name: channel.pilot() for name, channel in twice.channels.items()}
    t1, pet = twice.channels["t1"], twice.channels["pet"]
    images["t2"] = images["t1"] = rods(t1.grid, 1, 0.5, 1.6).array * t1.intensity
    ball = np.linalg.norm(t1.grid.positions() - (-15, 20, 0), axis=-1) < 7

    def change(names, **settings):
        prior = petmr.get_prior("mutual-quadratic", settings)
        altered = images | {name: images[name] + t1.intensity * ball for name in names}
        pulls = (prior.penalty(twice, x, "pet").gradient(pet.pilot()) for x in (altered, images))
        return relative_error(*pulls)

    assert change(["t1"]) < 1e-4
    assert change(["t1"], confirmation=0) > 0.02
    assert change(["t1", "t2"]) > 0.02, "an edge that both show still counts"


def test_a_subclass_is_asked_for_one_penalty_at_a_time(study, monkeypatch):
    monkeypatch.setattr("petmr_plugins.base.threads._LIBRARY_VARIABLES", ())
    monkeypatch.setenv("PETMR_THREADS", "2")
    both, met = threading.Barrier(2, timeout=2), []

    class Mine(MutualQuadratic):
        def penalty(self, study, images, name):
            with suppress(threading.BrokenBarrierError):
                met.append(both.wait())
            return super().penalty(study, images, name)

    petmr.reconstruct(study, Mine(), petmr.get_solver("reweighted", {"iterations": 1}))
    assert both.broken
    assert not met
