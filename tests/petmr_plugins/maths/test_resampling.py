import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import petmr_plugins as petmr
from tests.checks import assert_adjoint, random_array, rotation


@given(st.integers(0, 1000))
def test_a_linear_function_survives_between_oblique_grids(seed):
    source = petmr.Grid.centred((21, 24, 27), (2, 1.8, 1.5), (1, 2, 3), rotation(seed))
    target = petmr.Grid.centred((5, 6, 7), 1.7, (2, 1, 2), rotation(seed + 1))
    slope = np.array([0.5, -1, 2j])
    image = petmr.resample(petmr.Image(source.positions() @ slope, source, "Bq"), target)
    assert np.allclose(image.array, target.positions() @ slope, atol=1e-4)
    assert image.unit == "Bq"


def test_it_agrees_with_scipy_inside_and_marks_the_outside():
    source = petmr.Grid.centred((8, 9, 10), 2)
    target = petmr.Grid.centred((14, 13, 12), 1.9, directions=rotation(1))
    values = random_array(source.shape)
    result = petmr.resample(petmr.Image(values, source), target, outside=np.nan).array
    where = source.indices(target.positions())
    expected = ndimage.map_coordinates(values, np.moveaxis(where, -1, 0), order=1, mode="nearest")
    expected[((where < -0.5) | (where > np.array(source.shape) - 0.5)).any(axis=-1)] = np.nan
    assert np.allclose(result, expected, atol=1e-5, equal_nan=True)


def test_fine_stripes_do_not_alias_on_a_coarse_grid():
    source = petmr.Grid.centred((1, 9, 64), 1)
    stripes = np.broadcast_to(np.arange(64) % 2, source.shape)
    coarse = petmr.resample(petmr.Image(stripes, source), petmr.Grid.centred((1, 1, 11), (1, 4, 4)))
    assert coarse.array == pytest.approx(np.full((1, 1, 11), 0.5), abs=0.01)


@pytest.mark.parametrize("voxel_mm", [0.7, 2, 5])
def test_the_operator_is_resample_with_an_exact_adjoint(voxel_mm):
    source = petmr.Grid.centred((7, 12, 9), (2, 1.5, 1))
    target = petmr.Grid.centred((5, 6, 11), voxel_mm, (1, 0, 2), rotation(0))
    operator, x = petmr.Resampling(source, target), random_array(source.shape, np.complex64)
    assert np.array_equal(operator(x), petmr.resample(petmr.Image(x, source), target).array)
    assert_adjoint(operator)
