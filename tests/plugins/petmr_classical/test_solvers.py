import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import random_array, relative_error
from tests.phantoms import dense_gaussian_channel, dense_poisson_channel


class SmoothRidge(petmr.Prior):
    """R = 10 ‖x − 1‖²."""

    def value(self, study, images):
        return sum(10 * petmr.inner(x - 1, x - 1) for x in images.values())

    def gradient(self, study, images):
        return {name: 20 * (x - 1) for name, x in images.items()}


class ProximalRidge(petmr.Prior):
    value = SmoothRidge.value

    def prox(self, study, images, steps):
        return {name: (x + 20 * steps[name]) / (1 + 20 * steps[name]) for name, x in images.items()}


class DenoisingRidge(petmr.Prior):
    def denoise(self, study, images):
        steps = {name: 1 / channel.curvature for name, channel in study.channels.items()}
        return ProximalRidge().prox(study, images, steps)


@pytest.mark.parametrize(
    ("prior", "solver"),
    [(SmoothRidge, "linearised"), (ProximalRidge, "splitting"), (DenoisingRidge, "splitting")],
)
def test_each_capability_finds_its_solver_and_the_closed_form(prior, solver):
    channel, matrix = dense_gaussian_channel(std=0.5)
    normal = 4 * matrix.conj().T @ matrix + 20 * np.eye(24)
    expected = np.linalg.solve(normal, 4 * matrix.conj().T @ channel.data + 20)
    result = petmr.reconstruct(petmr.Study({"mr": channel}), prior())
    assert result.record["settings"]["solver"]["name"] == solver
    assert relative_error(result["mr"].array.ravel(), expected) < 2e-3


def test_two_solvers_reach_one_minimum_on_poisson_data_without_ever_rising():
    study, results = petmr.Study({"pet": dense_poisson_channel()[0]}), []
    for name in ("linearised", "reweighted"):
        solver = petmr.get_solver(name, {"iterations": 300})
        results.append(petmr.reconstruct(study, "quadratic", solver))
        objective = np.array([progress.objective for progress in results[-1].history])
        assert (np.diff(objective) < 1e-5 * objective[0]).all()
    assert relative_error(results[0]["pet"].array, results[1]["pet"].array) < 1e-3


def test_the_filter_acts_on_the_last_osem_image_alone(study):
    channel = study.channels["pet"]
    plain, filtered = (
        petmr.reconstruct(
            study, "none", petmr.get_solver("separate", {"iterations": 3, "filter_fwhm_mm": width})
        )["pet"].array
        for width in (0, {"pet": 6})
    )
    assert np.array_equal(plain, channel.step(channel.blank(), count=3))
    blurred = petmr.GaussianBlur(channel.grid, 6)(plain)
    assert relative_error(filtered[3:-3, 3:-3, 3:-3], blurred[3:-3, 3:-3, 3:-3]) < 1e-4


def test_cg_sense_stops_before_it_amplifies_noise(study, truth):
    mr = petmr.Study({"t1": study.channels["t1"]})
    errors = {}
    for early in (True, False):
        result = petmr.reconstruct(
            mr, "none", petmr.get_solver("separate", {"stop_mr_early": early})
        )
        errors[early] = relative_error(np.abs(result["t1"].array), truth["t1"].array)
    assert errors[True] < min(0.2, 0.7 * errors[False])


def test_the_fused_svrg_step_equals_its_equation():
    from petmr_classical.kernels.descent import stepped

    fresh, snapshot, total, scaling, x, move = random_array((6, 3, 5, 7))
    x, prior = abs(x), 0.25
    expected = np.maximum(x + 0.8 * move - scaling * (9 * (fresh - snapshot) + total + prior), 0)
    found = stepped(9, 0.8, fresh, snapshot, total, prior, scaling, x, move=move)
    assert relative_error(found, expected) < 1e-6
    assert np.array_equal(found == 0, expected == 0)
    assert np.array_equal(found, x + move)
