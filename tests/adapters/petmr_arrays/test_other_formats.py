import shutil
import subprocess

import h5py
import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import direct_dft, random_array, relative_error

PLACE = {"voxel_size_mm": [3, 2, 2], "orientation": "SPL"}


def write_cfl(stem, array):
    stem.with_suffix(".hdr").write_text(
        f"# Dimensions\n{' '.join(map(str, array.shape))} \n# Creator\nBART\n"
    )
    array.astype("<c8").T.tofile(stem.with_suffix(".cfl"))
    return stem.with_suffix(".cfl")


def test_cfl_axes_are_x_y_z_coil_and_slices(tmp_path):
    array = random_array((6, 4, 1, 2, *(1,) * 9, 3), np.complex64)
    kspace = petmr.read(write_cfl(tmp_path / "k", array), PLACE)
    assert kspace.grid.shape == (3, 4, 6)
    assert np.array_equal(kspace.samples[1, kspace.slices == 2], array.squeeze()[..., 1, 2].T)
    with pytest.raises(petmr.InputError, match="key contrast"):
        petmr.read(write_cfl(tmp_path / "k", random_array((6, 4, 1, 2, 1, 2), np.complex64)), PLACE)


@pytest.mark.parametrize("is_radial", [False, True])
def test_what_bart_encodes_is_what_our_model_predicts(tmp_path, is_radial):
    if not shutil.which("bart"):
        pytest.skip("BART is not installed")
    image = random_array((1, 10, 12), np.complex64)
    write_cfl(tmp_path / "image", image.T)
    commands = ["traj -r -x 10 -y 5 t", "nufft t image k"] if is_radial else ["fft -u 7 image k"]
    for command in commands:
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    options = {"trajectory": tmp_path / "t.cfl", "shape": image.shape} if is_radial else {}
    kspace = petmr.read(tmp_path / "k.cfl", PLACE | options)
    predicted = direct_dft(kspace.trajectory, image.shape) @ image.ravel()
    assert relative_error(kspace.samples.ravel(), predicted) < (0.04 if is_radial else 1e-5), (
        "BART grids coarsely"
    )


def test_a_matlab_7_3_file_with_slices(tmp_path):
    array = random_array((2, 4, 6), np.complex128)
    with h5py.File(tmp_path / "k.mat", "w", userblock_size=512) as file:
        file["k"] = np.ascontiguousarray(array.T).view([("real", float), ("imag", float)])
    with (tmp_path / "k.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    kspace = petmr.read(tmp_path / "k.mat", PLACE | {"axes": ["slice", "y", "x"]})
    assert np.allclose(kspace.samples[0, kspace.slices == 1], array[1])
