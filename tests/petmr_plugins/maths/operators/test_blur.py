import numpy as np
import pytest
from scipy import ndimage

import petmr_plugins as petmr
from petmr_plugins.maths.operators.blur import WeightedBlur
from tests.checks import assert_adjoint, random_array


@pytest.mark.parametrize("shape", [(9, 12, 15), (10, 11, 14), (1, 12, 13)])
def test_it_agrees_with_scipy_and_is_its_own_adjoint(shape):
    blur = petmr.GaussianBlur(petmr.Grid.centred(shape, (3, 2, 1)), (6, 5, 4))
    sigmas = np.array([2 * (shape[0] > 1), 2.5, 4]) / 2.354820
    x = random_array(shape)
    assert np.allclose(blur(x), ndimage.gaussian_filter(x, sigmas, mode="constant"), atol=1e-6)
    assert_adjoint(blur)


def test_a_blur_wider_than_the_image_is_still_symmetric():
    assert_adjoint(petmr.GaussianBlur(petmr.Grid.centred((2, 3, 4), 1), 30))


@pytest.mark.parametrize("shape", [(5, 12, 37), (1, 9, 4)])
def test_weights_that_all_slices_share_are_applied_in_the_same_pass(shape):
    blur, weights = petmr.GaussianBlur(petmr.Grid.centred(shape, 2), 5), random_array(shape[1:])
    x = random_array(shape, seed=1)
    assert np.allclose(WeightedBlur(blur, weights)(x), blur(weights * x), atol=1e-6)
    assert_adjoint(WeightedBlur(blur, weights))
