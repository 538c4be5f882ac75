import numpy as np
import pytest
from scipy.io import savemat

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation.trajectories import stack_of_stars
from tests.checks import direct_dft, random_array, relative_error

GEOMETRY = {"voxel_size_mm": [5, 2, 1], "orientation": "LIP", "centre_mm": [1, 2, 3]}
SPOKES = stack_of_stars((1, 8, 8), 3)
SAMPLES = random_array((2, 3, 16), np.complex64)
RADIAL = GEOMETRY | {"axes": ["sample", "readout", "coil"], "shape": [1, 8, 8]}


def test_centred_cartesian_data_with_any_axis_order(tmp_path):
    image = random_array((7, 8), np.complex64)
    spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    spectrum[::3] = 0
    np.save(tmp_path / "k.npy", spectrum.T)
    kspace = petmr.read(tmp_path / "k.npy", GEOMETRY | {"axes": ["x", "y"]})
    assert kspace.samples.shape == (1, 4, 8)
    expected = direct_dft(kspace.trajectory, (1, 7, 8)) @ image.ravel()
    assert relative_error(kspace.samples.ravel(), expected) < 1e-5
    assert kspace.grid.positions((0, 3 + 1, 4 + 1)) == pytest.approx([1, 2 + 1, 3 - 2])


def test_a_matlab_file_with_a_complex_trajectory(tmp_path):
    savemat(tmp_path / "k.mat", {"raw": SAMPLES.T, "k": (SPOKES @ (0, 1j, 1)).T})
    kspace = petmr.read(
        tmp_path / "k.mat", RADIAL | {"variable": "raw", "trajectory_variable": "k"}
    )
    assert np.array_equal(kspace.samples, SAMPLES)
    assert np.allclose(kspace.trajectory, SPOKES)
    with pytest.raises(petmr.InputError, match=r"holds the arrays: raw, k\. Set variable"):
        petmr.read(tmp_path / "k.mat", RADIAL | {"trajectory_variable": "k"})


def test_a_real_trajectory_and_noise_in_their_own_files(tmp_path):
    np.savez(tmp_path / "k.npz", SAMPLES.T)
    np.save(tmp_path / "path.npy", 8 * SPOKES[..., 1:].swapaxes(0, 1))
    np.save(tmp_path / "noise.npy", SAMPLES[:, 0])
    files = {"trajectory": tmp_path / "path.npy", "noise": tmp_path / "noise.npy"}
    kspace = petmr.read(tmp_path / "k.npz", RADIAL | files | {"trajectory_unit": "cycles/fov"})
    assert np.allclose(kspace.trajectory, SPOKES)
    assert np.array_equal(kspace.noise, SAMPLES[:, 0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": ["coil", "y", "x"]}, "voxel_size_mm is missing"),
        (GEOMETRY, "axes is missing"),
        (GEOMETRY | {"axes": ["y", "x"]}, "axes names 2 axes"),
        (GEOMETRY | {"axes": ["coil", "y", "x"], "orientation": "LRP"}, "one letter from each"),
        (RADIAL, "give its trajectory"),
    ],
)
def test_geometry_must_be_stated(tmp_path, options, words):
    np.save(tmp_path / "k.npy", SAMPLES)
    with pytest.raises(petmr.InputError, match=words):
        petmr.read(tmp_path / "k.npy", options)


@pytest.mark.parametrize("name", ["k.npy", "k.npz", "k.mat"])
@pytest.mark.parametrize("kept", [0, 40, 300])
def test_a_truncated_file_is_named(tmp_path, name, kept):
    np.save(tmp_path / "k.npy", SAMPLES)
    np.savez(tmp_path / "k.npz", SAMPLES)
    savemat(tmp_path / "k.mat", {"raw": SAMPLES})
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:kept])
    with pytest.raises(petmr.InputError, match=f"{name}.*truncated"):
        petmr.read(tmp_path / name, GEOMETRY | {"axes": ["coil", "y", "x"]})


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "k.npz", np.array([{}], object))
    with pytest.raises(petmr.InputError, match="not a plain array"):
        petmr.read(tmp_path / "k.npz", GEOMETRY | {"axes": ["y", "x"]})


@pytest.mark.parametrize(
    ("array", "options", "words"),
    [
        (np.ones((2, 8, 8)), {}, "k-space is complex"),
        (np.ones((200, 8, 8), complex), {}, "would have 200 coils"),
        (np.ones((2, 8, 8), complex), {"voxel_size_mm": [0.005, 0.001, 0.001]}, "cannot be 0.005"),
    ],
)
def test_implausible_arrays_are_refused(tmp_path, array, options, words):
    np.save(tmp_path / "k.npy", array)
    with pytest.raises(petmr.InputError, match=words):
        petmr.read(tmp_path / "k.npy", GEOMETRY | {"axes": ["coil", "y", "x"]} | options)


@pytest.mark.parametrize("unit", ["cycles/fov", "radians/voxel"])
def test_a_unit_that_shrinks_the_trajectory_to_nothing_is_refused(unit):
    with pytest.raises(petmr.InputError, match="covers only"):
        petmr.to_cycles_per_voxel(SPOKES, unit, (1, 8, 8))
