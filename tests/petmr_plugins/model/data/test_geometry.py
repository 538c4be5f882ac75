from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.phantoms import GEOMETRY, SCANNER


def test_the_mmr_has_its_published_layout():
    mmr = petmr.find_scanner("siemens  MMR")
    span11 = petmr.SinogramGeometry.for_scanner(mmr, span=11, max_ring_difference=60)
    assert span11.shape == (252, 344, 837)
    assert [s.planes for s in span11.segments[5:]] == [127, 115, 93, 71, 49, 27]
    assert span11.grid().shape == (127, 285, 285)
    assert span11.grid().voxel_size_mm == pytest.approx([2.03125, 2.08626, 2.08626])
    assert petmr.SinogramGeometry.for_scanner(mmr, max_ring_difference=60).shape[2] == 4084


def test_a_mashed_view_lies_midway_between_those_that_it_sums():
    plain, mashed = (petmr.SinogramGeometry.for_scanner(SCANNER, view_mashing=m) for m in (1, 4))
    assert mashed.angles == pytest.approx(plain.angles.reshape(-1, 4).mean(axis=1))


@pytest.mark.parametrize(
    ("position", "plane_row_column"),
    [("HFS", "IPL"), ("HFP", "IAR"), ("FFS", "SPR"), ("FFP", "SAL")],
)
def test_image_axes_follow_how_the_patient_lay(position, plane_row_column):
    towards = dict(zip("LPSRAI", np.r_[np.eye(3), -np.eye(3)], strict=True))
    grid = replace(GEOMETRY, patient_position=position, offset_mm=(1, 2, 3)).grid()
    assert np.allclose(grid.directions, [towards[letter] for letter in plane_row_column])
    assert grid.centre_mm == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(
    "change",
    [
        {"bins": 97},
        {"arc_corrected_bin_mm": 9.0},
        {"segments": (petmr.Segment(-5, 5, 9),)},
        {"segments": (petmr.Segment(0, 1, 9), petmr.Segment(1, 2, 7))},
        {"views": 0},
    ],
)
def test_impossible_sinograms_are_refused(change):
    with pytest.raises(petmr.InputError):
        replace(GEOMETRY, **change)
