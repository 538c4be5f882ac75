import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from petmr_plugins.maths.operators.filtering import SpectralFilter, with_quick_length
from tests.checks import random_array, relative_error


def assert_equals_numpy(count, shape, sizes):
    spectrum, items = random_array(sizes, seed=1), random_array((count, *shape), np.complex64)
    axes = range(1, items.ndim)
    whole = np.fft.ifftn(np.fft.fftn(items.astype(complex), sizes, axes) * spectrum, axes=axes)
    expected = whole[:, *map(slice, shape)]
    assert relative_error(SpectralFilter(spectrum)(items), expected) < 2e-6


@given(
    st.integers(1, 10),
    st.lists(st.tuples(st.integers(1, 33), st.integers(0, 12)), min_size=1, max_size=3),
)
def test_it_equals_numpys_transforms_at_any_size(count, axes):
    assert_equals_numpy(count, [size for size, _ in axes], [sum(axis) for axis in axes])


@pytest.mark.parametrize("size", [64, 105, 131, 148, 230, 320, 486])
def test_long_axes_with_awkward_factors(size):
    assert_equals_numpy(2, (size, 9), (size, 9))
    assert_equals_numpy(2, (9, size // 2), (9, size))


@pytest.mark.parametrize("shape", [(1, 9, 11), (3, 9, 11), (3, 17, 1), (12, 5), (2, 3, 4, 5)])
def test_the_sum_over_coils_equals_its_definition(shape):
    filter_ = SpectralFilter(random_array([2 * size - 1 for size in shape[1:]]))
    maps, x = random_array((3, *shape), np.complex64), random_array(shape, np.complex64, 1)
    maps[1, 0] = 0
    expected = sum(coil.conj() * filter_(coil * x) for coil in maps)
    assert relative_error(filter_.seen_by(maps, x), expected) < 1e-6


@pytest.mark.parametrize(("size", "extent"), [(254, 173), (131, 131), (254, 1), (120, 120)])
def test_an_awkward_length_gives_way_to_a_quick_one_with_the_same_effect(size, extent):
    spectrum, x = random_array((3, size)), random_array((1, 3, extent), np.complex64, 1)
    quick = with_quick_length(spectrum, 1, extent)
    expected = np.fft.ifft2(np.fft.fft2(x, (3, size)) * spectrum)[..., :extent]
    assert (quick is spectrum) == (size == 120)
    assert relative_error(SpectralFilter(quick)(x), expected) < 2e-6
