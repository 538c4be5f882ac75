import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation.trajectories import cartesian_lines, stack_of_stars
from tests.checks import assert_adjoint, direct_dft, random_array, relative_error


def scattered(shape, rng):
    return rng.uniform(-0.5, 0.5, (150, 3)) * (np.array(shape) > 1)


def cartesian_points(shape, rng):
    """Any positions, some of them twice."""
    return (rng.integers(0, shape, (150, 3)) - np.array(shape) // 2) / shape


def incomplete_stack(shape, rng):
    return stack_of_stars(shape, 5)[rng.random(5 * shape[0]) < 0.8]


def wavy_readouts(shape, rng):
    """Off the lattice along x alone."""
    return cartesian_lines(shape, 2, rng, 2) * (1, 1, 0.93)


TRAJECTORIES = {
    "lines": lambda shape, rng: cartesian_lines(shape, 2, rng, 2),
    "full": lambda shape, rng: cartesian_lines(shape, 1, rng, 2),
    "points": cartesian_points,
    "stars": lambda shape, rng: stack_of_stars(shape, 5),
    "incomplete stars": incomplete_stack,
    "wavy": wavy_readouts,
    "scattered": scattered,
}


@pytest.mark.parametrize("backend", ["native", "pynufft"])
@pytest.mark.parametrize("kind", TRAJECTORIES)
@pytest.mark.parametrize("shape", [(1, 12, 10), (1, 11, 13), (6, 8, 10), (5, 9, 7)])
def test_every_encoding_is_the_direct_dft_with_an_exact_adjoint(backend, kind, shape):
    trajectory = TRAJECTORIES[kind](shape, np.random.default_rng(0))
    maps, x = random_array((3, *shape), np.complex64, 1), random_array(shape, np.complex64, 2)
    encoding = petmr.mr_encoding(trajectory, maps, backend)
    matrix = np.concatenate([direct_dft(trajectory, shape) * coil.ravel() for coil in maps])
    accuracy = 1e-5 if backend == "native" else 1e-4
    assert encoding.output_shape == (3, *trajectory.shape[:-1])
    assert relative_error(encoding(x).ravel(), matrix @ x.ravel()) < accuracy
    normal = matrix.conj().T @ (matrix @ x.ravel())
    assert relative_error(encoding.gram(x).ravel(), normal) < accuracy
    assert_adjoint(encoding)
    assert_adjoint(encoding.gram)


@pytest.mark.parametrize("kind", TRAJECTORIES)
def test_maps_that_see_a_part_of_the_grid_give_the_same_operator(kind):
    shape, box = (10, 17, 14), np.s_[:, 1:10, 6:15, :8]
    trajectory = TRAJECTORIES[kind](shape, np.random.default_rng(0))
    maps, x = np.zeros((2, *shape), np.complex64), random_array(shape, np.complex64)
    maps[box] = random_array(maps[box].shape, np.complex64, 1)
    encoding, whole = (petmr.mr_encoding(trajectory, each) for each in (maps, maps + 1e-12))
    assert relative_error(encoding.gram(x), whole.H(whole(x))) < 1e-5
    assert relative_error(encoding(x), whole(x)) < 1e-6
    assert_adjoint(encoding)


def test_full_sampling_is_unitary():
    shape = (3, 4, 5)
    everything = cartesian_lines(shape, 1, np.random.default_rng(0))
    encoding, x = petmr.mr_encoding(everything, np.ones((1, *shape))), random_array(shape)
    assert relative_error(encoding.H(encoding(x)), x) < 1e-6


def test_a_trajectory_in_radians_does_not_wrap_silently():
    with pytest.raises(petmr.InputError, match=r"reaches 3\.142 cycles per voxel"):
        petmr.mr_encoding(2 * np.pi * stack_of_stars((1, 8, 8), 3), np.ones((1, 1, 8, 8)))
