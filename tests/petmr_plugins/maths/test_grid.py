import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petmr_plugins as petmr
from tests.checks import rotation


@pytest.mark.parametrize("shape", [(4, 6, 8), (5, 7, 9), (1, 6, 7)])
def test_voxel_n_over_two_is_the_centre_and_axes_are_z_y_x(shape):
    grid = petmr.Grid.centred(shape, (3, 2, 1), (10, 20, 30))
    middle = np.array(shape) // 2
    assert grid.positions(middle) == pytest.approx([10, 20, 30])
    assert grid.positions(middle + 1) == pytest.approx([11, 22, 33])


@given(st.integers(0, 1000))
def test_indices_invert_positions(seed):
    grid = petmr.Grid.centred((3, 4, 5), (3, 2, 1), (5, -7, 2), rotation(seed))
    assert np.allclose(grid.indices(grid.positions()), np.moveaxis(np.indices(grid.shape), 0, -1))
    assert np.allclose(grid.directions, rotation(seed))


def test_overlap_is_exact_for_oblique_boxes():
    cube = petmr.Grid.centred((11, 11, 11), 1)
    c = np.sqrt(0.5)
    diamond = petmr.Grid.centred((11, 11, 11), 1, directions=[(0, 0, 1), (-c, c, 0), (c, c, 0)])
    reach = 5.5 + 5.5 * np.sqrt(2)
    assert cube.overlaps(diamond.shifted((reach - 0.1, 0, 0)))
    assert not cube.overlaps(diamond.shifted((reach + 0.1, 0, 0)))
    assert not cube.overlaps(diamond.shifted((10, 10, 0))), "their bounding boxes do overlap"
    assert not cube.overlaps(cube.shifted((11, 0, 0)))


@pytest.mark.parametrize(("shape", "size"), [((2, 2), 1), ((0, 2, 2), 1), ((2, 2, 2), (1, 0, 1))])
def test_degenerate_grids_are_refused(shape, size):
    with pytest.raises(petmr.InputError):
        petmr.Grid.centred(shape, size)


def test_intensity_ignores_empty_space():
    body = np.linspace(1, 2, 64).reshape(4, 4, 4)
    small, large = (np.pad(body, width) for width in (0, 10))
    levels = [petmr.Image(a, petmr.Grid.centred(a.shape, 1)).intensity for a in (small, large)]
    assert levels[0] == levels[1] == pytest.approx(np.sqrt(2.5), abs=0.02)
