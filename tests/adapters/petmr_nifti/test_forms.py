import nibabel as nib
import numpy as np
import pytest

import petmr_plugins as petmr

VALUES, AFFINE = np.arange(24, dtype="f4").reshape(2, 3, 4), np.diag([2.0, 3, 4, 1])


@pytest.mark.parametrize("kind", [nib.Nifti1Pair, nib.Nifti2Pair])
@pytest.mark.parametrize(
    "names", [("a.img", "a.hdr"), ("a.img.gz", "a.hdr.gz"), ("A.IMG", "A.HDR")]
)
def test_a_pair_is_read_by_either_name(tmp_path, kind, names):
    nib.save(kind(VALUES, AFFINE), tmp_path / names[0])
    for name in names:
        image = petmr.read(tmp_path / name)
        assert np.array_equal(image.array, VALUES.T)
        assert image.grid.voxel_size_mm.tolist() == [4, 3, 2]
    (tmp_path / names[0]).unlink()
    with pytest.raises(petmr.InputError, match=f"has no {names[0]}"):
        petmr.read(tmp_path / names[1])


def test_only_the_bits_for_length_count_in_the_unit_code(tmp_path):
    def size_mm(code):
        volume = nib.Nifti1Image(VALUES, AFFINE)
        volume.header["xyzt_units"] = code
        nib.save(volume, tmp_path / "a.nii")
        return petmr.read(tmp_path / "a.nii").grid.voxel_size_mm[2]

    assert (size_mm(2 + 56), size_mm(1 + 56)) == (2, 2000)
    with pytest.warns(petmr.PetmrWarning, match="undefined unit code 5"):
        assert size_mm(5) == 2
