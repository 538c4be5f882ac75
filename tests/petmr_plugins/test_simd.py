import numba
import numpy as np
import pytest

import petmr_plugins as petmr

simd = petmr.simd


def test_each_operation_equals_numpys():
    @numba.njit
    def each(real, pairs, out):
        values = simd.load(real, 1, 8)
        simd.store(out, 0, simd.exp(values))
        simd.store(out, 8, simd.minimum(values, 2))
        simd.store(out, 16, simd.maximum(values, -1.0))
        simd.store(out, 24, 3 - values * values + ((simd.zeros(8) + 1) / 2))
        simd.prefetch(real, 10**9)
        simd.store(out, 32, simd.delayed(values * 2, simd.load(real, 0, 8)))
        real_parts, imaginary_parts = simd.parts(simd.load(pairs, 0, 4))
        simd.store(out, 40, real_parts * 10 + imaginary_parts)
        simd.store(out, 48, simd.sqrt(values * values))
        simd.store(pairs, 1, simd.times_i(simd.load(pairs, 1, 2)))
        simd.store(pairs, 0, simd.doubled(simd.load(real, 0, 1)))

    real = np.array([9, -80, -7.3, -0.35, 0, 0.34, 1, 41, np.nan], np.float32)
    pairs, out, x = np.array([1, 2 + 3j, -4j, 5], np.complex64), np.empty((7, 8), "f4"), real[1:]
    each(real, pairs, out)
    assert np.allclose(out[0, :-1], np.exp(x[:-1].astype(float)), rtol=5e-6, atol=0)
    assert np.allclose(out[1:4], [np.fmin(x, 2), np.fmax(x, -1), 3.5 - x * x], equal_nan=True)
    assert np.array_equal(out[4], [np.nan, *real[:7]], equal_nan=True)
    assert pairs.tolist() == [9 + 9j, -3 + 2j, 4, 5]
    assert out[5].tolist() == [10, 10, 23, 23, -4, -4, 50, 50]
    assert np.allclose(out[6], np.abs(x), equal_nan=True)


def test_a_width_that_is_no_constant_is_explained():
    kernel = numba.njit(lambda x: simd.store(x, 0, simd.load(x, 0, len(x))))
    with pytest.raises(numba.TypingError, match="width must be a number or a global"):
        kernel(np.zeros(8, np.float32))
