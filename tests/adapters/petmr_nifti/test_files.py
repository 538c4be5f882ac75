import nibabel as nib
import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import random_array, rotation

GRID = petmr.Grid.centred((3, 4, 5), (3, 2, 1), (7, -8, 9), rotation(0))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_nibabel_finds_each_value_at_its_place_in_ras(tmp_path, dtype):
    image = petmr.Image(random_array(GRID.shape, dtype), GRID, "Bq/mL")
    petmr.write(image, tmp_path / "image.nii.gz")
    volume = nib.load(tmp_path / "image.nii.gz")
    assert volume.dataobj[4, 2, 1] == image.array[1, 2, 4]
    for affine in (volume.get_sform(), volume.get_qform()):
        ras = nib.affines.apply_affine(affine, (4, 2, 1))
        assert ras * (-1, -1, 1) == pytest.approx(GRID.positions((1, 2, 4)), abs=1e-4)
    stored = petmr.read(tmp_path / "image.nii.gz")
    assert stored.grid.matches(GRID)
    assert np.array_equal(stored.array, image.array)
    assert stored.unit == "Bq/mL"


def test_scaling_metres_and_two_dimensions_are_honoured(tmp_path):
    volume = nib.Nifti1Image(np.ones((4, 5), np.int16), np.diag([0.001, 0.002, 0.003, 1]))
    volume.header.set_xyzt_units("meter")
    volume.header.set_slope_inter(2, 1)
    volume.to_filename(tmp_path / "image.nii")
    image = petmr.read(tmp_path / "image.nii")
    assert np.array_equal(image.array, np.full((1, 5, 4), 3))
    assert image.grid.voxel_size_mm == pytest.approx([3, 2, 1])


@pytest.mark.parametrize(
    ("volume", "words"),
    [
        (nib.Nifti1Image(np.ones((2, 2, 2)), None), "neither an sform nor a qform"),
        (nib.Nifti1Image(np.ones((2, 2, 2, 3)), np.eye(4)), "holds 3 volumes"),
    ],
)
def test_geometry_is_never_guessed(tmp_path, volume, words):
    volume.to_filename(tmp_path / "image.nii")
    with pytest.raises(petmr.InputError, match=words):
        petmr.read(tmp_path / "image.nii")


@pytest.mark.parametrize("name", ["image.nii", "image.nii.gz"])
@pytest.mark.parametrize("kept", [0, 100, 400])
def test_a_truncated_file_is_named(tmp_path, name, kept):
    grid = petmr.Grid.centred((8, 8, 8), 1)
    petmr.write(petmr.Image(random_array(grid.shape), grid), tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:kept])
    with pytest.raises(petmr.InputError, match=f"{name}: .*Copy it again"):
        petmr.read(tmp_path / name)
