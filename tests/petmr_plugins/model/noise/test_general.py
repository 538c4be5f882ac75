"""A stranger's noise model reaches the minimum that SciPy finds with dense matrices."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize

import petmr_plugins as petmr
from tests.checks import relative_error
from tests.petmr_plugins.acquisition.pet import test_extent
from tests.phantoms import dense_gaussian_channel, dense_poisson_channel


class Holding:
    """One of the usual models, which the framework cannot recognise."""

    def __init__(self, usual):
        self.usual, self.value = usual, usual.value
        self.gradient, self.curvature = usual.gradient, usual.curvature

    def subset(self, rows):
        return Holding(self.usual.subset(rows))


@dataclass
class Transmission:
    blank: float

    def value(self, projection, data):
        return np.sum(self.blank * np.exp(-projection.astype(float)) + data * projection)

    def gradient(self, projection, data):
        return data - self.curvature(projection, data)

    def curvature(self, projection, data):
        return self.blank * np.exp(-projection)


@dataclass
class Cauchy:
    scale: float

    def value(self, projection, data):
        return np.log1p(np.abs((projection - data) / self.scale) ** 2).sum(dtype=float)

    def gradient(self, projection, data):
        return self.curvature(projection, data) * (projection - data)

    def curvature(self, projection, data):
        return 2 / (self.scale**2 + np.abs(projection - data) ** 2)


def holding(channel):
    return replace(channel, noise=Holding(channel.noise))


@pytest.mark.parametrize("make", [dense_poisson_channel, dense_gaussian_channel])
def test_the_usual_models_give_the_same_by_the_general_route(make):
    usual = make()[0]
    general, x = holding(usual), usual.pilot()
    assert general.modality == usual.modality
    assert general.misfit(x) == pytest.approx(usual.misfit(x), rel=1e-4)
    assert relative_error(general.gradient(1.1 * x), usual.gradient(1.1 * x)) < 1e-4
    penalty = petmr.ProximityPenalty(x / 2, usual.curvature / 5)
    assert relative_error(*(each.step(x, penalty, 400) for each in (general, usual))) < 1e-3


def test_counts_with_no_background_take_the_steps_of_osem(study):
    usual = study.channels["pet"].with_parts(background=None)
    usual = usual.with_parts(
        prompts=replace(usual.parts.prompts, array=usual.operator(usual.pilot()))
    )
    assert relative_error(holding(usual).blank(), usual.blank()) < 2e-3
    assert relative_error(holding(usual).step(usual.blank()), usual.step(usual.blank())) < 0.02


def test_a_transmission_scan():
    pet, matrix = dense_poisson_channel()
    rng, noise = np.random.default_rng(1), Transmission(2000)
    counts = rng.poisson(noise.blank * np.exp(-matrix @ rng.uniform(0.1, 0.6, matrix.shape[1])))
    channel = replace(pet, data=counts, noise=noise)
    best = minimize(
        lambda x: (noise.value(matrix @ x, counts), matrix.T @ noise.gradient(matrix @ x, counts)),
        np.full(matrix.shape[1], 0.3),
        jac=True,
        bounds=[(0, None)] * matrix.shape[1],
        options={"ftol": 1e-15},
    )
    assert relative_error(channel.step(channel.blank(), None, 500).ravel(), best.x) < 1e-3


def test_a_robust_model_ignores_a_spike_and_never_goes_uphill():
    clean = dense_gaussian_channel(std=0.05)[0]
    spiked = replace(clean, data=clean.data + 50 * (np.arange(clean.data.size) == 7))
    robust, wanted = replace(spiked, noise=Cauchy(0.3)), clean.step(clean.blank(), None, 50)
    updates = robust.updates(robust.blank())
    images = [next(updates) for _ in range(300)]
    assert (np.diff([robust.misfit(each) for each in images]) < 1e-3).all()
    assert relative_error(images[-1], wanted) < 0.02
    assert relative_error(spiked.step(spiked.blank(), None, 50), wanted) > 1


@pytest.mark.parametrize("prior", ["none", "mutual-quadratic", "tv", "rdp"])
def test_whole_methods_run_on_it(prior, study, truth):
    general = petmr.Study({name: holding(each) for name, each in study.channels.items()})
    ours, usual = (petmr.reconstruct(each, prior) for each in (general, study))
    for name, image in truth.items():
        errors = [relative_error(np.abs(each[name].array), image.array) for each in (ours, usual)]
        assert errors[0] < 1.15 * errors[1], name


def test_what_needs_the_usual_noise_says_so(study):
    general = petmr.Study({name: holding(each) for name, each in study.channels.items()})
    for run in (
        lambda: petmr.reconstruct(general, petmr.get_prior("quadratic", {"strength": "auto"})),
        lambda: petmr.reconstruct(general, "tv", "primal-dual"),
        lambda: petmr.probe(general, "none"),
    ):
        with pytest.raises(petmr.InputError, match="Poisson or Gaussian"):
            run()


def test_a_model_is_told_which_method_it_lacks():
    class Partial:
        def value(self, projection, data):
            return 7

    pet = dense_poisson_channel()[0]
    assert replace(pet, noise=Partial()).misfit(pet.blank()) == 7
    with pytest.raises(petmr.InputError, match=r"a Partial, has no gradient\(projection, data\)"):
        replace(pet, noise=Partial()).pilot()
    with pytest.raises(petmr.InputError, match=r"a float, has no value\("):
        replace(pet, noise=0.5)


def test_a_subclass_is_never_taken_for_its_parent_in_silence():
    class Doubled(petmr.Poisson):
        def value(self, projection, data):
            return 2 * super().value(projection, data)

    with pytest.raises(petmr.InputError, match="take a Doubled for plain Poisson"):
        replace(dense_poisson_channel()[0], noise=Doubled())


def test_it_runs_on_a_channel_that_skips_the_air():
    usual = test_extent.channel()
    found, wanted = (test_extent.osem(each, 5).array for each in (holding(usual), usual))
    assert found.sum() == pytest.approx(wanted.sum(), rel=0.02)
    assert relative_error(found, wanted) < 0.1


def test_one_that_cannot_split_is_named(study):
    pet = study.channels["pet"]
    whole = replace(pet, noise=Transmission(np.ones(pet.data.shape)))
    with pytest.raises(petmr.PetmrError, match=r"Transmission, which has no subset\(rows\)"):
        whole.pilot()
