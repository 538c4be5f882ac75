from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.acquisition.mr.calibration import calibration_region
from petmr_plugins.acquisition.mr.espirit import espirit_maps
from petmr_plugins.acquisition.mr.noise import whitening
from petmr_plugins.workflows.simulation import acquisition, trajectories
from tests.checks import relative_error
from tests.phantoms import rods


def acquire(shape, kind, snr, coils=6):
    rng, image = np.random.default_rng(0), rods(petmr.Grid.centred(shape, 2.5), 1, 0.5, 1.6)
    if kind == "cartesian":
        trajectory = trajectories.cartesian_lines(shape, 2, rng, 20)
    else:
        trajectory = trajectories.stack_of_stars(shape, 40)
    return image, acquisition.acquire_mr(image, trajectory, coils=coils, snr=snr, rng=rng)


@pytest.mark.parametrize("kind", ["cartesian", "radial"])
@pytest.mark.parametrize("shape", [(1, 64, 57), (12, 51, 50)])
def test_espirit_finds_the_true_maps_up_to_a_phase(shape, kind):
    image, kspace = acquire(shape, kind, snr=100)
    flat = (kspace.samples.reshape(6, -1), kspace.trajectory.reshape(-1, 3))
    (maps,) = espirit_maps(calibration_region(*flat, shape), shape, widen=True)
    agreement = np.abs(np.sum(maps.conj() * acquisition.coil_maps(image.grid, 6), axis=0))
    assert agreement[image.array > 0.4].min() > 0.99
    assert agreement[image.array > 0.4].mean() > 0.999


def test_whitening_decorrelates_the_noise_and_keeps_its_power():
    _, kspace = acquire((1, 48, 48), "cartesian", snr=10)
    matrix, level = whitening(kspace)
    white = matrix @ kspace.noise
    assert np.allclose(white @ white.conj().T / white.shape[1], level**2 * np.eye(6), atol=1e-6)
    assert level == pytest.approx(np.sqrt(np.mean(np.abs(kspace.noise) ** 2)), rel=1e-4)


def test_without_a_noise_scan_the_level_comes_from_the_edge_of_k_space():
    _, kspace = acquire((1, 64, 64), "radial", snr=8)
    assert whitening(replace(kspace, noise=None))[1] == pytest.approx(whitening(kspace)[1], rel=0.1)


def test_given_maps_are_whitened_with_the_data_so_that_chi_squared_is_one():
    image, kspace = acquire((1, 64, 64), "radial", snr=10)
    drift = np.exp(1j * image.grid.positions() @ acquisition.PHASE_SLOPE)
    channel = petmr.mr_channel(kspace, coil_maps=acquisition.coil_maps(image.grid, 6) * drift)
    assert 2 * channel.misfit(image.array) / channel.data.size == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("coils", [1, 6])
def test_the_image_has_the_scale_and_shading_of_the_root_sum_of_squares(coils):
    image, kspace = acquire((1, 48, 48), "radial", snr=200, coils=coils)
    channel = petmr.mr_channel(kspace)
    body = image.array > 0.4
    result = np.abs(channel.step(channel.blank(), count=15))
    assert relative_error(result[body], image.array[body]) < 0.04


def test_data_without_calibration_lines_asks_for_maps():
    _, kspace = acquire((1, 48, 48), "cartesian", snr=10)
    even = np.rint(kspace.trajectory[:, 0, 1] * 48) % 2 == 0
    thinned = replace(kspace, samples=kspace.samples[:, even], trajectory=kspace.trajectory[even])
    with pytest.raises(petmr.InputError, match="give coil_maps"):
        petmr.mr_channel(thinned)


def test_spokes_that_disagree_do_not_spoil_the_maps():
    image, kspace = acquire((1, 64, 64), "radial", snr=100)
    wobble = 1 + 0.05 * np.random.default_rng(0).standard_normal((40, 1))
    channel = petmr.mr_channel(replace(kspace, samples=kspace.samples * wobble))
    body = image.array > 0.4
    assert relative_error(np.abs(channel.pilot())[body], image.array[body]) < 0.1


def test_k_space_that_is_not_centred_is_refused():
    _, kspace = acquire((1, 48, 48), "cartesian", snr=10, coils=1)
    with pytest.raises(petmr.InputError, match="fftshift"):
        petmr.mr_channel(replace(kspace, samples=np.fft.ifftshift(kspace.samples, -1)))
