import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import Matrix, random_array, relative_error
from tests.conftest import require
from tests.phantoms import SCANNER
from tests.stir_reference import with_timing

torch = pytest.importorskip("torch")


def operator_for(kind):
    if kind in ("pet", "timed pet", "stir", "sirf"):
        backend = "native" if kind.endswith("pet") else kind
        require(backend)
        geometry = petmr.SinogramGeometry.for_scanner(
            SCANNER, span=3, max_ring_difference=1, bins=9, view_mashing=4
        )
        if kind == "timed pet":
            geometry = with_timing(geometry, 3, 200, 300)
        return petmr.pet_projector(geometry, geometry.grid(), backend)
    if kind in ("native", "pynufft"):
        points = np.random.default_rng(0).uniform(-0.5, 0.5, (9, 3)) * (0, 1, 1)
        return petmr.mr_encoding(points, random_array((2, 1, 6, 7), np.complex64), kind)
    return Matrix(random_array((5, 6), np.dtype(kind)), (1, 2, 3))


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize(
    "kind", ["float32", "complex64", "native", "pynufft", "pet", "timed pet", "stir", "sirf"]
)
def test_gradcheck_and_gradgradcheck(kind, dtype):
    operator = operator_for(kind)
    # A few basis images keep the Jacobian small, and sums keep the outputs few.
    basis = torch.tensor(random_array((2, *operator.input_shape), dtype))
    mixing = torch.tensor(random_array((int(np.prod(operator.output_shape)), 1), np.float64, 1))

    def function(x):
        y = petmr.apply_operator(operator, torch.tensordot(x, basis, 1)).reshape(len(x), -1)
        return ((y * y.conj()).real @ mixing) / scale

    x = torch.tensor(random_array((2, 2), dtype, 2), requires_grad=True)
    scale = 1.0
    scale = function(x).abs().max().item()
    # It is quadratic, so a long step is exact, and clears the operator's float32 rounding.
    tolerances = {"eps": 0.25, "atol": 2e-4, "rtol": 1e-3}
    tolerances["nondet_tol"] = 1e-5 * (kind in ("stir", "sirf"))  # their threads add in any order
    assert torch.autograd.gradcheck(function, x, check_forward_ad=True, **tolerances)
    assert torch.autograd.gradgradcheck(function, x, **tolerances)


def test_a_third_derivative_equals_that_of_the_dense_matrix():
    matrix = random_array((5, 6))
    found = []
    for apply in (lambda x: petmr.apply_operator(Matrix(matrix, (6,)), x), torch.tensor(matrix).mv):
        x = torch.tensor(random_array(6, seed=1), requires_grad=True)
        value = apply(x).sin().sum()
        for _ in range(3):
            (slope,) = torch.autograd.grad(value, x, create_graph=True)
            value = (slope**2).sum()
        found.append(slope.detach().numpy())
    assert relative_error(*found) < 1e-4


def test_batches_and_vmap_pass_through():
    operator = operator_for("complex64")
    x = torch.tensor(random_array((2, 4, 1, 2, 3), np.complex64))
    expected = operator(x.numpy().conj())
    assert relative_error(petmr.apply_operator(operator, x.conj()).numpy(), expected) < 1e-6
    mapped = torch.vmap(lambda item: petmr.apply_operator(operator, item), 1, 1)(x)
    assert relative_error(mapped.numpy(), operator(x.numpy())) < 1e-6


def test_nothing_is_copied_unless_the_output_would_alias_the_input():
    seen = []

    class Spy(petmr.LinearOperator):
        def forward(self, x):
            seen.extend([x, 2 * x])
            return seen[-1]

        def adjoint(self, y):
            return y

    x, spy = torch.ones(4), Spy((4,), (4,), np.float32)
    y = petmr.apply_operator(spy, x)
    assert [each.ctypes.data for each in seen] == [x.data_ptr(), y.data_ptr()]
    assert petmr.apply_operator(spy.H, x).data_ptr() != x.data_ptr()
