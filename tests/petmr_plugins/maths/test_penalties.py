from itertools import product

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import assert_gradient, random_array

SHAPES = [(4, 5, 6), (1, 6, 7), (2, 1, 19)]


def plain_weights(grid, width, guides):
    """The matrix ξ_jb ω_jb of the paper, voxel by voxel."""
    voxels = list(np.ndindex(grid.shape))
    omega, xi = np.zeros((2, len(voxels), len(voxels)))
    for (j, here), (b, there) in product(enumerate(voxels), repeat=2):
        if 0 < np.abs(np.subtract(here, there)).max() <= width // 2:
            omega[j, b] = np.exp(-np.nansum([(g[here] - g[there]) ** 2 / 2 for g in guides]))
            xi[j, b] = 1 / np.linalg.norm(grid.positions(here) - grid.positions(there))
    return xi * omega / omega.sum(axis=1, keepdims=True)


def similarity_penalty(grid, width, guides):
    neighbours = petmr.Neighbourhood(grid, width)
    weights = neighbours.similarity_weights(guides, 1 / neighbours.distances_mm)
    return petmr.NeighbourPenalty(neighbours, weights)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_the_penalty_is_the_papers_double_sum(shape, width, dtype):
    grid = petmr.Grid.centred(shape, (3, 2, 1))
    guides = [random_array(shape, seed=1), random_array(shape, seed=2)]
    guides[1][..., :2] = np.nan
    penalty, x = similarity_penalty(grid, width, guides), random_array(shape, dtype)
    differences = np.abs(x.ravel()[:, None] - x.ravel()) ** 2
    expected = np.sum(plain_weights(grid, width, guides) * differences) / 2
    assert penalty.value(x) == pytest.approx(expected, rel=1e-5)
    assert_gradient(penalty.value, penalty.gradient, x)


def test_the_majorant_lies_above_the_hessian():
    grid = petmr.Grid.centred((3, 4, 5), 1)
    penalty = similarity_penalty(grid, 3, [3 * random_array(grid.shape)])
    hessian = np.array([penalty.hessian(e.reshape(grid.shape)).ravel() for e in np.eye(60)])
    assert np.allclose(hessian, hessian.T, atol=1e-6)
    assert np.linalg.eigvalsh(hessian).min() > -1e-5
    assert np.linalg.eigvalsh(np.diag(penalty.majorant.ravel()) - hessian).min() > -1e-5


def test_a_voxel_unlike_all_its_neighbours_still_has_finite_weights():
    grid = petmr.Grid.centred((3, 3, 3), 1)
    neighbours, guide = petmr.Neighbourhood(grid), np.zeros(grid.shape)
    guide[1, 1, 1] = 1e6
    weights = neighbours.similarity_weights([guide], np.ones(13))
    assert neighbours.degrees(weights)[1, 1, 1] == pytest.approx(1)


def test_weights_of_the_wrong_shape_never_reach_the_kernel():
    neighbours = petmr.Neighbourhood(petmr.Grid.centred((3, 3, 3), 1))
    with pytest.raises(petmr.InputError, match="takes weights of shape"):
        neighbours.laplacian(np.ones((13, 3, 3, 3)), np.ones((3, 3, 3)))


def test_proximity_penalty():
    centre, x = random_array((2, 3, 4), np.complex64), random_array((2, 3, 4), np.complex64, 1)
    penalty = petmr.ProximityPenalty(centre, 3.0)
    assert penalty.value(x) == pytest.approx(1.5 * np.sum(np.abs(x - centre) ** 2), rel=1e-5)
    assert_gradient(penalty.value, penalty.gradient, x)


def test_a_floor_limits_one_guides_veto():
    neighbours = petmr.Neighbourhood(petmr.Grid.centred((1, 1, 3), 1))
    edge = np.array([[[0, 0, 100]]])
    weights = neighbours.similarity_weights([edge], np.ones(1), floors=0.25)
    assert weights.ravel() == pytest.approx([1 + 0.8, 0.2 + 1, 0])


def test_guides_with_limits_must_confirm_each_other():
    neighbours = petmr.Neighbourhood(petmr.Grid.centred((1, 1, 3), 1))

    def across_the_edge(first, second, free=0):
        guides = [np.array([[[0, 0, step]]]) for step in (first, second, free)]
        weights = neighbours.similarity_weights(guides, np.ones(1), limits=[2, 2, np.inf]).ravel()
        return -np.log((weights[1] - 1) / (weights[0] - 1))

    assert across_the_edge(3, 0) == pytest.approx(0, abs=1e-5)
    assert across_the_edge(3, 1) == pytest.approx(2 * 0.5 + 0.5, 1e-4)
    assert across_the_edge(2, 2) == pytest.approx(4, 1e-4)
    assert across_the_edge(3, np.nan) == pytest.approx(4.5, 1e-4), "alone, it is believed"
    assert across_the_edge(3, 0, free=2) == pytest.approx(2, 1e-4)


@pytest.mark.parametrize("width", [3, 5])
def test_skipping_the_far_pairs_changes_nothing_within_on_any_threads(width, monkeypatch):
    grid = petmr.Grid.centred((14, 17, 37), 1)
    within = np.linalg.norm(grid.positions() - (5, 2, 1), axis=-1) < 3.5
    guide, x = random_array(grid.shape, seed=1), within * random_array(grid.shape, np.complex64)
    found = []
    for mask, threads in ((None, "1"), (within, "1"), (within, "5")):
        monkeypatch.setenv("PETMR_THREADS", threads)
        neighbours = petmr.Neighbourhood(grid, width, mask)
        weights = neighbours.similarity_weights([guide], 1 / neighbours.distances_mm)
        found.append(petmr.NeighbourPenalty(neighbours, weights).gradient(x))
    assert weights.size < np.prod(neighbours.pairs_shape) / 2
    whole = petmr.Neighbourhood(grid, width).similarity_weights(
        [guide], 1 / neighbours.distances_mm
    )
    assert np.allclose(neighbours.laplacian(whole, x)[within], found[0][within], atol=1e-5)
    assert np.allclose(found[0][within], found[1][within], atol=1e-5)
    assert np.array_equal(found[1], found[2])
