import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.maths.operators.padding import Padded
from tests.checks import Matrix, assert_adjoint, dense, random_array, relative_error
from tests.phantoms import GEOMETRY


def around_a_projector():
    narrow = petmr.SinogramGeometry.for_scanner(GEOMETRY.scanner, span=3, bins=15)
    inner = petmr.pet_projector(narrow, narrow.grid((9, 8, 11)))
    voxels, bins = np.s_[0:9, 2:10, 5:16], np.s_[:, 9:24]
    return Padded(inner, voxels, (9, 13, 17), bins, GEOMETRY.shape)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_it_is_the_inner_matrix_among_zeros(dtype):
    matrix = random_array((4, 6), dtype)
    operator = Padded(Matrix(matrix, (2, 3)), np.s_[1:3, 2:5], (4, 5), (np.s_[2:6],), (7,))
    expected = np.zeros((7, 20), dtype)
    expected[2:6, [7, 8, 9, 12, 13, 14]] = matrix
    assert np.array_equal(dense(operator), expected)
    assert np.array_equal(dense(operator.H), expected.conj().T)


def test_the_adjoint_is_exact_and_so_is_that_of_a_subset():
    operator = around_a_projector()
    assert_adjoint(operator)
    assert_adjoint(operator.subset(slice(1, None, 5)))


@pytest.mark.parametrize("views", [slice(2, None, 5), slice(7, 8), slice(None)])
def test_a_subset_gives_its_views(views):
    operator = around_a_projector()
    image = random_array(operator.input_shape)
    assert operator.views == GEOMETRY.views
    assert relative_error(operator.subset(views)(image), operator(image)[views]) < 1e-5


@pytest.mark.parametrize("count", [4, 7])
def test_the_parts_of_a_split_make_up_the_whole(count):
    operator = around_a_projector()
    image, data = random_array(operator.input_shape), random_array(operator.output_shape, seed=1)
    forward, back = np.zeros(operator.output_shape), np.zeros(operator.input_shape)
    for views, part in operator.split(count):
        forward[views] += part(image)
        back += part.H(data[views])
    assert relative_error(forward, operator(image)) < 1e-5
    assert relative_error(back, operator.H(data)) < 1e-5


@pytest.mark.parametrize("psf_fwhm_mm", [0, 6])
@pytest.mark.parametrize("bins", [32, 33])
@pytest.mark.parametrize("patch", [np.s_[12:19, 9:17], np.s_[16:17, 16:17], np.s_[0:9, 12:20]])
def test_the_model_within_a_patch_is_the_whole_model(patch, bins, psf_fwhm_mm):
    geometry = petmr.SinogramGeometry.for_scanner(GEOMETRY.scanner, span=3, bins=bins)
    grid, factors = geometry.grid(), [np.abs(random_array(geometry.shape))]
    mask = np.zeros(grid.shape[1:], bool)
    mask[patch] = True
    ones = petmr.Sinogram(np.ones(geometry.shape), geometry)
    parts = petmr.pet_channel(ones, psf_fwhm_mm=psf_fwhm_mm).parts
    parts = parts.replace(mask=mask, scale=2, efficiencies=factors[0])
    whole, within = (parts._with(_skips_air=way).channel().operator for way in (False, True))
    image, data = np.abs(random_array(grid.shape, seed=1)), np.abs(factors[0] - 1)
    assert np.prod(within.inner.input_shape) < image.size / 2
    assert relative_error(within(image), whole(image)) < 1e-5
    assert relative_error(within.H(data), whole.H(data)) < 1e-5
