"""Checks and plain references that many tests share."""

import numpy as np

import petmr_plugins as petmr


def random_array(shape, dtype=np.float32, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def relative_error(actual, expected):
    expected = np.asarray(expected, np.complex128)
    return np.linalg.norm(np.ravel(actual - expected)) / np.linalg.norm(np.ravel(expected))


def assert_adjoint(operator, tolerance=1e-5):
    """⟨A x, y⟩ = ⟨x, Aᴴ y⟩, with neither argument changed."""
    x = random_array(operator.input_shape, operator.dtype, 1)
    forward = operator(x)
    # Purely random arrays give an inner product near zero, against which no error is small.
    y = random_array(operator.output_shape, operator.dtype, 2)
    y += 0.1 * forward / np.sqrt(np.mean(np.abs(forward) ** 2))
    y += (abs(np.vdot(forward, y)) < 0.05 * np.linalg.norm(forward) * np.linalg.norm(y)) * forward
    x.flags.writeable = y.flags.writeable = False
    assert np.array_equal(operator(x), forward)
    left = np.vdot(forward.astype(np.complex128), y)
    right = np.vdot(x.astype(np.complex128), operator.H(y))
    assert abs(left - right) <= tolerance * abs(left)


def dense(operator):
    size = int(np.prod(operator.input_shape))
    columns = operator(np.eye(size).reshape(size, *operator.input_shape))
    return columns.reshape(size, -1).T.astype(np.result_type(operator.dtype, np.float64))


def direct_dft(trajectory, shape):
    """The matrix (sample, voxel) of the documented Fourier transform."""
    positions = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
    phases = trajectory.reshape(-1, len(shape)) @ positions.T
    return np.exp(-2j * np.pi * phases) / np.sqrt(np.prod(shape))


def assert_gradient(value, gradient, x, step=1e-2, tolerance=2e-3):
    """Central differences along a direction that moves every voxel, those at the edges too."""
    slope = gradient(x)
    direction = random_array(x.shape, x.dtype, 3) + slope / np.sqrt(np.mean(np.abs(slope) ** 2))
    direction *= step * np.abs(x).mean()
    measured = (value(x + direction) - value(x - direction)) / 2
    assert abs(measured - np.vdot(slope, direction).real) <= tolerance * abs(measured)


def rotation(seed):
    from scipy.spatial.transform import Rotation

    return Rotation.from_rotvec(np.random.default_rng(seed).uniform(-2, 2, 3)).as_matrix()


class Matrix(petmr.LinearOperator):
    """A dense matrix, as an operator on arrays of `shape`."""

    def __init__(self, matrix, shape):
        dtype = np.complex64 if np.iscomplexobj(matrix) else np.float32
        super().__init__(shape, (len(matrix),), dtype)
        self.matrix = matrix

    def forward(self, x):
        return self.matrix @ x.ravel()

    def adjoint(self, y):
        return (self.matrix.conj().T @ y).reshape(self.input_shape)


def assert_same_image(actual, expected, tolerance=1e-6):
    """The same values at the same patient positions, in whatever order they are stored."""
    indices = actual.grid.indices(expected.grid.positions())
    nearest = np.rint(indices).astype(int)
    assert actual.array.size == expected.array.size
    assert np.abs((indices - nearest) * actual.grid.voxel_size_mm).max() < 0.02
    assert nearest.min() == 0
    values = actual.array[tuple(np.moveaxis(nearest, -1, 0))]
    assert np.abs(values - expected.array).max() <= tolerance * np.abs(expected.array).max()
