from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import assert_gradient, random_array, relative_error
from tests.phantoms import dense_gaussian_channel


def test_the_misfit_is_half_of_chi_squared():
    channel, matrix = dense_gaussian_channel(std=0.5)
    x = random_array(channel.grid.shape, np.complex64, 5)
    expected = np.sum(np.abs(matrix @ x.ravel() - channel.data) ** 2) / 0.25 / 2
    assert channel.misfit(x) == pytest.approx(expected, rel=1e-5)
    assert_gradient(channel.misfit, channel.gradient, x)


def test_an_image_changed_in_place_is_not_mistaken_for_the_last_one():
    channel, _ = dense_gaussian_channel()
    x = channel.pilot()
    before = channel.misfit(x)
    x *= 2
    assert channel.misfit(x) > 2 * before


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_conjugate_gradients_reach_the_closed_form_and_stay_there(scale):
    channel, matrix = dense_gaussian_channel(std=0.5)
    centre = random_array(channel.grid.shape, np.complex64, 6)
    normal = 4 * matrix.conj().T @ matrix + 3 * np.eye(24)
    expected = np.linalg.solve(normal, 4 * matrix.conj().T @ channel.data + 3 * centre.ravel())
    channel = replace(channel, data=channel.data * scale, noise=petmr.Gaussian(0.5 * scale))
    penalty = petmr.ProximityPenalty(centre * scale, 3 / scale**2)
    image = channel.step(channel.blank(), penalty, 300)
    assert relative_error(image.ravel() / scale, expected) < 1e-5


def test_curvature_is_the_mean_diagonal_of_the_hessian():
    grid = petmr.Grid.centred((2, 8, 8), 1)
    gain = petmr.Diagonal(np.full(grid.shape, 3, np.complex64))
    channel = petmr.Channel(grid, gain, np.full(grid.shape, 6j), petmr.Gaussian(0.5))
    assert (channel.intensity, channel.curvature, channel.snr) == pytest.approx((2, 36, 12))
