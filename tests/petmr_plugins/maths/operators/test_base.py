import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import Matrix, assert_adjoint, dense, random_array

A, B = random_array((5, 4), np.complex128, 1), random_array((5, 4), np.complex128, 2)
REAL, W = random_array((3, 5), np.float64, 3), random_array(5, np.complex128, 4)
a, b, real, w = Matrix(A, (4,)), Matrix(B, (4,)), Matrix(REAL, (5,)), petmr.Diagonal(W)


@pytest.mark.parametrize(
    ("operator", "matrix"),
    [
        (a.H, A.conj().T),
        (a.H.H, A),
        (a + b, A + B),
        (a - b, A - B),
        ((2 - 1j) * a, (2 - 1j) * A),
        (np.float32(2) * a, 2 * A),
        (real @ w @ a, REAL @ np.diag(W) @ A),
        ((real @ a).H, (REAL @ A).conj().T),
        ((w @ a).gram, A.conj().T @ np.diag(abs(W) ** 2) @ A),
    ],
)
def test_the_algebra_is_that_of_matrices(operator, matrix):
    assert np.allclose(dense(operator), matrix, atol=1e-4)
    assert_adjoint(operator)


@pytest.mark.parametrize("operator", [a, a.H, w, real @ a, a + b])
def test_batch_axes_pass_through(operator):
    x = random_array((2, 3, *operator.input_shape), np.complex64)
    result = operator(x)
    assert result.shape == (2, 3, *operator.output_shape)
    assert result.dtype == np.complex64
    assert np.allclose(result[1, 2], operator(x[1, 2]))


@pytest.mark.parametrize(
    "misuse", [lambda: a(np.ones(5)), lambda: a(1.0), lambda: a @ b, lambda: a + real]
)
def test_wrong_shapes_are_refused(misuse):
    with pytest.raises(petmr.InputError, match="shape"):
        misuse()
