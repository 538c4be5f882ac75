import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petmr_plugins as petmr
from tests.checks import Matrix, assert_adjoint, dense, random_array, relative_error
from tests.phantoms import GEOMETRY

GRID = GEOMETRY.grid()


def gates(backend="native"):
    projector = petmr.pet_projector(GEOMETRY, GRID, backend)
    return [projector @ petmr.Resampling(GRID.shifted((mm, 0, 0)), GRID) for mm in (0, 5)]


def weighted(operator):
    return petmr.Diagonal(random_array(operator.output_shape, seed=3)) @ operator


JOINED = {
    "stack": lambda: petmr.Stack(gates()),
    "weighted stack": lambda: weighted(petmr.Stack(map(weighted, gates()))),
    "stack, then a blur": lambda: petmr.Stack(gates()) @ petmr.GaussianBlur(GRID, 5),
    "stack of stacks": lambda: petmr.Stack([petmr.Stack(gates()), 2 * petmr.Stack(gates())]),
    "sum": lambda: weighted(gates()[0] + 0.5 * gates()[1]),
}


def test_a_stack_is_the_stacked_matrices():
    matrices = [random_array((5, 4), kind, seed) for seed, kind in enumerate((float, complex))]
    stack, whole = petmr.Stack(Matrix(each, (4,)) for each in matrices), np.vstack(matrices)
    assert stack.output_shape == (2, 5)
    assert np.allclose(dense(stack), whole, atol=1e-5)
    assert np.allclose(dense(stack.gram), whole.conj().T @ whole, atol=1e-4)
    assert_adjoint(stack)


@pytest.mark.parametrize("kind", JOINED)
@given(count=st.sampled_from([2, 5, 48]))
def test_its_subsets_make_up_the_whole(kind, count):
    operator = JOINED[kind]()
    assert (operator.views, operator.default_subsets) == (48, 4)
    image, data = random_array(GRID.shape), random_array(operator.output_shape, seed=1)
    forward, back = np.zeros(data.shape), np.zeros(GRID.shape)
    for rows, part in operator.split(count):
        forward[rows] += part(image)
        back += part.H(data[rows])
    assert relative_error(forward, operator(image)) < 1e-5
    assert relative_error(back, operator.H(data)) < 1e-5
    third = operator.subset(slice(1, None, 3))(image)
    assert relative_error(third, forward[..., 1::3, :, :]) < 1e-5


def test_it_keeps_the_subsets_of_a_toolkit(toolkit_backend):
    stack, image = petmr.Stack(gates(toolkit_backend)), random_array(GRID.shape)
    for rows, part in stack.split(4):
        assert relative_error(part(image), stack(image)[rows]) < 1e-5


def test_it_splits_only_if_all_its_operators_do():
    plain = Matrix(np.ones((np.prod(GEOMETRY.shape), 1)), (1,))
    plain.input_shape, plain.output_shape = GRID.shape, GEOMETRY.shape
    assert petmr.Stack([gates()[0], plain]).default_subsets == 1


@pytest.mark.parametrize("operators", [[], [petmr.Diagonal(np.ones(n)) for n in (2, 3)]])
def test_none_or_unlike_operators_are_refused(operators):
    with pytest.raises(petmr.InputError, match="must have the same shapes"):
        petmr.Stack(operators)
