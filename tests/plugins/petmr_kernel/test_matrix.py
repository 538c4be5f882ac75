"""K, against its definition written out voxel by voxel."""

from itertools import product

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_kernel.matrix import KernelMatrix
from tests.checks import assert_adjoint, dense, random_array

DISTANCE_MM, SIGMA_P = 3.0, 0.6
CASES = {  # shape, width, guides, features
    "a volume": ((4, 5, 7), 3, 1, 1),
    "wider than it is thick": ((2, 6, 5), 5, 2, 1),
    "one slice": ((1, 6, 37), 7, 1, 1),
    "one voxel": ((1, 1, 1), 3, 1, 1),
    "no guide": ((3, 4, 5), 3, 0, 1),
    "features": ((4, 5, 6), 3, 2, 7),
}


def inputs(shape, guide_count):
    rng = np.random.default_rng(0)
    guides = rng.standard_normal((guide_count, *shape))
    guides[:1, :, 1:3] = np.nan
    support = rng.random(shape) < 0.9
    return petmr.Grid.centred(shape, (3, 2, 1.5)), support, guides, rng.uniform(0.2, 2, shape)


def reference(grid, support, guides, width, features, own):
    cube = product(range(-(width // 2), width // 2 + 1), repeat=3)
    cube = [step for step in cube if all(np.abs(step) < grid.shape)]
    patch = [step for step in cube if step >= (0, 0, 0)][:features]

    def squared_distance(image, j, b):
        padded = np.pad(image, width, constant_values=np.nan)
        at = [[padded[*np.add(voxel, step) + width] for step in patch] for voxel in (j, b)]
        return np.nansum(np.subtract(*at) ** 2)

    matrix = np.zeros(grid.shape * 2)
    voxels = set(map(tuple, np.argwhere(support)))
    for j in voxels:
        for b in voxels & {tuple(np.add(j, step)) for step in cube}:
            energy = np.sum((np.subtract(j, b) * grid.voxel_size_mm / DISTANCE_MM) ** 2)
            energy += sum(squared_distance(guide, j, b) for guide in guides)
            if own is not None:
                energy += squared_distance(own, j, b) / (SIGMA_P * own[j]) ** 2
            matrix[j + b] = np.exp(-energy / 2)
        matrix[j] /= matrix[j].sum()
    return matrix.reshape(support.size, -1)


def kernel_of(grid, support, guides, width=5, features=1):
    return KernelMatrix(
        grid, support, list(guides), width=width, distance_mm=DISTANCE_MM, features=features
    )


@pytest.mark.parametrize("is_hybrid", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_it_is_the_dense_matrix_and_its_transpose(case, is_hybrid):
    shape, width, guide_count, features = CASES[case]
    grid, support, guides, own = inputs(shape, guide_count)
    kernel = kernel_of(grid, support, guides, width, features)
    kernel = kernel.hybridised(own, SIGMA_P) if is_hybrid else kernel
    expected = reference(grid, support, guides, width, features, own if is_hybrid else None)
    # The adjoint comes first, when no forward pass has summed the rows yet.
    np.testing.assert_allclose(dense(kernel.H), expected.T, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(dense(kernel), expected, rtol=1e-4, atol=1e-7)
    assert_adjoint(kernel)


def test_a_hybrid_kernel_leaves_its_parent_alone_and_takes_zeros_and_any_unit():
    grid, support, guides, own = inputs((4, 5, 7), 1)
    plain, x = kernel_of(grid, support, guides), random_array(grid.shape)
    before = plain(x)
    own[1:3] = 0
    expected = plain.hybridised(own, SIGMA_P)(x)
    for unit in (1e-25, 1e25):
        again = plain.hybridised(x**2, 1).hybridised(np.float32(unit * own), SIGMA_P)
        np.testing.assert_allclose(again(x), expected, atol=1e-5)
    assert np.array_equal(plain(x), before)
    assert plain.hybridised(own, SIGMA_P)(own)[1:3].max() < 1e-9
    assert np.isfinite(plain.hybridised(0 * own, SIGMA_P)(x)).all()


def test_the_number_of_threads_changes_nothing(monkeypatch):
    grid, support, guides, own = inputs((9, 20, 21), 2)
    x, results = random_array(grid.shape), []
    for threads in "13":
        monkeypatch.setenv("PETMR_THREADS", threads)
        results.append(kernel_of(grid, support, guides).hybridised(own, SIGMA_P).gram(x))
    assert np.array_equal(*results)
