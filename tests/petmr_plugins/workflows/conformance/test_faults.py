"""Faults are planted in plugins that are otherwise sound, and must be found and explained."""

from typing import Literal

import numpy as np
import pytest

import petmr_plugins as petmr


class Ridge(petmr.Prior):
    fault: str = ""

    def value(self, study, images):
        if self.fault == "data":
            study.channels["t1"].data[0] *= 1.001
        return sum(study.channels[n].curvature * petmr.inner(x, x) / 20 for n, x in images.items())

    def gradient(self, study, images):
        slopes = {name: study.channels[name].curvature / 10 * x for name, x in images.items()}
        name, t1 = "t1", slopes["t1"]
        match self.fault:
            case "sign":
                name, t1 = "pet", -slopes["pet"]
            case "factor":
                t1 = 2 * t1
            case "conjugate":
                t1 = t1.conj()
            case "edges":
                t1[..., -1] = 0
            case "mutation":
                images["pet"] *= 1.001
            case "random":
                t1 = t1 * np.float32(np.random.default_rng().uniform(0.999, 0.9999))
            case "double":
                t1 = t1.astype(complex)
            case "shape":
                t1 = t1[0]
            case "even":
                t1 = t1.reshape(-1, 2).reshape(t1.shape)
            case "corner":
                t1 = t1 * (abs(t1) / abs(t1))
            case "nan":
                t1 = t1 * np.nan
        return slopes | {name: t1}

    def prox(self, study, images, steps):
        share = {"long prox": 0.3, "idle prox": 0}.get(self.fault, 0.1)
        pulls = {name: share * steps[name] * c.curvature for name, c in study.channels.items()}
        return {name: x / (1 + pulls[name]) for name, x in images.items()}

    def penalty(self, study, images, name):
        penalty = petmr.NeighbourPenalty(
            pairs := petmr.Neighbourhood(study.channels[name].grid),
            np.ones(pairs.pairs_shape, np.float32),
        )
        penalty.majorant /= 4 if self.fault == "majorant" else 1
        return penalty


def failure(name, settings=None):
    with pytest.raises(AssertionError) as caught:
        petmr.check_plugin(name, settings)
    return " ".join(str(caught.value).split())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sign", "gradient() for 'pet' has the wrong sign"),
        ("factor", "is 2 times the slope that the value shows"),
        ("conjugate", "imaginary part, has the wrong sign"),
        ("edges", "is not the derivative of the value"),
        ("mutation", "gradient() changed its input 'pet' in place"),
        ("data", "value() changed the data of channel 't1' in place"),
        ("random", "apart for the same input"),
        ("double", "gave complex128 for 't1', which is complex64"),
        ("shape", "gave 21 × 19 for channel 't1', whose grid is 7 × 21 × 19"),
        ("even", "ValueError: cannot reshape array of size 2793"),
        ("nan", "NaN or infinite values in channel 't1'"),
        ("corner", "where the image is flat or zero"),
        ("long prox", "a point nearer to the input"),
        ("idle prox", "prox() does not minimise"),
        ("majorant", "times its majorant"),
    ],
)
def test_a_priors_fault_is_explained(install, fault, words):
    install(petmr_priors=lambda: [petmr.Plugin("ridge", Ridge)])
    message = failure("ridge", {"fault": fault})
    assert message.startswith("prior 'ridge' of package guest:")
    assert words in message


def test_the_command_lists_each_check_and_sets_its_status(install, cli):
    install(petmr_priors=lambda: [petmr.Plugin("ridge", Ridge)])
    sound, broken = cli("check", "ridge"), cli("check", "ridge", "--set", "fault=sign")
    assert (sound.status, broken.status) == (0, 1)
    assert "ok       gradient() is the derivative of value()\n" in sound.out
    assert "FAILED   gradient() is the derivative of value(): " in broken.out
    assert "Did you mean 'ridge'?" in cli("check", "rigde").err


def test_a_prior_without_a_capability_or_that_refuses_all_does_not_pass(install):
    class Fussy(Ridge):
        def check_names(self, *names):
            raise petmr.InputError("it needs a CT.")

    install(petmr_priors=lambda: [petmr.Plugin("idle", petmr.Prior), petmr.Plugin("fussy", Fussy)])
    assert "Give the prior a capability" in failure("idle")
    assert "it needs a CT" in failure("fussy")


class Narrow(petmr.Prior):
    """Welsch's potential, which is far from convex."""

    def _terms(self, study, images):
        for name, image in images.items():
            width = 0.01 * study.channels[name].intensity
            step = np.diff(image) / width
            yield name, step / width, np.exp(-(abs(step) ** 2) / 2)

    def value(self, study, images):
        return sum((1 - bell).sum(dtype=float) for *_, bell in self._terms(study, images)) / 100

    def gradient(self, study, images):
        pulls = {name: step * bell / 100 for name, step, bell in self._terms(study, images)}
        return {n: -np.diff(x, prepend=0, append=0).astype(x.dtype) for n, x in pulls.items()}


class Capped(petmr.Prior):
    """A constraint."""

    def value(self, study, images):
        return 0.0 if images["pet"].max() <= study.channels["pet"].intensity else np.inf

    def prox(self, study, images, steps):
        return {**images, "pet": images["pet"].clip(max=study.channels["pet"].intensity)}


@pytest.mark.parametrize("prior", [Narrow, Capped])
def test_an_awkward_prior_that_is_right_passes(install, cli, prior):
    install(petmr_priors=lambda: [petmr.Plugin("awkward", prior)])
    outcome = cli("check", "awkward")
    assert outcome[::2] == (0, ""), outcome.out


def test_a_denoiser_that_drops_the_phase_is_told_so(install):
    class Real(petmr.Prior):
        def denoise(self, study, images):
            return {name: abs(image) for name, image in images.items()}

    install(petmr_priors=lambda: [petmr.Plugin("real", Real)])
    assert "for MR with its phase" in failure("real")


class Descending(petmr.Solver):
    needs = petmr.Differentiable
    fault: Literal["", "uphill", "no prior", "in place", "forgets"] = ""

    def iterate(self, study, prior, start):
        x = {name: each.pilot() for name, each in study.channels.items()} | dict(start.images)
        done = 0 if self.fault == "forgets" else start.memory.get("done", 0)
        while True:
            done += 1
            slopes = prior.gradient(study, x)
            for name, channel in study.channels.items():
                bound = (2 + 1 / done) * channel.curvature
                centre = x[name] - (self.fault != "no prior") * slopes[name] / bound
                new = channel.step(x[name], petmr.ProximityPenalty(centre, bound), 2)
                if self.fault == "in place":
                    x[name][...] = new
                else:
                    x[name] = 0.8 * x[name] if self.fault == "uphill" else new
            yield petmr.State(dict(x), memory={"done": done})


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("uphill", "Check the sign and the length of the step"),
        ("no prior", "Check how the prior enters the step"),
        ("in place", "changed the images of a state that it had yielded"),
        ("forgets", "away from an unbroken run"),
    ],
)
def test_a_solvers_fault_is_explained(install, fault, words):
    install(petmr_solvers=lambda: [petmr.Plugin("descending", Descending)])
    assert words in failure("descending", {"fault": fault})


class Altered(petmr.LinearOperator):
    def __init__(self, operator, after, before):
        super().__init__(operator.input_shape, operator.output_shape, operator.dtype)
        self.forward = lambda x: after(operator(x))
        self.adjoint = lambda y: operator.H(before(y))

    forward = adjoint = None


@pytest.mark.parametrize(
    ("after", "before", "words"),
    [
        (lambda y: y, lambda y: 2 * y, "⟨x, Aᴴ y⟩ is 2 times ⟨A x, y⟩"),
        (lambda y: y, lambda y: y[::-1], "is not the conjugate transpose"),
        (lambda y: y / 4, lambda y: y / 4, "sum to 0.25 times as much"),
        (lambda y: y[:, ::-1], lambda y: y[:, ::-1], "from the native projector's"),
        (lambda y: y.T, lambda y: y, "gave an array of shape"),
        (lambda y: y, lambda y: np.negative(y, out=y) * -1, "changed its input 'y' in place"),
    ],
)
def test_a_projectors_fault_is_explained(install, after, before, words):
    class Backend:
        def projector(self, geometry, grid):
            return Altered(petmr.pet_projector(geometry, grid), after, before)

    install(petmr_backends=lambda: [petmr.Plugin("mine", Backend)])
    assert words in failure("mine")


def test_a_reader_that_lets_an_exception_out_is_told_so(install):
    class Careless(petmr.Reader):
        suffixes = (".raw",)

        def read(self, path):
            return petmr.Image(np.fromfile(path).reshape(2, 3, 4), petmr.Grid.centred((2, 3, 4), 1))

    install(petmr_readers=lambda: [petmr.Plugin("careless", Careless)])
    assert "for an empty file, read() raised ValueError. Raise petmr.Inp" in failure("careless")
