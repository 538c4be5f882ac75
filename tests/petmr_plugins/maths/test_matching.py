"""Rigid poses, and the matching of images."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import petmr_plugins as petmr

GRID = petmr.Grid.centred((36, 40, 32), (4, 4, 5), (10, -20, 5))
BODY = petmr.RigidBody.of(GRID.positions().reshape(-1, 3))


def blobs(pose=None):
    """A smooth body that is known everywhere, so that it moves without interpolation."""
    rng, places = (
        np.random.default_rng(0),
        GRID.moved(np.linalg.inv(np.eye(4) if pose is None else pose)).positions(),
    )
    centres = GRID.centre_mm + rng.uniform(-45, 45, (40, 3))
    return sum(np.exp(-np.sum((places - each) ** 2, axis=-1) / 128) for each in centres)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.floats(-40, 40), min_size=6, max_size=6))
def test_parameters_and_poses_are_inverses(parameters):
    pose = BODY.poses(parameters)
    assert np.allclose(BODY.parameters(pose), parameters)
    assert np.allclose((pose @ [*BODY.centre_mm, 1])[:3] - BODY.centre_mm, parameters[:3])


def test_the_metric_gives_the_mean_squared_shift():
    small = np.array([1, -2, 0.5, 3, 1, -2]) / 100
    pose = BODY.poses(small)
    shifts = BODY.points_mm @ pose[:3, :3].T + pose[:3, 3] - BODY.points_mm
    assert small @ BODY.metric @ small == pytest.approx(np.sum(shifts**2, 1).mean(), rel=1e-3)
    assert BODY.distance_mm(pose) == pytest.approx(np.linalg.norm(shifts, axis=1).mean())


def test_the_gradient_is_that_of_finite_differences():
    pattern = petmr.Pattern([blobs(), blobs() ** 2], GRID, blobs() > 0.05)
    image, pose = petmr.Image(blobs(), GRID), BODY.poses([2, -1, 1, 3, -2, 1])
    costs = [
        [pattern._cost(image, pose @ pattern.body.poses(sign * step))[0] for sign in (1, -1)]
        for step in 1e-3 * np.eye(6)
    ]
    assert np.allclose(pattern._cost(image, pose)[1], -np.diff(costs)[:, 0] / 2e-3, rtol=1e-3)


@pytest.mark.parametrize("contrast", [lambda x: x, lambda x: 5 - x, np.sqrt])
def test_a_pose_is_found_under_shading_and_another_contrast(contrast):
    pose = BODY.poses([4, -3, 2, 3, -2, 4])
    shading = 1 + GRID.positions()[..., 1] / 1000
    pattern = petmr.Pattern([blobs()], GRID, blobs() > 0.05)
    found = pattern.match(petmr.Image(contrast(blobs(pose)) * shading, GRID))
    assert pattern.body.distance_mm(found.pose, pose) < 0.4
    assert found.likeness > 0.9


@pytest.mark.parametrize("mask", [np.ones(GRID.shape, bool), np.zeros(GRID.shape, bool)])
def test_nothing_moves_where_there_is_nothing_to_match(mask):
    found = petmr.Pattern([blobs()], GRID, mask).match(petmr.Image(np.zeros(GRID.shape), GRID))
    assert np.array_equal(found.pose, np.eye(4))
    assert found.likeness == pytest.approx(0)
