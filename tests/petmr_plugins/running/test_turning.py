"""The same magnitude under many phases. What a prior makes of it must not depend on them."""

from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.maths.operators.turned import Turned
from petmr_plugins.maths.windowed import without_noise
from petmr_plugins.running.turning import quick_phase
from petmr_plugins.workflows.conformance.findings import Fault
from petmr_plugins.workflows.conformance.phase import check_phase
from tests import bodies
from tests.checks import assert_adjoint, random_array, relative_error

Z, Y, X = bodies.places(1, 80, 80)
BODY, COILS = bodies.body(Z, Y, X), bodies.coils(Z, Y, X)
PHASES = {
    "flat": 0 * X,
    "a late echo": 2 * np.pi * 8 * X,
    "a centre that is lines off": 2 * np.pi * 5 * Y,
    "air beside tissue": 20 * np.exp(-((Y + 0.22) ** 2 + X**2) / 0.1**2),
    "fat against water": np.pi * (BODY > 0.8),
}


def scan(phase, acceleration=1):
    return bodies.cartesian(COILS * BODY * np.exp(1j * PHASES[phase]), acceleration, 0.03)


@cache
def error(phase, acceleration, prior=None):
    return relative_error(bodies.magnitude(scan(phase, acceleration), prior), BODY)


class Ridge(petmr.Prior):
    """A stranger's, which knows nothing of phase."""

    def penalty(self, study, images, name):
        channel = study.channels[name]
        neighbours = petmr.Neighbourhood(channel.grid)
        weights = neighbours.uniform_weights(0.2 * channel.curvature * neighbours.proximity)
        return petmr.NeighbourPenalty(neighbours, weights)


@pytest.mark.parametrize("acceleration", [1, 3])
@pytest.mark.parametrize("phase", list(PHASES)[1:])
def test_the_default_denoises_and_fills_in_whatever_the_phase(phase, acceleration):
    assert error(phase, acceleration) < 1.2 * error("flat", acceleration)
    assert error(phase, acceleration) < 0.8 * error(phase, acceleration, "none")


@pytest.mark.parametrize("prior", ["tv", "rdp", Ridge()], ids=["tv", "rdp", "a stranger's"])
def test_every_prior_gains(prior):
    flat, steep = (bodies.magnitude(scan(p), prior) for p in ("flat", "air beside tissue"))
    assert relative_error(steep, flat) < 0.02


def test_without_it_the_tissue_darkens_as_it_did():
    ring = np.abs(np.hypot(Y + 0.22, X) - 0.07) < 0.015
    kept = [
        bodies.magnitude(scan("air beside tissue"), follow_phase=follows)[ring].mean()
        for follows in (True, False)
    ]
    assert kept[0] == pytest.approx(BODY[ring].mean(), rel=0.02)
    assert kept[1] < 0.8 * kept[0]


def test_a_smooth_phase_changes_nothing():
    followed, plain = (
        bodies.magnitude(scan("flat"), coil_maps=COILS, follow_phase=f) for f in (True, False)
    )
    assert np.array_equal(followed, plain)


def test_results_observers_and_first_images_have_the_true_phase():
    truth = BODY * np.exp(1j * PHASES["air beside tissue"])
    channel = petmr.mr_channel(scan("air beside tissue"), coil_maps=COILS)
    study, seen = petmr.Study({"mr": channel}), []
    result = petmr.reconstruct(study, observers=[lambda state, _: seen.append(state.images["mr"])])
    assert relative_error(result["mr"].array[BODY > 0], truth[BODY > 0]) < 0.045
    assert np.array_equal(seen[-1], result["mr"].array)
    assert result.history[-1].misfit["mr"] == pytest.approx(channel.misfit(seen[-1]), rel=1e-3)
    one_step = petmr.get_solver("reweighted", {"iterations": 1, "mr_steps": 1})
    again = petmr.reconstruct(study, solver=one_step, initial=result)
    assert relative_error(again["mr"].array, result["mr"].array) < 0.002


def test_a_resumed_run_ends_where_an_unbroken_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr("petmr_plugins.running.checkpoints.Checkpoint.is_due", True)
    iterations = count(1)

    def run(**keys):
        study = petmr.Study({"mr": petmr.mr_channel(scan("a late echo", 3))})
        return petmr.reconstruct(study, **keys)["mr"].array

    def interrupt(state, progress):
        if next(iterations) == 4:
            raise KeyboardInterrupt

    with pytest.raises(petmr.Interrupted):
        run(checkpoint=tmp_path / "run", observers=[interrupt])
    assert np.array_equal(run(checkpoint=tmp_path / "run"), run())


@pytest.mark.filterwarnings("ignore:the best trial strength")
def test_an_automatic_strength_is_chosen_without_the_phase():
    prior = petmr.get_prior("mutual-quadratic", {"strength": "auto"})
    image = bodies.magnitude(scan("air beside tissue", 3), prior)
    assert relative_error(image, BODY) < 1.5 * error("flat", 3)


def test_the_turned_operator_is_exact():
    channel = petmr.mr_channel(scan("a late echo", 3))
    phase, image = quick_phase(channel), random_array(BODY.shape, np.complex64)
    assert_adjoint(turned := Turned(channel.operator, phase))
    assert np.allclose(np.abs(phase), 1)
    assert relative_error(turned.gram(image), turned.H(channel.operator(phase * image))) < 1e-5


@pytest.mark.parametrize("shape", [(1, 19, 24), (5, 8, 31), (11, 17, 9)])
def test_the_windows_add_up_to_the_image_and_spare_a_wave(shape):
    image = random_array(shape, np.complex64)
    assert relative_error(without_noise(image, 1e-6), image) < 1e-5
    wave = np.exp(1j * np.tensordot([0.3, 2.1, -1.2], np.indices(shape), 1))
    noisy = (wave + bodies.noise(shape, 0.2)).astype(np.complex64)
    assert relative_error(without_noise(noisy, 0.3), wave) < 0.12


@pytest.mark.parametrize("prior", ["mutual-quadratic", "quadratic", "tv", "rdp"])
def test_a_measured_vial_with_a_steep_phase_keeps_its_brightness(test_data, prior):
    study = petmr.load_study(test_data / "mr_phase" / "study.toml")
    plain = np.abs(
        np.fft.fftshift(
            np.fft.ifft2(np.load(test_data / "mr_phase" / "kspace.npy")[0], norm="ortho")
        )
    )
    vial = np.hypot(*(np.indices(plain.shape) - [[[43]], [[171]]])) < 3
    image = np.abs(petmr.reconstruct(study, prior)["mr"].array[0])
    assert image[vial].mean() / plain[vial].mean() == pytest.approx(1, abs=0.05)


def test_partial_fourier_is_filled_in_as_well_as_before():
    whole = bodies.cartesian(COILS * BODY, std=0.01)
    part = replace(whole, samples=whole.samples[:, 20:], trajectory=whole.trajectory[20:])
    followed, plain = (bodies.magnitude(part, follow_phase=follows) for follows in (True, False))
    assert relative_error(followed, BODY) < 1.05 * relative_error(plain, BODY) < 0.025


def test_the_check_of_a_prior_notices_one_that_sees_the_phase():
    class Exposed(Ridge):
        minds_phase = False

    study = petmr.Study({"mr": petmr.mr_channel(scan("flat"))})
    check_phase(Ridge(), study)
    with pytest.raises(Fault, match=r"keeps [1-8]\d% of its brightness"):
        check_phase(Exposed(), study)
